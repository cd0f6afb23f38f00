// Each loss as three functions of η: its value, which may leave out a term in b alone, its slope
// and its curvature. To add one, write its formula and name it in `with_formula`.
#pragma once

#include <string_view>

#include "vectors.h"

namespace LEVEL {

constexpr double log_2 = 0.6931471805599453;
constexpr double largest_exponent = 700;  // which keeps every exponential a normal number

// The coefficients of a series, with the highest power first.
template <int count>
struct Series {
  double coefficients[count] = {};

  template <class Term>
  constexpr explicit Series(Term of_power) {
    for (int k = 0; k < count; k++) coefficients[k] = of_power(count - 1 - k);
  }

  // Two chains of Horner's rule halve the wait.
  INLINE Line operator()(Line x) const {
    static_assert(count % 2 == 0);
    Line odd = filled(coefficients[0]), even = filled(coefficients[1]), square = x * x;
    for (int k = 2; k < count; k += 2) {
      odd = odd * square + coefficients[k];
      even = even * square + coefficients[k + 1];
    }
    return odd * x + even;
  }
};

constexpr double factorial(int k) { return k ? k * factorial(k - 1) : 1; }
constexpr double atanh_term(int k) { return 2.0 / (2 * k + 1); }  // of 2 atanh(x) / x, in x²

// eˣ = 2ᵏ · eʳ, where k is whole and |r| ≤ ½ log 2. It is within a few units in the last place.
INLINE Line exponential(Line x) {
  static constexpr Series<14> series([](int k) { return 1 / factorial(k); });
  constexpr double rounder = 0x1.8p52;  // Adding it leaves the nearest integer in the low bits.
  constexpr double high = 0.6931471803691238, low = 1.9082149292705877e-10;  // log 2, in two parts
  x = larger(filled(-largest_exponent), smaller(filled(largest_exponent), x));
  Line shifted = x * (1 / log_2) + rounder, k = shifted - rounder;
  return series(x - k * high - k * low) *
         mapped(shifted, [](Vector v) INLINED { return (Words(v) + 1023) << 52; });
}

// log(1 + x) for x from 0 to 1, as 2 atanh(x / (2 + x)), or from log 2 if that is nearer.
INLINE Line log_of_one_plus(Line x) {
  static constexpr Series<10> series(atanh_term);
  Line is_high = if_positive(x - 0.41421356237309515, 1.0, 0.0);
  Line s = (x - is_high) / (2 + is_high + x);
  return is_high * log_2 + s * series(s * s);
}

// log u for a positive, normal u = 2ᵏ · f, where f lies between √½ and √2.
template <int terms = 10>
INLINE Line logarithm(Line u) {
  static constexpr Series<terms> series(atanh_term);
  constexpr uint64_t one = 0x3FF0000000000000, root_half = 0x3FE6A09E667F3BCD;
  auto biased = [](Vector v) INLINED { return (Words(v) + (one - root_half)) >> 52; };
  Line f = mapped(u, [&](Vector v) INLINED { return Words(v) - (biased(v) << 52) + one; });
  Line k = mapped(u, [&](Vector v) INLINED { return biased(v) | Words(splat(0x1p52)); }) -
           (0x1p52 + 1023);
  Line t = (f - 1) / (f + 1);
  return k * log_2 + t * series(t * t);
}

struct Derivatives {
  Line value, slope, curvature;
};

// A formula's exponential is given to it, having been taken in a loop of its own. Two short loops
// overlap their iterations, where one long one would wait on its own results.
struct NoExponential {
  INLINE Line exponential_at(Line) const { return {}; }
};

struct Squared : NoExponential {
  INLINE Derivatives operator()(Line eta, Line b, Line) const {
    return {(eta - b) * (eta - b) * 0.5, eta - b, filled(1)};
  }
};

// It works from the side that η is on, so a row that is surely right loses no digits.
struct Logistic {
  INLINE Line exponential_at(Line eta) const { return exponential(-absolute(eta)); }
  INLINE Derivatives operator()(Line eta, Line b, Line odds) const {
    Line share = larger(b, 0.0), likely = 1 / (1 + odds), unlikely = odds * likely;
    Line against = if_positive(eta, 1 - share, share);  // the share of the row on the other side
    Line slope = against - unlikely;
    return {against * absolute(eta) + log_of_one_plus(odds), if_positive(eta, slope, -slope),
            likely * unlikely};
  }
};

struct Poisson {
  INLINE Line exponential_at(Line eta) const { return exponential(eta); }
  INLINE Derivatives operator()(Line eta, Line b, Line mean) const {
    return {mean - b * eta, mean - b, mean};
  }
};

struct Gamma {
  INLINE Line exponential_at(Line eta) const { return exponential(-eta); }
  INLINE Derivatives operator()(Line eta, Line b, Line reciprocal_mean) const {
    Line ratio = b * reciprocal_mean;
    return {ratio + eta, 1 - ratio, ratio};
  }
};

struct Tweedie {
  double power;  // strictly between 1 and 2

  INLINE Line exponential_at(Line eta) const { return exponential((2 - power) * eta); }
  INLINE Derivatives operator()(Line eta, Line b, Line down) const {
    double rising = 2 - power, falling = power - 1;
    Line up = b * exponential(-falling * eta);
    return {down * (1 / rising) + up * (1 / falling), down - up, rising * down + falling * up};
  }
};

struct SquaredHinge : NoExponential {
  INLINE Derivatives operator()(Line eta, Line b, Line) const {
    Line inside = if_positive(1 - b * eta, 1.0, 0.0), slope = inside * (eta - b);
    return {slope * slope * 0.5, slope, inside};
  }
};

struct Formula {
  std::string_view name;
  double power;
};

template <class Use>
INLINE void with_formula(Formula formula, Use use) {
  if (formula.name == "logistic") return use(Logistic{});
  if (formula.name == "poisson") return use(Poisson{});
  if (formula.name == "squared") return use(Squared{});
  if (formula.name == "gamma") return use(Gamma{});
  if (formula.name == "tweedie") return use(Tweedie{formula.power});
  if (formula.name == "squared hinge") return use(SquaredHinge{});
  refuse("there is no such formula");
}

// A row of no weight counts for nothing, even if its loss has overflowed.
INLINE Line weighted(Line weight, Line value) { return if_positive(weight, weight * value, 0.0); }

// No curvature is under a tiny share of the slope, so that no Newton step is absurd.
INLINE Line floored_curvature(Derivatives at) {
  return larger(1e-12 * absolute(at.slope), at.curvature);
}

}  // namespace LEVEL
