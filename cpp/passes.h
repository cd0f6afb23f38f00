// One read of A gives the gradient at one x. A few rows at a time are multiplied by x, their fits
// are put through the loss, and the same rows are read again from the cache for the columns' sums.
#pragma once

#include <cmath>

#include "losses.h"
#include "sums.h"

namespace LEVEL {

constexpr Index tallest_group = 512;

// What the loss makes of a group of rows. Past their end, pulls and curvatures are zero.
struct Group {
  Index first, count;
  Prefetcher ahead = {nullptr, 0, 0};  // with the bytes that each row should prefetch meanwhile
  alignas(cache_line) double fits[tallest_group], pulls[tallest_group], curvatures[tallest_group];
};

// The weights of a group whose rows have none.
inline constexpr struct Ones {
  double values[tallest_group] = {};
  constexpr Ones() {
    for (double& value : values) value = 1;
  }
} ones;

// Least squares. The sums are Aᵀr for the weighted residuals r, and then these three.
class Residuals {
 public:
  static constexpr bool is_curved = false;
  enum { residual_squares, fit_squares, residual_sum, count };

  Residuals(Targets targets, double offset, Sums scalars)
      : targets_(targets), offset_(offset), scalars_(scalars) {}

  INLINE double pull(Index i, double product) {
    double fit = product - offset_, weight = targets_.weight(i);
    double residual = targets_.centred(i) - fit, pull = weight * residual;
    recent_[residual_squares] += pull * residual;
    recent_[fit_squares] += weight * fit * fit;
    recent_[residual_sum] += pull;
    return pull;
  }

  void weigh(Group& group) {
    Line squares = {}, fitted = {}, pulls = {};
    along(group.count, [&](Index k, auto read) INLINED {
      Index i = group.first + k;
      Line fit = Line::at(group.fits + k) - offset_;
      Line weight = read(targets_.weights.size ? &targets_.weights[i] : ones.values);
      Line target = targets_.b.size ? read(&targets_.b[i]) - targets_.mean : Line{};
      Line residual = target - fit, pull = weight * residual;
      store(group.pulls + k, pull);
      squares += pull * residual, fitted += weight * fit * fit, pulls += pull;
    });
    recent_[residual_squares] += total(squares);
    recent_[fit_squares] += total(fitted);
    recent_[residual_sum] += total(pulls);
  }

  INLINE void flush() {
    for (int k = 0; k < count; k++) scalars_.add(k, recent_[k]), recent_[k] = 0;
  }

 private:
  Targets targets_;
  double offset_;
  Sums scalars_;
  double recent_[count] = {};
};

// Any other loss. The sums are those of a summary in which rows weigh wℓ″, with the target −ℓ′/ℓ″.
// In place of the target's squares is a figure for the rounding error of the gradient.
struct CurvedLoss {
  static constexpr bool is_curved = true;
  Formula formula;
  Values b, weights, offsets;
  double intercept;
  double* curvatures;  // Each row's wℓ″ is written here.
  Sums scalars;

  [[gnu::noinline]] void weigh(Group& group) const {
    const Index first = group.first, count = group.count, room = round_up(count, Line::size);
    alignas(cache_line) double padded_b[tallest_group], padded_weights[tallest_group];
    const double *own_b = &b[first], *own_weights = weights.size ? &weights[first] : ones.values;
    if (count < room) {
      std::fill(std::copy_n(own_b, count, padded_b), padded_b + room, 0.0);
      std::fill(std::copy_n(own_weights, count, padded_weights), padded_weights + room, 0.0);
      std::fill(group.fits + count, group.fits + room, 0.0);
      own_b = padded_b, own_weights = padded_weights;
    }
    for (Index k = 0; k < count && offsets.size; k++) group.fits[k] += offsets[first + k];

    Line loss = {}, squares = {}, pulls = {}, weight = {}, noise = {};
    with_formula(formula, [&](auto derivatives) INLINED {
      for (Index k = 0; k < room; k += Line::size)
        store(group.pulls + k, derivatives.exponential_at(Line::at(group.fits + k) + intercept));
      for (Index k = 0; k < room; k += Line::size) {
        for (Index r = 0; r < Line::size && group.ahead.pace; r++) group.ahead.advance(1);
        Line fit = Line::at(group.fits + k), w = Line::at(own_weights + k);
        Derivatives at =
            derivatives(fit + intercept, Line::at(own_b + k), Line::at(group.pulls + k));
        Line value = weighted(w, at.value), pull = weighted(w, -at.slope);
        Line curvature = weighted(w, floored_curvature(at));
        store(group.pulls + k, pull);
        store(group.curvatures + k, curvature);
        loss += value, squares += value * value, pulls += pull, weight += curvature;
        noise += pull * pull + curvature * curvature + (curvature * fit) * (curvature * fit);
      }
    });
    std::copy_n(group.curvatures, count, curvatures + first);
    scalars.add(loss_value, total(loss));
    scalars.add(loss_magnitude, std::sqrt(count * total(squares)));  // at least Σ w|ℓ|
    scalars.add(target_sum, total(pulls));
    scalars.add(total_weight, total(weight));
    scalars.add(target_squares, total(noise));
  }

  void flush() const {}
};

// The coefficients, and what is taken from each column, which may be empty.
struct Coefficients {
  Values x, shift;
};

// The plain sums of recent dense rows, for each column.
template <bool is_curved>
class RecentSums {
 public:
  explicit RecentSums(Index d) : d_(d), width_(round_up(d, Line::size)), values_(kinds * width_) {}
  double* of(ColumnSum kind) const { return values_.data() + kind * width_; }

  void flush(Sums out) const {
    for (int kind = 0; kind < kinds; kind++) out.from(kind * d_).absorb(of(ColumnSum(kind)), d_);
  }

 private:
  static constexpr int kinds = is_curved ? sums_per_column : 1;
  Index d_, width_;
  Buffer<> values_;
};

// Dense rows. While a group is read from the cache, the next is prefetched. So is it while
// `also(first, count, ahead)` reads the group `more_reads` times.
template <class T, class Loss, class Also>
KERNEL void add_pass(DenseRows<T> A, Coefficients given, Loss& loss, Sums out, Index more_reads,
                     Also also) {
  constexpr Index together = 4, plainly_summed = 64;
  const Index d = A.d, height = d <= 24 ? 64 : d <= 40 ? 32 : d <= 256 || Loss::is_curved ? 16 : 8;
  const Index reads = round_up(d + !d, Line::size) / Line::size * (2 + more_reads);
  const Index in_loss = Loss::is_curved ? std::min<Index>(d * sizeof(T) / 2, cache_line) : 0;
  const Index pace = (d * sizeof(T) - in_loss + reads - 1) / reads;
  const Buffer<> x_room(d, given.x), shift_room(d, given.shift);
  const double *x = x_room.data(), *shift = shift_room.data();
  const RecentSums<Loss::is_curved> recent(d);
  Group group;
  std::fill_n(group.fits, height, 0.0);

  for (Index first = 0; first < A.n; first += height) {
    const Index count = std::min(height, A.n - first);
    const T* top = A.row(first);
    Prefetcher ahead{top, height * A.stride * Index(sizeof(T)), pace};
    group.first = first, group.count = count;
    for (Index k = 0; k < count; k += together) {
      const T* rows[together];
      Line dots[together] = {};
      for (Index r = 0; r < together; r++) rows[r] = A.row(first + std::min(k + r, count - 1));
      along(d, [&](Index j, auto read) INLINED {
        ahead.advance<sizeof(T) / 4>(together);
        for (Index r = 0; r < together; r++)
          dots[r] += (read(rows[r] + j) - Line::at(shift + j)) * Line::at(x + j);
      });
      store_totals(group.fits + k, dots);
    }
    group.ahead = {top, ahead.ahead, in_loss};
    loss.weigh(group);
    ahead.ahead = group.ahead.ahead;
    along(d, [&](Index j, auto read) INLINED {
      Line own_shift = Line::at(shift + j), descent[2] = {}, sums = {}, squares = {};
      auto add_row = [&](Index k, Line& own_descent) INLINED {
        Line a = read(top + k * A.stride + j) - own_shift;
        own_descent += group.pulls[k] * a;
        if constexpr (Loss::is_curved) {
          Line curved = group.curvatures[k] * a;
          sums += curved, squares += curved * a;
        }
      };
      for (Index k = 0; k + 1 < count; k += 2)
        ahead.advance(2), add_row(k, descent[0]), add_row(k + 1, descent[1]);
      if (count % 2) add_row(count - 1, descent[0]);
      add_to(recent.of(correlations) + j, descent[0] + descent[1]);
      if constexpr (Loss::is_curved)
        add_to(recent.of(column_sums) + j, sums), add_to(recent.of(column_squares) + j, squares);
    });
    also(first, count, ahead);
    if ((first + count) % plainly_summed == 0 || first + count == A.n)
      recent.flush(out), loss.flush();
  }
}

template <class T, class Loss>
KERNEL void add_pass(DenseRows<T> A, Coefficients given, Loss& loss, Sums out) {
  add_pass(A, given, loss, out, 0, [](Index, Index, Prefetcher) {});
}

// Dense columns. Those whose coefficient is zero are read only once.
template <class T, class Loss>
KERNEL void add_pass(DenseColumns<T> A, Coefficients given, Loss& loss, Sums out) {
  Group group;
  for (Index first = 0; first < A.n; first += tallest_group) {
    const Index count = std::min(tallest_group, A.n - first);
    group.first = first, group.count = count;
    std::fill_n(group.fits, tallest_group, 0.0);
    for (Index j = 0; j < A.d; j++) {
      const T* column = A.column(j) + first;
      const double x = given.x[j], shift = given.shift.value_or(j, 0);
      if (x == 0) continue;
      along(count, [&](Index k, auto read)
                       INLINED { add_to(group.fits + k, x * (read(column + k) - shift)); });
    }
    loss.weigh(group);
    for (Index j = 0; j < A.d; j++) {
      const T* column = A.column(j) + first;
      const double shift = given.shift.value_or(j, 0);
      Line descent = {}, sums = {}, squares = {};
      along(count, [&](Index k, auto read) INLINED {
        prefetch(column + k, tallest_group * sizeof(T));
        Line a = read(column + k) - shift;
        descent += Line::at(group.pulls + k) * a;
        if constexpr (Loss::is_curved) {
          Line curved = Line::at(group.curvatures + k) * a;
          sums += curved, squares += curved * a;
        }
      });
      out.add(j, total(descent));
      if constexpr (Loss::is_curved)
        out.add(column_sums * A.d + j, total(sums)),
            out.add(column_squares * A.d + j, total(squares));
    }
    loss.flush();
  }
}

template <class T, class I>
INLINE double sparse_product(const SparseRows<T, I>& A, Index begin, Index end, const double* x) {
  double product = 0;
  SHORT_LOOP for (Index k = begin; k < end; k++) product += A.values[k] * x[A.indices[k]];
  return product;
}

// Sparse rows, which are never shifted. For least squares each row is finished before the next, so
// that the processor can predict the length of its second loop.
template <class T, class I>
KERNEL void add_pass(const SparseRows<T, I> A, Coefficients given, Residuals& shared, Sums out) {
  const Buffer<> room(A.d);
  double* const recent = room.data();
  Residuals loss = shared;
  for (Index first = 0, values = 0; first < A.n; first += sparse_group) {
    const Index last = std::min(first + sparse_group, A.n);
    A.check(first, last - first);
    for (Index i = first, begin = A.pointer(i), end; i < last; i++, begin = end) {
      end = A.pointer(i + 1);
      double pull = loss.pull(i, sparse_product(A, begin, end, given.x.data));
      SHORT_LOOP for (Index k = begin; k < end; k++)
          add_product(recent, A.indices[k], pull, A.values[k]);
      if ((values += end - begin) >= 8 * A.d) out.absorb(recent, A.d), loss.flush(), values = 0;
    }
  }
  out.absorb(recent, A.d), loss.flush();
}

template <class T, class I>
KERNEL void add_pass(const SparseRows<T, I> A, Coefficients given, CurvedLoss& loss, Sums out) {
  typedef double Four __attribute__((vector_size(32)));  // a column's three sums, side by side
  constexpr Index height = sparse_group;
  const Buffer<> room(4 * A.d);
  double* const recent = room.data();
  Group group;
  for (Index first = 0, values = 0; first < A.n; first += height) {
    const Index count = std::min(height, A.n - first);
    group.first = first, group.count = count;
    A.check(first, count);
    for (Index r = 0; r < count; r++) {
      const Index begin = A.pointer(first + r), end = A.pointer(first + r + 1);
      group.fits[r] = sparse_product(A, begin, end, given.x.data);
      values += end - begin;
    }
    loss.weigh(group);
    for (Index r = 0, k = A.pointer(first); r < count; r++) {
      const Four linear = {group.pulls[r], group.curvatures[r], 0, 0};
      const Four quadratic = {0, 0, group.curvatures[r], 0};
      const Index end = A.pointer(first + r + 1);
      SHORT_LOOP for (; k < end; k++) {
        double a = A.values[k], *own = recent + 4 * Index(A.indices[k]);
        Four sums;
        std::memcpy(&sums, own, sizeof sums);
        sums += a * (linear + a * quadratic);
        std::memcpy(own, &sums, sizeof sums);
      }
    }
    if (values < 64 * A.d && first + count < A.n) continue;
    for (int kind = 0; kind < sums_per_column; kind++)
      out.from(kind * A.d).absorb_strided(recent + kind, 0, A.d, 4);
    values = 0;
  }
}

}  // namespace LEVEL
