// The summary of sparse rows, and their Gram matrix.
#pragma once

#include "sums.h"

namespace LEVEL {

// What each column's squares lack if its repeated entries are squared apart.
template <class T, class I>
void add_cross_terms(const SparseRows<T, I> A, Targets targets, Sums squares) {
  const Buffer<> row(A.d);
  for (Index i = 0; i < A.n; i++) {
    const Index begin = A.pointer(i), end = A.pointer(i + 1);
    for (Index k = begin; k < end; k++) {
      const Index j = A.indices[k];
      if (row[j] != 0) squares.add(j, 2 * targets.weight(i) * row[j] * A.values[k]);
      row[j] += A.values[k];
    }
    for (Index k = begin; k < end; k++) row[A.indices[k]] = 0;
  }
}

// Each value joins its column's sum by two-sum: wrong means would make a null direction look real.
template <class T, class I>
KERNEL void add_summary(const SparseRows<T, I> A, const Targets targets, Sums out) {
  constexpr Index lost = sums_per_column, places = 4;  // of a column, side by side
  const Buffer<> room(places * A.d);
  double* const recent = room.data();
  double weight = 0, lost_weight = 0, sum = 0, lost_sum = 0, square = 0;
  Index out_of_order = 0;
  for (Index i = 0; i < A.n;) {
    for (Index values = 0; i < A.n && values < 64 * A.d; i++) {
      const double w = targets.weight(i), b = targets.centred(i);
      accumulate(weight, lost_weight, w), accumulate(sum, lost_sum, w * b);
      square += w * b * b;
      auto [begin, end] = A.extent(i);
      SHORT_LOOP for (Index k = begin, previous = -1; k < end; k++) {
        const Index j = A.column(k);
        double a = A.values[k], *own = recent + places * j;
        accumulate(own[column_sums], own[lost], w * a);
        own[column_squares] += w * a * a, own[correlations] += w * a * b;
        out_of_order += j <= previous;
        previous = j;
      }
      values += end - begin;
    }
    for (int kind = 0; kind < sums_per_column; kind++)
      out.from(kind * A.d).absorb_strided(recent + kind, 0, A.d, places);
    out.from(column_sums * A.d).absorb_strided(recent + lost, 0, A.d, places);
  }
  const Sums scalars = out.from(sums_per_column * A.d);
  scalars.add(total_weight, weight + lost_weight), scalars.add(target_sum, sum + lost_sum);
  scalars.add(target_squares, square);
  if (out_of_order) add_cross_terms(A, targets, out.from(column_squares * A.d));
}

// Pairs `count` values from k on with each other and with the rest of their row, sharing each load.
template <int count, class T, class I>
INLINE void add_pairs(const SparseRows<T, I>& A, Index k, Index end, double weight,
                      Grid<double> half) {
  double *rows[count], weighted[count];
  for (int r = 0; r < count; r++) {
    const Index j = A.indices[k + r];
    const double value = A.values[k + r];
    rows[r] = half.row(j), weighted[r] = weight * value;
    add_product(rows[r], j, weighted[r], value / 2);
    for (int earlier = 0; earlier < r; earlier++)
      add_product(rows[earlier], j, weighted[earlier], value);
  }
  SHORT_LOOP for (Index other = k + count; other < end; other++) {
    const Index j = A.indices[other];
    const double value = A.values[other];
    for (int r = 0; r < count; r++) add_product(rows[r], j, weighted[r], value);
  }
}

// Adds each pair of a row's values to `half` once, so that half + halfᵀ is AᵀA in any order.
template <class T, class I>
KERNEL void add_half_gram(const SparseRows<T, I> A, Values weights, Grid<double> half) {
  for (Index i = 0; i < A.n; i++) {
    const double weight = weights.value_or(i, 1);
    if (i % sparse_group == 0) A.check(i, std::min(sparse_group, A.n - i));
    Index k = A.pointer(i);
    const Index end = A.pointer(i + 1);
    if (weight == 0) continue;
    for (; k + 4 <= end; k += 4) add_pairs<4>(A, k, end, weight, half);
    if (end - k == 3) add_pairs<3>(A, k, k, weight, half);
    if (end - k == 2) add_pairs<2>(A, k, k, weight, half);
    if (end - k == 1) add_pairs<1>(A, k, k, weight, half);
  }
}

// The same for a line of fits, each with its own weights. `half` has a line for each pair.
template <int count, class T, class I>
INLINE void add_pairs(const SparseRows<T, I>& A, Index k, Index end, Line weights,
                      Grid<double> half) {
  double* rows[count];
  Line weighted[count];
  for (int r = 0; r < count; r++) {
    const Index j = A.indices[k + r] * Index(Line::size);
    const double value = A.values[k + r];
    rows[r] = half.row(A.indices[k + r]), weighted[r] = value * weights;
    add_to(half.row(A.d) + j, weighted[r]);
    add_to(rows[r] + j, value / 2 * weighted[r]);
    for (int earlier = 0; earlier < r; earlier++)
      add_to(rows[earlier] + j, value * weighted[earlier]);
  }
  SHORT_LOOP for (Index other = k + count; other < end; other++) {
    const Index j = A.indices[other] * Index(Line::size);
    const double value = A.values[other];
    for (int r = 0; r < count; r++) add_to(rows[r] + j, value * weighted[r]);
  }
}

// For [A, 1].
template <class T, class I>
KERNEL void add_half_grams(const SparseRows<T, I> A, Grid<const double> weights,
                           Grid<double> half) {
  Line total_weight = {};
  for (Index i = 0; i < A.n; i++) {
    if (i % sparse_group == 0) A.check(i, std::min(sparse_group, A.n - i));
    const Line own = Line::at(weights.row(i));
    Index k = A.pointer(i);
    const Index end = A.pointer(i + 1);
    total_weight += own;
    for (; k + 4 <= end; k += 4) add_pairs<4>(A, k, end, own, half);
    if (end - k == 3) add_pairs<3>(A, k, k, own, half);
    if (end - k == 2) add_pairs<2>(A, k, k, own, half);
    if (end - k == 1) add_pairs<1>(A, k, k, own, half);
  }
  add_to(half.row(A.d) + A.d * Line::size, 0.5 * total_weight);
}

}  // namespace LEVEL
