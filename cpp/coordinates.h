// The loops of ihsbench/qp/coordinates.py. The rows of `M` are the columns of X, or of XᵀX.
#pragma once

#include "active_set.h"

namespace LEVEL {

struct CentredColumns {
  bool in_gram;
  const double *means, *squares;
  double weight;
};

struct Penalty {
  const double *lam, *ridge, *lower, *upper;
};

template <class T, class I>
INLINE void subtract_row(const SparseRows<T, I>& M, Index j, double multiple, double* rest) {
  auto [begin, end] = M.extent(j);
  SHORT_LOOP for (Index k = begin; k < end; k++) rest[M.column(k)] -= multiple * M.values[k];
}

// Updates the chosen coefficients and `rest`. Returns the sum of the squares of the moves in Ax.
template <class T, class I>
KERNEL double sweep(const SparseRows<T, I> M, CentredColumns A, Penalty h,
                    Span<const int64_t> chosen, double* x, double* rest) {
  double shift = dot(M.n, A.means, x), moved = 0;
  for (Index c = 0; c < chosen.size; c++) {
    const Index j = chosen[c];
    double pull = A.weight * A.means[j] * shift + A.squares[j] * x[j];
    if (A.in_gram) {
      pull += rest[j];
    } else {
      auto [begin, end] = M.extent(j);
      SHORT_LOOP for (Index k = begin; k < end; k++) pull += M.values[k] * rest[M.column(k)];
    }
    const double shrunk = sign_of(pull) * std::max(std::abs(pull) - h.lam[j], 0.0);
    const double now =
        std::min(std::max(shrunk / (A.squares[j] + h.ridge[j]), h.lower[j]), h.upper[j]);
    const double step = now - x[j];
    x[j] = now;
    if (step == 0) continue;
    subtract_row(M, j, step, rest);
    shift += step * A.means[j], moved += step * step * A.squares[j];
  }
  return moved;
}

}  // namespace LEVEL
