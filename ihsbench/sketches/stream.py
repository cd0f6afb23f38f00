"""The counter-based random stream that every sketch shares.

A draw is a pure function of a key and a counter, so any thread or machine can produce any part of S by itself.
"""

import hashlib
from typing import Any

import numpy as np
from numba import uint64

from ihsbench.errors import integer
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, inlined

Bits = Any  # a uint64 inside a kernel


def derive(*parts: object) -> int:
    """A 63-bit seed that depends on every part, the same on every machine."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()) >> 1


def resolve(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one for None."""
    return int(np.random.default_rng().integers(2**63)) if seed is None else integer("seed", seed, 0)


@inlined
def bits(key: Bits, counter: Bits) -> Bits:
    """64 random bits: output number `counter` of the SplitMix64 generator started at `key`."""
    z = uint64(key) + uint64(counter) * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@inlined
def sign(draw: Bits) -> float:
    """±1 from the lowest bit."""
    return 1.0 - 2.0 * np.int64(draw & uint64(1))


@inlined
def below(draw: Bits, size: int) -> Any:
    """A number in range(size) from the highest 32 bits."""
    return np.int64(((draw >> uint64(32)) * uint64(size)) >> uint64(32))


@allocating
def draws(key: int, count: int) -> Array:
    """The first `count` outputs."""
    out = np.empty(count, np.uint64)
    for i in range(count):
        out[i] = bits(key, i)
    return out
