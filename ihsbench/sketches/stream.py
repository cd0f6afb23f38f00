"""The counter-based random stream that every sketch shares.

A draw is a pure function of a key and a counter, so any thread or machine can produce any part
of S by itself.
"""

import hashlib

import numpy as np
from numba import uint64

from ihsbench.errors import integer
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, inlined


def derive(*parts: object) -> int:
    """A 63-bit seed that depends on every part, the same on every machine."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def resolve(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return integer("seed", seed, 0)


@inlined
def bits(key: int, counter: int) -> np.uint64:
    """64 random bits: output number `counter` of the SplitMix64 generator started at `key`."""
    z = uint64(key) + uint64(counter) * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@inlined
def sign(draw: np.uint64) -> float:
    """±1 from the lowest bit."""
    return 1.0 - 2.0 * np.int64(draw & uint64(1))


@inlined
def below(draw: np.uint64, size: int) -> np.int64:
    """A number in range(size) from the highest 32 bits."""
    high_bits = draw >> uint64(32)
    return np.int64((high_bits * uint64(size)) >> uint64(32))


@allocating
def draws(key: int, count: int) -> Array:
    """The first `count` outputs."""
    out = np.empty(count, np.uint64)
    for i in range(count):
        out[i] = bits(key, i)
    return out
