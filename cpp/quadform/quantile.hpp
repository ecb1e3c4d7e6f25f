// Quantiles, by Halley's method on the log of the smaller tail from the saddlepoint approximation.
// One contour gives the tail and both derivatives, and two or three contours are usually enough.
#pragma once

#include "quadform/tails.hpp"

namespace dpchisq::DPCHISQ_ISA {

struct Evaluated {
  double value = 0;
  double error = 0;
  std::int64_t evaluations = 0;
};

// The interval known to hold the quantile.
struct Bracket {
  double low;
  double high;

  [[nodiscard]] bool holds(double q) const { return q > low && q < high; }

  // A point inside, for when Halley's step is not. It halves exponents where they differ widely.
  [[nodiscard]] double split(double spread) const {
    if (low < 0 && high > 0) return 0;
    const double sign = high > 0 ? 1 : -1;
    const double near = std::min(std::abs(low), std::abs(high));
    const double far = std::max(std::abs(low), std::abs(high));
    if (std::isinf(far)) return sign * (2 * near + spread);
    if (near == 0) return sign * far * 1e-6;
    return sign * (far > 4 * near ? std::sqrt(near) * std::sqrt(far) : near + (far - near) / 2);
  }
};

struct HalleyStep {
  double next;
  bool last;  // The step is so short that its own error is below rounding.
};

// A form of one sign is a power law near the origin, so it steps in log |q|.
inline HalleyStep halley_step(const Tails& tails, double side, double residual, double q,
                              bool one_sign) {
  constexpr double kShort = 1e-5;
  const double unit = one_sign ? std::copysign(std::exp(std::log(std::abs(q)) - tails.log_unit), q)
                               : 1.0;
  const double slope = -side * unit * std::exp(tails.log_density - tails.log_probability(side));
  const double bending = unit * tails.density_slope - slope + (one_sign ? 1 : 0);
  const double newton = -residual / slope;
  const double correction = 0.5 * newton * bending;
  const double step = newton / (1 + (std::abs(correction) < 0.5 ? correction : 0));
  const double next = q + (one_sign ? q * std::expm1(step) : step * std::exp(tails.log_unit));
  const bool usable = std::isfinite(slope) && std::isfinite(step);
  return {.next = one_sign && step < -1 ? q * std::exp(step) : next,
          .last = usable && (next == q || std::max(std::abs(residual),
                                                   std::abs(correction)) < kShort)};
}

// The q whose tail on `side` has probability p.
inline Evaluated quantile(const Form& form, double side, double p, Contour& contour) {
  constexpr int kMostEvaluations = 200;
  if (p > 0.5) return quantile(form, -side, 1 - p, contour);
  Bracket bracket{.low = form.reaches(-1) ? -kInfinity : 0, .high = form.reaches(1) ? kInfinity : 0};
  if (p == 0 || form.variance == 0) return {.value = side > 0 ? bracket.high : bracket.low};
  const double log_p = std::log(p);
  const bool one_sign = bracket.low == 0 || bracket.high == 0;
  if (one_sign) {
    const double log_inner = form.reaches(side) ? std::log1p(-p) : log_p;
    const double log_q = (log_inner - form.log_origin) / (0.5 * form.total_df);
    if (log_q < form.log_near_origin) {
      return {.value = (form.reaches(1) ? 1 : -1) * std::exp(log_q + std::log(form.scale))};
    }
  }

  const double spread = std::sqrt(form.variance) * form.scale;
  Evaluated result{.value = approximate_quantile(form, side, log_p) * form.scale};
  while (result.evaluations < kMostEvaluations) {
    double& q = result.value;
    if (!bracket.holds(q)) q = bracket.split(spread);
    if (!bracket.holds(q)) return result;  // No double lies between the ends.
    const Tails tails = tails_at(form, q, contour);
    ++result.evaluations;
    result.error = tails.relative_error(side);
    const double residual = tails.log_probability(side) - log_p;
    if (std::abs(residual) < 4 * kEpsilon) return result;
    (side * residual > 0 ? bracket.low : bracket.high) = q;
    const HalleyStep step = halley_step(tails, side, residual, q, one_sign);
    q = step.next;
    if (step.last) return result;
  }
  result.error = 1;
  return result;
}

}  // namespace dpchisq::DPCHISQ_ISA
