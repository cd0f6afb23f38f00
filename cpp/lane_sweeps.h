// Coordinate descent for a whole batch of fits, whose coefficients are the lanes of a line. The
// rows of `M` are the columns of A. See `Coordinates` in ihsbench/solvers/path/coordinates.py.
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

// Each loop takes the lanes as a type L: a `Line` of them, or a double if there is only one.
template <class L>
constexpr Index width = sizeof(L) / sizeof(double);

template <class L>
INLINE L lanes_at(const double* from) {
  if constexpr (width<L> == 1)
    return *from;
  else
    return Line::at(from);
}

INLINE void store(double* to, double value) { *to = value; }
INLINE void add_to(double* to, double value) { *to += value; }
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double if_positive(double x, double then, double otherwise) {
  return x > 0 ? then : otherwise;
}
INLINE bool any_nonzero(double value) { return value != 0; }
INLINE bool any_nonzero(Line line) { return total(absolute(line)) != 0; }

template <class L, class T, class I, class W>
INLINE L lane_product(const SparseRows<T, I>& M, Index j, Grid<W> by_row, Index lane) {
  auto [k, end] = M.extent(j);
  L even = {}, odd = {};
  SHORT_LOOP for (; k + 1 < end; k += 2) {
    even += double(M.values[k]) * lanes_at<L>(&by_row.at(M.column(k), lane));
    odd += double(M.values[k + 1]) * lanes_at<L>(&by_row.at(M.column(k + 1), lane));
  }
  if (k < end) even += double(M.values[k]) * lanes_at<L>(&by_row.at(M.column(k), lane));
  return even + odd;
}

template <class L, class T, class I>
INLINE void add_column(const SparseRows<T, I>& M, Index j, L step, Grid<const double> curvatures,
                       Grid<double> fits, Index lane) {
  auto [begin, end] = M.extent(j);
  SHORT_LOOP for (Index k = begin; k < end; k++) {
    const Index i = M.column(k);
    add_to(&fits.at(i, lane), double(M.values[k]) * step * lanes_at<L>(&curvatures.at(i, lane)));
  }
}

template <class L, class T, class I>
KERNEL void write_lane_sums(L, const SparseRows<T, I> M, Grid<const double> weights,
                            Grid<double> sums, Grid<double> squares) {
  for (Index lane = 0; lane < weights.d; lane += width<L>) {
    for (Index j = 0; j < M.n; j++) {
      store(&sums.at(j, lane), lane_product<L>(M, j, weights, lane));
      if (!squares.n) continue;
      L sum = {};
      SHORT_LOOP for (Index k = M.pointer(j), end = M.pointer(j + 1); k < end; k++) {
        sum += double(M.values[k]) * M.values[k] * lanes_at<L>(&weights.at(M.indices[k], lane));
      }
      store(&squares.at(j, lane), sum);
    }
  }
}

template <class L, class T, class I>
KERNEL void add_lane_fits(L, const SparseRows<T, I> M, Grid<const double> curvatures,
                          Grid<const double> P, Grid<double> fits) {
  for (Index lane = 0; lane < fits.d; lane += width<L>)
    for (Index j = 0; j < M.n; j++)
      if (L step = lanes_at<L>(&P.at(j, lane)); any_nonzero(step))
        add_column(M, j, step, curvatures, fits, lane);
}

template <class L, class T, class I>
KERNEL void sweep_lanes(L, const SparseRows<T, I> M, Grid<const double> curvatures,
                        const double* table, Grid<const double> X, Grid<double> Z,
                        Grid<double> fits, double* moved) {
  for (Index lane = 0; lane < Z.d; lane += width<L>) {
    auto known = [&](Index j, int row)
                     INLINED { return lanes_at<L>(table + (j * table_rows + row) * Z.d + lane); };
    L mean_fit = {}, squares = {};
    for (Index j = 0; j < M.n; j++)
      mean_fit += known(j, means_row) * (lanes_at<L>(&Z.at(j, lane)) - lanes_at<L>(&X.at(j, lane)));
    for (Index j = 0; j < M.n; j++) {
      const L old = lanes_at<L>(&Z.at(j, lane)), own = known(j, squares_row);
      const L pull = known(j, descent_row) - lane_product<L>(M, j, fits, lane) +
                     known(j, sums_row) * mean_fit + own * old;
      const L diagonal = own + known(j, ridge_row), lam = known(j, lam_row);
      const L lower = known(j, lower_row), upper = known(j, upper_row);
      const L unbounded =
          if_positive(diagonal, (pull - larger(-lam, smaller(lam, pull))) / diagonal, 0.0);
      const L now = larger(lower, smaller(upper, unbounded));
      const L step = now - old;
      if (!any_nonzero(step)) continue;
      store(&Z.at(j, lane), now);
      add_column(M, j, step, curvatures, fits, lane);
      mean_fit += known(j, means_row) * step, squares += own * step * step;
    }
    store(moved + lane, squares);
  }
}

// The vectors of conjugate gradients, by column and lane. `sizes` is each lane's last rᵀM⁻¹r.
struct Conjugates {
  Grid<const double> preconditioner;  // the diagonal of M⁻¹
  Grid<double> solution, residual, direction, product;
  double* sizes;
};

// One step on the centred normal equations with their ridge. Writes what each lane gained.
template <class L, class T, class I>
KERNEL void conjugate_step(L, const SparseRows<T, I> M, Grid<const double> curvatures,
                           const double* table, Conjugates v, double* gains) {
  const Index lanes = curvatures.d;
  const Buffer<> room(M.d * lanes);
  const Grid<double> fits{room.data(), M.d, lanes, lanes};
  for (Index lane = 0; lane < lanes; lane += width<L>) {
    auto at = [&](auto grid, Index j) INLINED { return lanes_at<L>(&grid.at(j, lane)); };
    auto known = [&](Index j, int row)
                     INLINED { return lanes_at<L>(table + (j * table_rows + row) * lanes + lane); };
    L size = {}, total_fit = {}, curvature = {};
    for (Index j = 0; j < M.n; j++)
      size += at(v.preconditioner, j) * at(v.residual, j) * at(v.residual, j);
    const L before = lanes_at<L>(v.sizes + lane), kept = if_positive(before, size / before, 0.0);
    for (Index j = 0; j < M.n; j++) {
      const L own = kept * at(v.direction, j) + at(v.preconditioner, j) * at(v.residual, j);
      store(&v.direction.at(j, lane), own);
      add_column(M, j, own, curvatures, fits, lane);
      total_fit += known(j, sums_row) * own;
    }
    for (Index j = 0; j < M.n; j++) {
      const L own = lane_product<L>(M, j, fits, lane) - known(j, means_row) * total_fit +
                    known(j, ridge_row) * at(v.direction, j);
      store(&v.product.at(j, lane), own);
      curvature += own * at(v.direction, j);
    }
    const L length = if_positive(curvature, size / curvature, 0.0);
    for (Index j = 0; j < M.n; j++) {
      add_to(&v.solution.at(j, lane), length * at(v.direction, j));
      add_to(&v.residual.at(j, lane), -length * at(v.product, j));
    }
    store(v.sizes + lane, size), store(gains + lane, length * size);
  }
}

}  // namespace LEVEL
