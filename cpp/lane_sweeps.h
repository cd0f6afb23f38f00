// Coordinate descent for a whole batch of fits, whose coefficients are the lanes of a line. The
// rows of `M` are the columns of A. See `Coordinates` in ihsbench/solvers/path/curvature.py.
#pragma once

#include "losses.h"

namespace LEVEL {

// What is known of a column, in each lane.
enum {
  descent_row,
  sums_row,
  means_row,
  squares_row,
  ridge_row,
  lam_row,
  lower_row,
  upper_row,
  table_rows
};

INLINE bool any_nonzero(Line line) { return total(absolute(line)) != 0; }

template <class T, class I, class W>
INLINE Line lane_product(const SparseRows<T, I>& M, Index j, Grid<W> by_row, Index lane) {
  auto [k, end] = M.extent(j);
  Line even = {}, odd = {};
  SHORT_LOOP for (; k + 1 < end; k += 2) {
    even += double(M.values[k]) * Line::at(&by_row.at(M.column(k), lane));
    odd += double(M.values[k + 1]) * Line::at(&by_row.at(M.column(k + 1), lane));
  }
  if (k < end) even += double(M.values[k]) * Line::at(&by_row.at(M.column(k), lane));
  return even + odd;
}

template <class T, class I>
INLINE void add_column(const SparseRows<T, I>& M, Index j, Line step, Grid<const double> curvatures,
                       Grid<double> fits, Index lane) {
  auto [begin, end] = M.extent(j);
  SHORT_LOOP for (Index k = begin; k < end; k++) {
    const Index i = M.column(k);
    add_to(&fits.at(i, lane), double(M.values[k]) * step * Line::at(&curvatures.at(i, lane)));
  }
}

template <class T, class I>
KERNEL void write_lane_sums(const SparseRows<T, I> M, Grid<const double> weights, Grid<double> sums,
                            Grid<double> squares) {
  for (Index lane = 0; lane < weights.d; lane += Line::size) {
    for (Index j = 0; j < M.n; j++) {
      store(&sums.at(j, lane), lane_product(M, j, weights, lane));
      if (!squares.n) continue;
      Line sum = {};
      SHORT_LOOP for (Index k = M.pointer(j), end = M.pointer(j + 1); k < end; k++) {
        sum += double(M.values[k]) * M.values[k] * Line::at(&weights.at(M.indices[k], lane));
      }
      store(&squares.at(j, lane), sum);
    }
  }
}

template <class T, class I>
KERNEL void add_lane_fits(const SparseRows<T, I> M, Grid<const double> curvatures,
                          Grid<const double> P, Grid<double> fits) {
  for (Index lane = 0; lane < fits.d; lane += Line::size)
    for (Index j = 0; j < M.n; j++)
      if (Line step = Line::at(&P.at(j, lane)); any_nonzero(step))
        add_column(M, j, step, curvatures, fits, lane);
}

template <class T, class I>
KERNEL void sweep_lanes(const SparseRows<T, I> M, Grid<const double> curvatures,
                        const double* table, Grid<const double> X, Grid<double> Z,
                        Grid<double> fits, double* moved) {
  for (Index lane = 0; lane < Z.d; lane += Line::size) {
    auto known = [&](Index j, int row)
                     INLINED { return Line::at(table + (j * table_rows + row) * Z.d + lane); };
    Line mean_fit = {}, squares = {};
    for (Index j = 0; j < M.n; j++)
      mean_fit += known(j, means_row) * (Line::at(&Z.at(j, lane)) - Line::at(&X.at(j, lane)));
    for (Index j = 0; j < M.n; j++) {
      const Line old = Line::at(&Z.at(j, lane)), own = known(j, squares_row);
      const Line pull = known(j, descent_row) - lane_product(M, j, fits, lane) +
                        known(j, sums_row) * mean_fit + own * old;
      const Line diagonal = own + known(j, ridge_row), lam = known(j, lam_row);
      const Line lower = known(j, lower_row), upper = known(j, upper_row);
      const Line unbounded =
          if_positive(diagonal, (pull - larger(-lam, smaller(lam, pull))) / diagonal, 0.0);
      const Line now = larger(lower, smaller(upper, unbounded));
      const Line step = now - old;
      if (!any_nonzero(step)) continue;
      store(&Z.at(j, lane), now);
      add_column(M, j, step, curvatures, fits, lane);
      mean_fit += known(j, means_row) * step, squares += own * step * step;
    }
    store(moved + lane, squares);
  }
}

}  // namespace LEVEL
