// Copies of some rows or columns of A, as float64.
#pragma once

#include <cmath>

#include "vectors.h"

namespace LEVEL {

// How rows are seen: as √w · (a − shift − rest) / scale. Any part may be empty.
struct View {
  Values shift, rest, scale, weights;
};

template <class T>
KERNEL void write_seen(DenseRows<T> A, View view, Grid<double> out) {
  for (Index i = 0; i < A.n; i++) {
    const T* __restrict source = A.row(i);
    double* __restrict row = out.row(i);
    for (Index j = 0; j < view.shift.size; j++) row[j] = source[j] - view.shift[j];
    if (!view.shift.size) std::copy_n(source, A.d, row);
    for (Index j = 0; j < view.rest.size; j++) row[j] -= view.rest[j];
    for (Index j = 0; j < view.scale.size; j++) row[j] /= view.scale[j];
    if (!view.weights.size) continue;
    const double root = std::sqrt(view.weights[i]);
    for (Index j = 0; j < A.d; j++) row[j] *= root;
  }
}

template <class T>
KERNEL void write_columns(DenseRows<T> A, Span<const int64_t> chosen, Grid<double> out) {
  for (Index i = 0; i < A.n; i++) {
    const T* source = A.row(i);
    double* row = out.row(i);
    for (Index j = 0; j < chosen.size; j++) row[j] = source[chosen[j]];
  }
}

template <class T>
KERNEL void write_rows(DenseRows<T> A, Grid<double> out) {
  write_seen(A, {}, out);
}

// Eight columns at a time, so that each line of `out` is written whole.
template <class T>
KERNEL void write_rows(DenseColumns<T> A, Grid<double> out) {
  Index j = 0;
  for (; j + Line::size <= A.d; j += Line::size) {
    const T* columns[Line::size];
    for (int c = 0; c < Line::size; c++) columns[c] = A.column(j + c);
    for (Index i = 0; i < A.n; i++) {
      prefetch(A.column(std::min(j + Line::size + i % Line::size, A.d - 1)) + i);
      for (int c = 0; c < Line::size; c++) out.at(i, j + c) = columns[c][i];
    }
  }
  for (; j < A.d; j++)
    for (Index i = 0; i < A.n; i++) out.at(i, j) = A.at(i, j);
}

template <class T, class I>
KERNEL void write_rows(const SparseRows<T, I> A, Grid<double> out) {
  for (Index i = 0; i < A.n; i++) {
    std::fill_n(out.row(i), A.d, 0.0);
    auto [begin, end] = A.extent(i);
    SHORT_LOOP for (Index k = begin; k < end; k++) out.at(i, A.column(k)) += A.values[k];
  }
}

// Column j moves to places[j], or is left out if that is negative. Nothing branches on which.
template <class T, class I>
KERNEL void write_kept(const SparseRows<T, I> A, const I* places, int64_t* pointers, I* indices,
                       T* values) {
  Index count = pointers[0] = 0;
  for (Index i = 0; i < A.n; i++) {
    auto [begin, end] = A.extent(i);
    SHORT_LOOP for (Index k = begin; k < end; k++) {
      indices[count] = places[A.column(k)], values[count] = A.values[k];
      count += indices[count] >= 0;
    }
    pointers[i + 1] = count;
  }
}

}  // namespace LEVEL
