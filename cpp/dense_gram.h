// The summary of dense rows and their Gram matrix, from one read of the rows.
//
// As a row is read it is shifted, weighted and summed, and copied into a buffer that stays in the
// cache. The buffer is then multiplied by itself. BLAS would copy it again, and OpenBLAS reaches
// only about half its peak on a few hundred columns.
#pragma once

#include <type_traits>

#include "passes.h"

namespace LEVEL {

constexpr Index tile_rows = 6;  // With two vectors across, that is twelve sums in registers.

// The rows that are multiplied at a time. With many columns, the Gram matrix outgrows the cache.
constexpr Index gram_depth(Index d) { return d <= 600 ? 128 : 256; }

// The side of a Gram matrix with room for the tiles that overhang its edges.
constexpr Index gram_side(Index d) { return round_up(d + tile_rows, 32); }

// Some rows in the precision P, cut into *panels*: a few columns, stored row after row.
template <class P>
class Panels {
 public:
  using Wide = std::conditional_t<std::is_same_v<P, float>, Floats, Vector>;
  static constexpr Index lanes = VECTOR_BYTES / sizeof(P), width = 2 * lanes;

  // `room` has gram_side(d) × gram_depth(d) values. Those that no row is put into must be finite.
  Panels(Index d, void* room) : d_(d), depth_(gram_depth(d)), values_(static_cast<P*>(room)) {}

  P* column(Index j) const {
    return values_ + size_t(j) / width * depth_ * width + size_t(j) % width;
  }

  INLINE void put(Index row, Index j, Line line) const {
    for (int k = 0; k < Line::parts; k++)
      store(column(j + k * vector_size) + row * width, line.part[k]);
  }

  // Adds the Gram matrix of the first rows to `upper`, on and above the diagonal. Meanwhile the
  // rows that come next, of `row_bytes` each, are prefetched.
  void multiply(Index rows, Grid<double> upper, const void* next, Index row_bytes) const {
    const Index tiles = (d_ + width) * (d_ + tile_rows) / (2 * width * tile_rows) + 1;  // about
    const Index step = std::min<Index>(row_bytes / tiles + 1, cache_line);
    uintptr_t ahead = uintptr_t(next);
    for (Index j = 0; j < d_; j += width)
      for (Index i = 0; i < std::min(j + width, d_); i += tile_rows, ahead += step * rows)
        add_tile(i, j, rows, upper, ahead, step);
  }

 private:
  [[gnu::noinline]] void add_tile(Index i, Index j, Index rows, Grid<double> upper, uintptr_t ahead,
                                  Index step) const {
    const P *right = column(j), *pairs[] = {column(i), column(i + 2), column(i + 4)};
    Wide sums[tile_rows][2] = {};
    for (Index r = 0; r < tile_rows; r++)
      for (Index c = 0; c < width; c += Line::size) prefetch(&upper.at(i + r, j + c));
    SHORT_LOOP for (Index at = 0; at < rows * width; at += width, ahead += step) {
      prefetch(reinterpret_cast<const void*>(ahead));
      Wide first = load_as<Wide>(right + at), second = load_as<Wide>(right + at + lanes);
      for (Index r = 0; r < tile_rows; r++) {
        P left = pairs[r / 2][at + r % 2];
        sums[r][0] += left * first, sums[r][1] += left * second;
      }
    }
    for (Index r = 0; r < tile_rows; r++) {
      for (Index half = 0; half < 2; half++) {
        P values[lanes];
        Wide sum = sums[r][half];
        std::memcpy(values, &sum, sizeof sum);
        double* to = &upper.at(i + r, j + half * lanes);
        for (Index c = 0; c < lanes; c += vector_size)
          store(to + c, load(to + c) + load(values + c));
      }
    }
  }

  Index d_, depth_;
  P* values_;
};

struct NoPanels {
  void put(Index, Index, Line) const {}
  void multiply(Index, Grid<double>, const void*, Index) const {}
};

template <class Copy, class T>
KERNEL void add_summary(DenseRows<T> A, Values given_shift, Targets targets, Sums out,
                        const Copy panels, Grid<double> upper) {
  constexpr Index height = 16;  // rows that are summed in registers
  const Index d = A.d, depth = gram_depth(d), row_bytes = A.stride * sizeof(T);
  const Buffer<> shift(d, given_shift);
  const RecentSums<true> recent(d);
  const Sums scalars = out.from(sums_per_column * d);

  for (Index lo = 0; lo < A.n; lo += depth) {
    const Index hi = std::min(lo + depth, A.n);
    for (Index first = lo; first < hi; first += height) {
      const Index count = std::min(height, hi - first);
      double roots[height], scaled_targets[height], weight = 0, sum = 0, square = 0;
      for (Index k = 0; k < count; k++) {
        double w = targets.weight(first + k), b = targets.centred(first + k);
        roots[k] = targets.weights.size ? std::sqrt(w) : 1;
        scaled_targets[k] = roots[k] * b;
        weight += w, sum += w * b, square += w * b * b;
      }
      scalars.add(total_weight, weight), scalars.add(target_sum, sum);
      scalars.add(target_squares, square);

      const T* top = A.row(first);
      Index ahead = height * row_bytes;
      along(d, [&](Index j, auto read) INLINED {
        Line own_shift = Line::at(&shift[j]), sums = {}, squares = {}, products = {};
        for (Index k = 0; k < count; k++, ahead += Line::size * sizeof(T)) {
          prefetch(top, ahead);
          Line a = roots[k] * (read(top + k * A.stride + j) - own_shift);
          sums += roots[k] * a, squares += a * a, products += scaled_targets[k] * a;
          panels.put(first - lo + k, j, a);
        }
        add_to(recent.of(column_sums) + j, sums), add_to(recent.of(column_squares) + j, squares);
        add_to(recent.of(correlations) + j, products);
      });
    }
    recent.flush(out);
    panels.multiply(hi - lo, upper, A.row(hi < A.n ? hi : lo), row_bytes);
  }
}

// Calls visit(i, j) for each i ≤ j < d, in an order that keeps a transpose within the cache.
template <class Visit>
INLINE void over_upper_triangle(Index d, Visit visit) {
  for (Index top = 0; top < d; top += 16)
    for (Index j = top; j < d; j++)
      for (Index i = top; i < std::min(top + 16, j + 1); i++) visit(i, j);
}

}  // namespace LEVEL
