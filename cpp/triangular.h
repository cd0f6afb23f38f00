// Work on an upper-triangular factor R, stored by rows. Each step costs O(d²), where factoring
// again would cost O(d³).
#pragma once

#include <cmath>

#include "vectors.h"

namespace LEVEL {

// y += a · x
INLINE void axpy(Index size, double a, const double* __restrict x, double* __restrict y) {
  for (Index j = 0; j < size; j++) y[j] += a * x[j];
}

INLINE double dot(Index size, const double* x, const double* y) {
  Line sum = {};
  along(size, [&](Index j, auto read) INLINED { sum += read(x + j) * read(y + j); });
  return total(sum);
}

// Solves R[:k, :k]ᵀu = y[:k] in place, and subtracts R[:k, k:]ᵀu from y[k:].
inline void forward(Grid<double> R, Index k, double* y) {
  for (Index i = 0; i < k; i++) {
    y[i] /= R.at(i, i);
    axpy(R.d - i - 1, -y[i], R.row(i) + i + 1, y + i + 1);
  }
}

// Solves R[:k, :k]u = y[:k] in place.
inline void backward(Grid<double> R, Index k, double* y) {
  for (Index i = k - 1; i >= 0; i--)
    y[i] = (y[i] - dot(k - i - 1, R.row(i) + i + 1, y + i + 1)) / R.at(i, i);
}

// Writes Rp and RᵀRp.
template <class T>
void write_products(Grid<T> R, const double* p, double* Rp, double* Hp) {
  std::fill_n(Hp, R.d, 0.0);
  for (Index i = 0; i < R.d; i++) {
    Rp[i] = dot(R.d - i, R.row(i) + i, p + i);
    axpy(R.d - i, Rp[i], R.row(i) + i, Hp + i);
  }
}

// Rotates R[row : row + 2, column:] as takes (a, b) to (r, 0), and returns r.
inline double rotate(Grid<double> R, Index row, Index column, double a, double b) {
  const double length = std::hypot(a, b);
  if (!(length > 0)) return length;
  const double cos = a / length, sin = b / length;
  double* __restrict upper = R.row(row), * __restrict lower = R.row(row + 1);
  for (Index j = column; j < R.d; j++) {
    const double above = upper[j], below = lower[j];
    upper[j] = cos * above + sin * below, lower[j] = cos * below - sin * above;
  }
  return length;
}

// Makes R[i + 1, i] zero for first ≤ i < last.
inline void clear_subdiagonal(Grid<double> R, Index first, Index last) {
  for (Index i = first; i < last; i++) {
    rotate(R, i, i, R.at(i, i), R.at(i + 1, i));
    R.at(i + 1, i) = 0;
  }
}

// Moves values[source] to values[target], and slides those between them along.
template <class T>
INLINE void slide(T* values, Index source, Index target) {
  const T moved = values[source];
  if (source < target) std::copy(values + source + 1, values + target + 1, values + source);
  if (source > target) std::copy_backward(values + target, values + source, values + source + 1);
  values[target] = moved;
}

// Moves one variable to another place in `order`, and rotates R back to a triangle.
inline void move(Grid<double> R, int64_t* order, Index source, Index target) {
  if (source == target) return;
  slide(order, source, target);
  for (Index i = 0; i <= std::max(source, target); i++) slide(R.row(i), source, target);
  // A move to the right leaves a subdiagonal. A move to the left leaves a spike in one column.
  clear_subdiagonal(R, source, target);
  for (Index i = source - 1; i >= target; i--) {
    R.at(i, target) = rotate(R, i, i + 1, R.at(i, target), R.at(i + 1, target));
    R.at(i + 1, target) = 0;
  }
}

// Overwrites R with the triangular factor of R + uvᵀ.
inline void add_outer(Grid<double> R, const double* u, const double* v) {
  if (!R.d) return;
  double length = u[R.d - 1];
  for (Index i = R.d - 2; i >= 0; i--) length = rotate(R, i, i, u[i], length);
  axpy(R.d, length, v, R.row(0));
  clear_subdiagonal(R, 0, R.d - 1);
}

}  // namespace LEVEL
