// One read of A gives the gradients of a whole batch of fits, such as the folds of a
// cross-validation. Their coefficients are the columns, or *lanes*, of one matrix, so that a value
// of A meets eight fits in one or two instructions.
#pragma once

#include <vector>

#include "losses.h"

namespace LEVEL {

struct Batch {
  // A row for each column of A, and last the intercepts. With K classes and F fits, class k of fit
  // f is lane k · F + f. The lanes are padded to whole lines.
  Grid<const double> coefficients;
  Index fits, classes;
  Formula formula;  // unless there are several classes
  Values b, weights, offsets;
  // Row i counts training.at(roles[i], lane) times in a lane's fit, and likewise in its test.
  Span<const int32_t> roles;
  Grid<const double> training, testing;

  // The results are added to these. `descent` is shaped like the coefficients, or has no rows if it
  // is not wanted. The losses are in the first F lanes.
  Grid<double> descent;
  double *training_loss, *testing_loss;
  // If it has rows, each one's wℓ″ is written here, or with several classes its wp.
  Grid<double> curvatures;

  Index lanes() const { return coefficients.d; }

  Index role(Index i) const {
    Index own = roles.value_or(i, 0);
    require(size_t(own) < size_t(training.n), "a row's role is not in the table");
    return own;
  }
};

constexpr Index tallest_batch = 64;  // rows that go through the loss together

// Replaces the fits of some rows by their pulls, −wℓ′, and adds up the losses. Each row moves
// `ahead` on by four steps.
KERNEL inline void weigh_lanes(const Batch& given, Index first, Grid<double> fits,
                               Prefetcher ahead) {
  const Batch batch = given;  // No store can then change it.
  const double* intercepts = batch.coefficients.row(batch.coefficients.n - 1);
  Line exponentials[tallest_batch];
  with_formula(batch.formula, [&](auto derivatives) INLINED {
    for (Index lane = 0; lane < batch.fits; lane += Line::size) {
      for (Index r = 0; r < fits.n; r++) {
        if (ahead.pace) ahead.advance(1), ahead.advance(1);
        Line eta = Line::at(&fits.at(r, lane)) + Line::at(intercepts + lane) +
                   batch.offsets.value_or(first + r, 0);
        store(&fits.at(r, lane), eta);
        exponentials[r] = derivatives.exponential_at(eta);
      }
      Line trained = {}, tested = {};
      for (Index r = 0; r < fits.n; r++) {
        if (ahead.pace) ahead.advance(1), ahead.advance(1);
        const Index i = first + r, role = batch.role(i);
        const double weight = batch.weights.value_or(i, 1);
        Derivatives own =
            derivatives(Line::at(&fits.at(r, lane)), filled(batch.b[i]), exponentials[r]);
        Line w = weight * Line::at(&batch.training.at(role, lane));
        trained += weighted(w, own.value);
        tested += weighted(weight * Line::at(&batch.testing.at(role, lane)), own.value);
        store(&fits.at(r, lane), weighted(w, -own.slope));
        if (batch.curvatures.n)
          store(&batch.curvatures.at(i, lane), weighted(w, floored_curvature(own)));
      }
      add_to(batch.training_loss + lane, trained), add_to(batch.testing_loss + lane, tested);
    }
  });
}

// The same for the multinomial loss, where b counts the classes from 0.
[[gnu::noinline]] inline void weigh_classes(const Batch& batch, Index first, Grid<double> fits) {
  const double* intercepts = batch.coefficients.row(batch.coefficients.n - 1);
  const Index F = batch.fits, K = batch.classes;
  const Buffer<> odds(K * Line::size);
  for (Index r = 0; r < fits.n; r++) {
    const Index i = first + r, role = batch.role(i);
    require(batch.b[i] >= 0 && batch.b[i] < K, "a row's class is not one of the fits'");
    const Index own = Index(batch.b[i]);
    const double weight = batch.weights.value_or(i, 1);
    for (Index f = 0; f < F; f += Line::size) {
      const Index count = std::min<Index>(Line::size, F - f);
      auto write = [&](double* to, Line line) INLINED {
        double values[Line::size];
        store(values, line);
        for (int k = 0; k < Line::size; k++)
          if (k < count) to[k] = values[k];
      };
      auto eta = [&](Index k) INLINED {
        return Line::first(&fits.at(r, k * F + f), count) +
               Line::first(intercepts + k * F + f, count);
      };
      Line highest = eta(0), sum = {};
      for (Index k = 1; k < K; k++) highest = larger(highest, eta(k));
      for (Index k = 0; k < K; k++) {
        Line own_odds = exponential(larger(-60.0, eta(k) - highest));
        store(&odds[k * Line::size], own_odds), sum += own_odds;
      }
      Line value = logarithm(sum) + (highest - eta(own));
      Line w = weight * Line::at(&batch.training.at(role, f)), share = w / sum;
      add_to(batch.training_loss + f, weighted(w, value));
      add_to(batch.testing_loss + f,
             weighted(weight * Line::at(&batch.testing.at(role, f)), value));
      for (Index k = 0; k < K; k++) {
        Line mass = share * Line::at(&odds[k * Line::size]);
        write(&fits.at(r, k * F + f), double(k == own) * w - mass);
        if (batch.curvatures.n) write(&batch.curvatures.at(i, k * F + f), mass);
      }
    }
  }
}

constexpr Index batch_tile = vector_size;  // So many lines of sums fill eight registers.

// The next rows are prefetched in part while the loss is applied, and in part with the descent.
template <class T>
INLINE Index bytes_with_loss(const DenseRows<T>& A) {
  return std::min<Index>(A.d * sizeof(T) / 6, cache_line);
}

template <class T>
INLINE Prefetcher ahead_of(const DenseRows<T>& A, Index first, Index count) {
  return {A.row(first), count * A.stride * Index(sizeof(T)), bytes_with_loss(A)};
}

template <class Storage>
INLINE Prefetcher ahead_of(const Storage&, Index, Index) {
  return {nullptr, 0, 0};
}

template <class T>
INLINE void prefetch_next(const DenseRows<T>&, Prefetcher& ahead, Index, Index, Index) {
  ahead.advance(1);
}

template <class T>
INLINE void prefetch_next(const DenseColumns<T>& A, Prefetcher&, Index end, Index j, Index r) {
  prefetch(A.column(std::min(j + r % batch_tile, A.d - 1)), (end + r) * sizeof(T));
}

// Dense storage of either kind. Only the columns that some fit uses are multiplied.
template <class Dense>
KERNEL void write_fits(const Dense& A, Index first, const Batch& batch,
                       const std::vector<Index>& used, Grid<double> fits) {
  for (Index lane = 0; lane < batch.lanes(); lane += Line::size) {
    for (Index top = 0; top < fits.n; top += batch_tile) {
      Line sums[batch_tile] = {};
      Index rows[batch_tile];
      for (Index r = 0; r < batch_tile; r++) rows[r] = first + std::min(top + r, fits.n - 1);
      for (Index j : used) {
        Line x = Line::at(&batch.coefficients.at(j, lane));
        for (Index r = 0; r < batch_tile; r++) sums[r] += double(A.at(rows[r], j)) * x;
      }
      for (Index r = 0; r < batch_tile; r++) store(&fits.at(top + r, lane), sums[r]);
    }
  }
}

template <class Dense>
KERNEL void add_descent(const Dense& A, Index first, const Batch& batch, Grid<double> pulls) {
  Prefetcher ahead = ahead_of(A, first, pulls.n);
  const Index steps = round_up(A.d + !A.d, batch_tile) / batch_tile * batch.lanes() / Line::size;
  const Index done = batch.classes > 1 ? 0 : 4 * ahead.pace;  // bytes of each row
  ahead.ahead += done * pulls.n;
  ahead.pace = (A.d * Index(sizeof(A.at(0, 0))) - done + steps - 1) / steps;
  for (Index left = 0; left < A.d; left += batch_tile) {
    Index columns[batch_tile];
    for (Index c = 0; c < batch_tile; c++) columns[c] = std::min(left + c, A.d - 1);
    for (Index lane = 0; lane < batch.lanes(); lane += Line::size) {
      Line sums[batch_tile] = {};
      for (Index r = 0; r < pulls.n; r++) {
        prefetch_next(A, ahead, first + pulls.n, left, r);
        Line pull = Line::at(&pulls.at(r, lane));
        for (Index c = 0; c < batch_tile; c++)
          sums[c] += double(A.at(first + r, columns[c])) * pull;
      }
      for (Index c = 0; c < batch_tile; c++)
        if (left + c < A.d) add_to(&batch.descent.at(left + c, lane), sums[c]);
    }
  }
}

template <class T, class I>
KERNEL void write_fits(const SparseRows<T, I> A, Index first, const Batch& batch,
                       const std::vector<Index>&, Grid<double> fits) {
  const Grid<const double> X = batch.coefficients;
  A.check(first, fits.n);
  for (Index r = 0; r < fits.n; r++) {
    const Index begin = A.pointer(first + r), end = A.pointer(first + r + 1);
    for (Index lane = 0; lane < X.d; lane += Line::size) {
      Line sum = {};
      SHORT_LOOP for (Index k = begin; k < end; k++) {
        sum += double(A.values[k]) * Line::at(&X.at(A.indices[k], lane));
      }
      store(&fits.at(r, lane), sum);
    }
  }
}

template <class T, class I>
KERNEL void add_descent(const SparseRows<T, I> A, Index first, const Batch& batch,
                        Grid<double> pulls) {
  const Grid<double> descent = batch.descent;
  for (Index r = 0; r < pulls.n; r++) {
    const Index begin = A.pointer(first + r), end = A.pointer(first + r + 1);
    for (Index lane = 0; lane < descent.d; lane += Line::size) {
      Line pull = Line::at(&pulls.at(r, lane));
      SHORT_LOOP for (Index k = begin; k < end; k++) {
        add_to(&descent.at(A.indices[k], lane), double(A.values[k]) * pull);
      }
    }
  }
}

template <class T>
Index batch_height(const DenseRows<T>& A) {
  return A.d <= 128 ? 32 : 16;
}

template <class Storage>
Index batch_height(const Storage&) {
  return tallest_batch;
}

template <class Storage>
KERNEL void add_batch(const Storage& A, const Batch& batch) {
  const Index lanes = batch.lanes(), height = batch_height(A);
  std::vector<Index> used;
  if constexpr (!is_sparse<Storage>) {
    for (Index j = 0; j < A.d; j++) {
      const double* x = batch.coefficients.row(j);
      if (std::any_of(x, x + lanes, [](double value) { return value != 0; })) used.push_back(j);
    }
  }
  const Buffer<> room(height * lanes);
  for (Index first = 0; first < A.n; first += height) {
    const Grid<double> fits{room.data(), std::min(height, A.n - first), lanes, lanes};
    write_fits(A, first, batch, used, fits);
    if (batch.classes > 1) weigh_classes(batch, first, fits);
    if (batch.classes == 1) weigh_lanes(batch, first, fits, ahead_of(A, first, fits.n));
    if (!batch.descent.n) continue;
    add_descent(A, first, batch, fits);
    for (Index lane = 0; lane < lanes; lane += Line::size) {
      Line sum = {};
      for (Index r = 0; r < fits.n; r++) sum += Line::at(&fits.at(r, lane));
      add_to(&batch.descent.at(A.d, lane), sum);
    }
  }
}

}  // namespace LEVEL
