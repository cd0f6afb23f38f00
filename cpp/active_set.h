// The loops of ihsbench/qp/active_set.py, which states the problem and names its terms.
#pragma once

#include <limits>
#include <vector>

#include "triangular.h"

namespace LEVEL {

struct Subproblem {
  Index d;
  const double* g;
  const double* scale;                   // of H's columns
  const double *floor, *zero, *ceiling;  // the p that takes a variable to each of these
  const double* costs;                   // of a unit of each |x + p|, at a multiplier of 1
  double budget;                         // on ‖x + p‖₁, or infinite
  bool spend_all;                        // whether the budget is an equality

  bool is_budgeted() const { return budget < std::numeric_limits<double>::infinity(); }
};

INLINE double sign_of(double x) { return (x > 0) - (x < 0); }

// Improves p and descent = g − Hp in place, until the pattern of signs and bounds settles.
inline void coordinate_descent(const Subproblem& problem, Grid<const double> H, double* p,
                               double* descent) {
  constexpr int most_sweeps = 200, settled = 4;  // sweeps with no change of pattern
  for (int sweep = 0, quiet_sweeps = 0; sweep < most_sweeps; sweep++) {
    quiet_sweeps++;
    for (Index j = 0; j < problem.d; j++) {
      const double old = p[j], lam = problem.costs[j], zero = problem.zero[j];
      const double floor = problem.floor[j], ceiling = problem.ceiling[j];
      const double if_positive = old + (descent[j] - lam) / H.at(j, j);
      const double if_negative = old + (descent[j] + lam) / H.at(j, j);
      const double unbounded = if_positive > zero ? if_positive : std::min(if_negative, zero);
      const double now = std::min(std::max(unbounded, floor), ceiling);
      if (now == old) continue;
      const bool changed_sign = lam > 0 && sign_of(now - zero) != sign_of(old - zero);
      const bool stayed_inside = floor < std::min(old, now) && std::max(old, now) < ceiling;
      if (changed_sign || !stayed_inside) quiet_sweeps = 0;
      axpy(problem.d, old - now, H.row(j), descent);
      p[j] = now;
    }
    if (quiet_sweeps >= settled || quiet_sweeps > sweep) return;
  }
}

// A primal active-set method. RᵀR = H[order][:, order] throughout, with the free variables first.
class ActiveSet {
 public:
  // The variables that are free at p are moved to the front.
  ActiveSet(const Subproblem& given, Grid<double> factor, int64_t* its_order, double* step)
      : problem(given), d(given.d), R(factor), order(its_order), p(step) {
    for (Index i = 0; i < d; i++) {
      const Index j = order[i];
      const bool is_on_kink = has_kink(j) && p[j] == problem.zero[j];
      signs[j] = has_kink(j) ? sign_of(p[j] - problem.zero[j]) : 0;
      if (problem.floor[j] < p[j] && p[j] < problem.ceiling[j] && !is_on_kink)
        move(R, order, i, free++);
    }
  }

  // Pivots until p is optimal, and says whether it ever was. A budget finds its own multiplier.
  bool solve(double first_multiplier) {
    constexpr int most_refreshes = 4;  // Pivots that follow so many only chase rounding errors.
    multiplier = first_multiplier;
    std::fill(is_barred.begin(), is_barred.end(), false);
    refresh_descent();
    bool is_fresh = !problem.is_budgeted();  // whether no pivot has followed the last refresh
    Index just_freed = none;
    for (Index pivots = 0, refreshes = 0; pivots < 200 + 50 * d; pivots++) {
      find_direction();
      const Obstacle obstacle = first_obstacle();
      advance(obstacle.length);
      if (obstacle.place != none) {
        const Index j = order[obstacle.place];
        p[j] = obstacle.edge;
        // One that is fixed as soon as it is freed was let in by rounding, and would cycle.
        is_barred[j] = j == just_freed && obstacle.length == 0;
        move(R, order, obstacle.place, --free);
        just_freed = none, is_fresh = false;
      } else if (const Candidate best = best_to_free(); best.place != none) {
        just_freed = order[best.place];
        signs[just_freed] = has_kink(just_freed) ? best.sign : 0;
        move(R, order, best.place, free++);
        is_fresh = false;
      } else if (is_fresh || refreshes++ == most_refreshes) {
        return true;
      } else {  // Optimal, but by a gradient that has gathered rounding errors. Look again.
        refresh_descent();
        is_fresh = true;
      }
    }
    return false;
  }

 private:
  static constexpr Index none = -1;
  struct Obstacle {
    double length;  // how far p can follow the direction, up to 1
    Index place;    // of the variable that stops it
    double edge;    // that variable's p there
  };
  struct Candidate {
    Index place;
    double sign;
  };

  bool has_kink(Index j) const { return problem.costs[j] > 0; }
  double penalty_slope(Index j) const { return multiplier * problem.costs[j] * signs[j]; }

  void refresh_descent() {
    for (Index i = 0; i < d; i++) direction[i] = p[order[i]];
    write_products(R, direction.data(), normal.data(), Hp.data());
    for (Index i = 0; i < d; i++) descent[order[i]] = problem.g[order[i]] - Hp[i];
  }

  // Returns the part of the budget that is unspent.
  double write_normal() {
    double unspent = problem.budget;
    for (Index i = 0; i < d; i++) {
      const Index j = order[i];
      normal[i] = i < free ? signs[j] : 0;
      unspent -= normal[i] * (p[j] - problem.zero[j]);
    }
    forward(R, free, normal.data());
    return unspent;
  }

  // To the minimiser over the free variables.
  void find_direction() {
    const bool is_budgeted = problem.is_budgeted();
    const double unspent = is_budgeted ? write_normal() : 0;
    // Correcting the multiplier cancels digits, so it is repeated until the correction is small.
    for (int attempt = 0; attempt < (is_budgeted ? 3 : 1); attempt++) {
      for (Index i = 0; i < d; i++)
        direction[i] = i < free ? descent[order[i]] - penalty_slope(order[i]) : 0;
      forward(R, free, direction.data());
      if (!is_budgeted) break;
      const double overspend = dot(free, normal.data(), direction.data()) - unspent;
      double rise = free ? overspend / dot(free, normal.data(), normal.data()) : -multiplier;
      // An inequality's multiplier is never negative.
      if (!problem.spend_all) rise = std::max(rise, -multiplier);
      multiplier += rise;
      axpy(d, -rise, normal.data(), direction.data());
    }
    backward(R, free, direction.data());
  }

  Obstacle first_obstacle() const {
    Obstacle first{1, none, 0};
    for (Index i = 0; i < free; i++) {
      const Index j = order[i];
      const double change = direction[i];
      if (change == 0) continue;
      double edge = change > 0 ? problem.ceiling[j] : problem.floor[j];
      if (change > 0 && signs[j] < 0) edge = std::min(edge, problem.zero[j]);
      if (change < 0 && signs[j] > 0) edge = std::max(edge, problem.zero[j]);
      const double reach = (edge - p[j]) / change;
      if (reach < first.length) first = {std::max(reach, 0.0), i, edge};
    }
    return first;
  }

  void advance(double length) {
    for (Index i = 0; i < free; i++) {
      const Index j = order[i];
      p[j] += length * direction[i];
      descent[j] -= length * (descent[j] - penalty_slope(j));
    }
    for (Index i = free; i < d; i++) descent[order[i]] += length * direction[i];
  }

  // The fixed variable that gains most by moving, beyond what rounding would explain.
  Candidate best_to_free() const {
    constexpr double eps = std::numeric_limits<double>::epsilon();
    double squares = 0, best_gain = 0;
    for (Index j = 0; j < d; j++) squares += problem.scale[j] * p[j] * problem.scale[j] * p[j];
    const double length = std::sqrt(squares);
    Candidate best{none, 0};
    for (Index i = free; i < d; i++) {
      const Index j = order[i];
      if (is_barred[j]) continue;
      const double cost = multiplier * problem.costs[j], zero = problem.zero[j];
      const double noise =
          2 * eps * (std::abs(problem.g[j]) + std::abs(cost) + problem.scale[j] * length);
      for (double way : {1.0, -1.0}) {
        const bool has_room = way > 0 ? p[j] < problem.ceiling[j] : p[j] > problem.floor[j];
        const double sign = p[j] == zero ? way : sign_of(p[j] - zero);
        const double gain = (way * (descent[j] - cost * sign) - noise) / problem.scale[j];
        if (has_room && gain > best_gain) best_gain = gain, best = {i, sign};
      }
    }
    return best;
  }

  const Subproblem problem;
  const Index d;
  const Grid<double> R;
  int64_t* const order;
  double* const p;
  Index free = 0;
  double multiplier = 0;
  // By variable:
  Buffer<> descent{d};  // g − Hp
  Buffer<> signs{d};    // the side of zero that a free variable keeps to, or 0 with no kink
  std::vector<char> is_barred = std::vector<char>(d);  // from being freed again
  // By place in `order`:
  Buffer<> direction{d};  // the change in p if it is free, and else in `descent`
  Buffer<> normal{d};     // R⁻ᵀ · signs: how `direction` answers to the multiplier
  Buffer<> Hp{d};
};

// Writes a row of `out` for each multiplier. H includes diag(damping), whose pull is towards the
// solution before, so a second solve takes away its bias.
inline bool follow(Subproblem problem, Grid<double> R, int64_t* order, double* p,
                   const double* damping, Values multipliers, Grid<double> out) {
  const double* correlations = problem.g;
  const Buffer<> g(problem.d);
  problem.g = g.data();
  ActiveSet set(problem, R, order, p);
  for (Index row = 0; row < multipliers.size; row++) {
    for (int attempt = 0; attempt < 2; attempt++) {
      for (Index j = 0; j < problem.d; j++) g[j] = correlations[j] + damping[j] * p[j];
      if (!set.solve(multipliers[row])) return false;
    }
    std::copy_n(p, problem.d, out.row(row));
  }
  return true;
}

}  // namespace LEVEL
