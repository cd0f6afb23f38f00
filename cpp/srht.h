// One block of the subsampled randomised Hadamard transform. See ihsbench/sketches/srht.py.
#pragma once

#include <cmath>

#include "stream.h"

namespace LEVEL {

// One sweep makes log₂(radix) levels of the transform, between values that lie `step` apart.
template <int radix>
INLINE void butterflies(double* values, Index size, Index step) {
  for (Index base = 0; base < size; base += radix * step) {
    for (double* at = values + base; at < values + base + step; at += vector_size) {
      Vector v[radix];
      for (int k = 0; k < radix; k++) v[k] = load(at + k * step);
      for (int half = 1; half < radix; half *= 2) {
        for (int k = 0; k < radix; k++) {
          if (k & half) continue;
          const Vector difference = v[k] - v[k + half];
          v[k] += v[k + half], v[k + half] = difference;
        }
      }
      for (int k = 0; k < radix; k++) store(at + k * step, v[k]);
    }
  }
}

// Transforms contiguous rows in place. Parts that fit the first cache are finished first.
inline void hadamard(double* values, Index rows, Index width) {
  const Index size = rows * width;
  if (size > 4096 && rows >= 64) {
    for (Index k = 0; k < 8; k++) hadamard(values + k * size / 8, rows / 8, width);
    return butterflies<8>(values, size, size / 8);
  }
  Index step = width;
  for (; 8 * step <= size; step *= 8) butterflies<8>(values, size, step);
  if (4 * step == size) butterflies<4>(values, size, step);
  if (2 * step == size) butterflies<2>(values, size, step);
}

struct HadamardBlock {
  uint64_t key;
  Index first_row;               // of A. Its rows all lie within one block.
  Span<const int64_t> sampled;   // the rows of H that the sketch picks
  Index first_panel, end_panel;  // which this thread transforms
  Grid<double> panel;            // room for the block's rows, in some of the columns
  Grid<double> out;

  Index offset() const { return first_row % panel.n; }
  double sign(Index i) const { return with_sign(1, draw(key, uint64_t(first_row) + i)); }

  // Transforms the panel, and adds its share of each sampled row to `out`, from `column` on.
  void finish(Index column) const {
    hadamard(panel.data, panel.n, panel.d);
    const Index count = std::min(panel.d, out.d - column), whole = count / Line::size * Line::size;
    const uint64_t block_start = first_row - offset();
    const double scale = 1 / std::sqrt(double(sampled.size));
    for (Index k = 0; k < sampled.size; k++) {
      const double factor = with_sign(scale, __builtin_parityll(sampled[k] & block_start));
      const double* row = panel.row(sampled[k] & (panel.n - 1));
      double* sums = out.row(k) + column;
      for (Index j = 0; j < whole; j += Line::size) {
        prefetch(sums + j, 8 * out.stride * sizeof(double));
        add_to(sums + j, factor * Line::at(row + j));
      }
      SHORT_LOOP for (Index j = whole; j < count; j++) sums[j] += factor * row[j];
    }
  }
};

template <class T>
KERNEL void add_block(DenseRows<T> A, const HadamardBlock& block) {
  const Grid<double> panel = block.panel;
  const Buffer<> signs(A.n);
  for (Index i = 0; i < A.n; i++) signs[i] = block.sign(i);
  for (Index p = block.first_panel; p < block.end_panel; p++) {
    const Index column = p * panel.d, offset = block.offset();
    if (A.n < panel.n) std::fill_n(panel.data, panel.n * panel.d, 0.0);
    for (Index i = 0; i < A.n; i++) {
      const T* row = A.row(i) + column;
      along(std::min(panel.d, A.d - column), [&](Index j, auto read) INLINED {
        prefetch(row + j, 10 * A.stride * sizeof(T));
        store(panel.row(offset + i) + j, signs[i] * read(row + j));
      });
    }
    block.finish(column);
  }
}

// The values are sorted by panel first, so that each panel visits only its own.
template <class T, class I>
KERNEL void add_block(const SparseRows<T, I> A, const HadamardBlock& block) {
  struct Entry {
    Index position;
    double value;
  };
  A.check(0, A.n);
  const Grid<double> panel = block.panel;
  const Index panels = (A.d + panel.d - 1) / panel.d, offset = block.offset();
  const Buffer<Index> starts(panels + 2), panel_of(A.d);  // as in the counting sort of sjlt.h
  for (Index p = 0; p < panels; p++)
    std::fill(&panel_of[p * panel.d], panel_of.data() + std::min((p + 1) * panel.d, A.d), p);
  for (Index k = A.pointer(0); k < A.pointer(A.n); k++) starts[panel_of[A.indices[k]] + 2]++;
  for (Index p = 1; p < panels + 2; p++) starts[p] += starts[p - 1];
  const auto entries = Buffer<Entry>::uninitialised(starts[panels + 1]);
  for (Index i = 0; i < A.n; i++) {
    const double sign = block.sign(i);
    SHORT_LOOP for (Index k = A.pointer(i), end = A.pointer(i + 1); k < end; k++) {
      const Index j = A.indices[k], p = panel_of[j];
      entries[starts[p + 1]++] = {(offset + i - p) * panel.d + j, sign * A.values[k]};
    }
  }
  for (Index p = block.first_panel; p < block.end_panel; p++) {
    std::fill_n(panel.data, panel.n * panel.d, 0.0);
    for (Index k = starts[p]; k < starts[p + 1]; k++)
      panel.data[entries[k].position] += entries[k].value;
    block.finish(p * panel.d);
  }
}

}  // namespace LEVEL
