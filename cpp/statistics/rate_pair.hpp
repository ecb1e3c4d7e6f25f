// The rates of two rows, fitted under a given difference, ratio or odds ratio.
#pragma once

#include <tuple>

#include "statistics/common_odds.hpp"

namespace dpchisq::DPCHISQ_ISA {

enum class Contrast : std::uint8_t { kShare, kDifference, kRatio, kOddsRatio };

class RatePair {
 public:
  // No rate is fitted nearer to 0 or 1, so that a population still has its ratio.
  static constexpr double kLeastRate = 1e-30;

  struct Rate {
    Real p;
    Real q;
  };

  // x - p m has the variance both + events q^2 + others p^2 + binomial m p q.
  struct RowNoise {
    Real both{0.0};
    Real events{0.0};
    Real others{0.0};
    double binomial = 1;
  };

  struct Row {
    Real events;
    Real others;
    RowNoise noise;

    [[nodiscard]] XSIMD_INLINE Real size() const { return max(events + others, Real(1.0)); }

    [[nodiscard]] XSIMD_INLINE Real excess(Rate at) const {
      return fms(at.q, events, at.p * others);
    }

    [[nodiscard]] XSIMD_INLINE Real variance(Rate at) const {
      // Under this, a row has nobody to tell of its rate, and the score would be one of roundings.
      constexpr double kLeastVariance = 1e-9;
      return fma(at.q, fma(at.q, noise.events, at.p * size() * noise.binomial),
                 fma(at.p * at.p, noise.others, noise.both + kLeastVariance));
    }

    // The two counts of a population of this size.
    [[nodiscard]] XSIMD_INLINE std::pair<Real, Real> at(Rate rate) const {
      const Real least(kLeastRate * kLeastRate);
      return {size() * max(rate.p, least), size() * max(rate.q, least)};
    }
  };

  using Rows = std::array<Row, 2>;

  struct Fitted {
    Rate first;
    Rate second;
    Real slope;  // Of the first in the second, along the constraint.

    // The score is the first row's excess, less this multiple of the second's.
    [[nodiscard]] XSIMD_INLINE Real weight(const Rows& rows) const {
      return slope * rows[0].size() * inverse(rows[1].size());
    }
  };

  explicit RatePair(Contrast contrast) : contrast_(contrast) {}

  // The value is the one that these four cells have.
  void take_from(const std::array<double, 4>& cells) {
    const auto [a, b, c, d] = cells;
    if (contrast_ == Contrast::kDifference) value_ = a / (a + b) - c / (c + d);
    if (contrast_ == Contrast::kRatio) value_ = a / (a + b) / (c / (c + d));
    if (contrast_ == Contrast::kOddsRatio) value_ = a / b / (c / d);
  }

  [[nodiscard]] XSIMD_INLINE Fitted fitted(const Rows& rows) const {
    return contrast_ == Contrast::kOddsRatio ? on_odds(rows) : on_line(rows);
  }

 private:
  XSIMD_INLINE static Rate rate(Real p) {
    const Real inside = min(max(p, Real(0.0)), Real(1.0));
    return {inside, 1.0 - inside};
  }

  // The rates with that odds ratio which keep the margins.
  [[nodiscard]] XSIMD_INLINE Fitted on_odds(const Rows& rows) const {
    const Real top = rows[0].size(), bottom = rows[1].size();
    const Real left = max(rows[0].events + rows[1].events, Real(kLeastRate));
    const Real right = max(rows[0].others + rows[1].others, Real(kLeastRate));
    auto [a, b, c, d] =
        with_odds<Real>({top * left, top * right, bottom * left, bottom * right}, value_);
    const Real lower = inverse(c + d), upper = inverse(fma(c, Real(value_), d));
    const Real scale = (c + d) * upper;
    return {.first = {c * value_ * upper, d * upper},
            .second = {c * lower, d * lower},
            .slope = scale * scale * value_};
  }

  // The rates on the line p1 = shift + slope p2, by Fisher's scoring from the observed ones.
  [[nodiscard]] XSIMD_INLINE Fitted on_line(const Rows& rows) const {
    // The first step finds the rates' scale and the second their weights. Replicates do the same.
    constexpr int kSteps = 2;
    // Added to each variance, as the square of half a person, so that a step can leave a rate of 0.
    constexpr double kPadding = 0.25;
    const bool ratio = contrast_ == Contrast::kRatio;
    const double shift = ratio ? 0 : value_, slope = ratio ? value_ : 1;
    const Real most(std::min((1 - shift) / slope, 1.0));
    const Real least = max(Real(-shift), most * kLeastRate);
    const Real unit1 = inverse(rows[0].size()), unit2 = inverse(rows[1].size());
    const Real seen1 = rows[0].events * unit1, seen2 = rows[1].events * unit2;
    Rate first = rate(seen1), second = rate(seen2);
    for (int step = 0; step < kSteps; ++step) {
      const Real v1 = (rows[0].variance(first) + kPadding) * (unit1 * unit1);
      const Real v2 = (rows[1].variance(second) + kPadding) * (unit2 * unit2 * slope);
      const Real p = fma(v2, seen1 - shift, v1 * seen2) * inverse(fma(v2, Real(slope), v1));
      second = rate(min(max(p, least), most));
      first = rate(fma(second.p, Real(slope), Real(shift)));
    }
    return {first, second, Real(slope)};
  }

  Contrast contrast_;
  double value_ = 1;
};

}  // namespace dpchisq::DPCHISQ_ISA
