"""The counter-based random stream that every sketch shares.

A draw is a pure function of a key and a counter, so any thread or machine can produce any part
of S by itself.
"""

import hashlib

import numpy as np

from ihsbench.errors import integer
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.levels import native


def derive(*parts: object) -> int:
    """A 63-bit seed that depends on every part, the same on every machine."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def resolve(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return integer("seed", seed, 0)


def draws(key: int, count: int) -> Array:
    """The first outputs of the SplitMix64 generator that is started at `key`."""
    out = np.empty(count, np.uint64)
    native.write_draws(key, out)
    return out
