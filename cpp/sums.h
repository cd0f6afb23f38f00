// Sums over many rows that keep their rounding errors. A plain sum over n rows would be √n times
// less accurate than QR on ill-conditioned problems, and n times if its terms were equal.
#pragma once

#include "vectors.h"

namespace LEVEL {

// Knuth's two-sum: what rounding takes from `sum` is added to `lost`.
template <class V>
INLINE void accumulate(V& sum, V& lost, V amount) {
  amount = rounded(amount);
  V old = sum;
  sum = old + amount;
  V kept = sum - old;
  lost += (old - (sum - kept)) + (amount - kept);
}

// Each sum is its place in `totals` plus the same place in `lost`.
struct Sums {
  double *totals, *lost;

  Sums from(Index at) const { return {totals + at, lost + at}; }
  void add(Index at, double amount) const { accumulate(totals[at], lost[at], amount); }

  // Adds the plain sums of some recent rows, and sets those back to zero.
  void absorb(double* recent, Index count) const {
    Index j = 0;
    for (; j + vector_size <= count; j += vector_size) {
      Vector sum = load(totals + j), error = load(lost + j);
      accumulate(sum, error, load(recent + j));
      store(totals + j, sum);
      store(lost + j, error);
      store(recent + j, Vector{});
    }
    absorb_strided(recent, j, count, 1);
  }

  void absorb_strided(double* recent, Index begin, Index end, Index stride) const {
    for (Index j = begin; j < end; j++) {
      add(j, recent[j * stride]);
      recent[j * stride] = 0;
    }
  }
};

// The sums of a summary, or of a loss's pass, are three for each column and then these.
enum ColumnSum { correlations, column_sums, column_squares, sums_per_column };
enum Scalar { target_sum, total_weight, target_squares, loss_value, loss_magnitude, scalar_count };

// The targets and weights of some rows. Either may be empty.
struct Targets {
  Values b, weights;
  double mean;

  double centred(Index i) const { return b.size ? b[i] - mean : 0; }
  double weight(Index i) const { return weights.value_or(i, 1); }
};

}  // namespace LEVEL
