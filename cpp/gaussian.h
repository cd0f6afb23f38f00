// The entries of a Gaussian sketch, drawn a tile at a time.
#pragma once

#include "losses.h"
#include "stream.h"

namespace LEVEL {

constexpr Index gaussian_tile = 128;  // entries of one column of S. Changing it changes S.

// A whole number under 2⁵², plus a half.
INLINE Vector midpoint(Words whole) { return Vector(whole | Words(splat(0x1p52))) - 0x1p52 + 0.5; }

// One tile of a column's standard normals, by Box and Muller's method.
//
// A pair takes 64 random bits. The highest 32 give the radius, so the tails end at 6.8 standard
// deviations. The next 30 give an angle within ±π/4, and the last two carry that quarter circle
// round to all four. The logarithm, sine and cosine are series good to 1e-13.
[[gnu::noinline]] inline void draw_tile(uint64_t key, uint64_t column, uint64_t tile, double* out) {
  static constexpr Series<8> sine_over_x(
      [](int k) { return k == 7 ? 0 : (k % 2 ? -1 : 1) / factorial(2 * k + 1); });
  static constexpr Series<8> cosine_of([](int k) { return (k % 2 ? -1 : 1) / factorial(2 * k); });
  constexpr double pi = 3.141592653589793;
  constexpr Index pairs = gaussian_tile / 2;
  const uint64_t column_key = draw(key, column);
  Words state, bits[pairs / vector_size];
  for (int k = 0; k < vector_size; k++) state[k] = column_key + (tile * pairs + k) * golden_gamma;
  // Three short loops overlap their iterations, where one long one would wait on its own results.
  for (Words& own : bits) own = mixed(state), state += vector_size * golden_gamma;
  auto field = [&](Index k, int shift, uint64_t mask) INLINED {
    return Line::of(
        [&](int part) INLINED { return midpoint((bits[k / vector_size + part] >> shift) & mask); });
  };
  for (Index k = 0; k < pairs; k += Line::size)
    store(out + k, -2 * logarithm<8>(field(k, 32, ~uint32_t(0)) * 0x1p-32));
  for (Index k = 0; k < pairs; k += Line::size) {
    Line radius = mapped(Line::at(out + k), [](Vector v) INLINED { return square_root(v); });
    radius = radius * (2 - 2 * field(k, 0, 1));
    Line angle = field(k, 2, (1 << 30) - 1) * (pi * 0x1p-31) - pi / 4, swaps = field(k, 0, 2) - 1;
    Line cosine = cosine_of(angle * angle), sine = angle * sine_over_x(angle * angle);
    store(out + k, radius * if_positive(swaps, sine, cosine));
    store(out + pairs + k, radius * if_positive(swaps, cosine, sine));
  }
}

// Adds the product of one tile of S with the sparse [A, B] to `sums`, transposed and unscaled.
template <class T, class I>
KERNEL void add_gaussian_tile(const SparseRows<T, I> A, Grid<const double> B, uint64_t key,
                              uint64_t first_row, uint64_t tile, Grid<double> sums) {
  alignas(cache_line) double normals[gaussian_tile];
  auto add = [&](Index j, double factor) INLINED {
    for (Index k = 0; k < gaussian_tile; k += Line::size)
      add_to(sums.row(j) + k, factor * Line::at(normals + k));
  };
  for (Index i = 0; i < A.n; i++) {
    auto [begin, end] = A.extent(i);
    if (begin == end && !B.d) continue;
    draw_tile(key, first_row + i, tile, normals);
    for (Index k = begin; k < end; k++) add(A.column(k), A.values[k]);
    for (Index j = 0; j < B.d; j++) add(A.d + j, B.at(i, j));
  }
}

}  // namespace LEVEL
