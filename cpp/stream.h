// The random stream that every sketch shares. A draw is a pure function of a key and a counter, so
// any thread or machine can produce any part of S by itself. Changing it changes every sketch.
#pragma once

#include "vectors.h"

namespace LEVEL {

constexpr uint64_t golden_gamma = 0x9E3779B97F4A7C15;

// SplitMix64's output function (Steele, Lea and Flood, 2014), for one word or a vector of them.
template <class W>
INLINE W mixed(W z) {
  z = (z ^ (z >> 30)) * uint64_t(0xBF58476D1CE4E5B9);
  z = (z ^ (z >> 27)) * uint64_t(0x94D049BB133111EB);
  return z ^ (z >> 31);
}

INLINE uint64_t draw(uint64_t key, uint64_t counter) { return mixed(key + counter * golden_gamma); }

// The value, negated if the draw is odd.
INLINE double with_sign(double value, uint64_t bits) {
  uint64_t flipped = load_as<uint64_t>(&value) ^ (bits << 63);
  return load_as<double>(&flipped);
}

}  // namespace LEVEL
