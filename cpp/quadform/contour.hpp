// Imhof's (1961) inversion integral, taken along a hyperbola through the saddle point:
//
//   P(Q > q) = 1/(2 pi i) int exp(K(s) - s q) ds / s,   s = c (1 + z),
//   z(t) = width (bend (cosh t - 1) + i sinh t)
//
// There the integrand has one hump and hardly oscillates, so the tail comes out to relative
// accuracy, and the trapezoid rule converges geometrically. The difference from the rule with twice
// the step is the error estimate; the true error is usually near its square.
#pragma once

#include <array>

#include "quadform/integrand.hpp"
#include "threads/parallel.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Integrals in units of exp(K(c) - c q) for probability and 1 / |c| for q.
struct Integrals {
  double tail = 0;
  double density = 0;
  double density_fall = 0;   // Minus the derivative of the density, going outward.
  double error = kInfinity;  // Relative.
};

class Contour {
 public:
  Contour(double tolerance, FormFunction function, Tasks& tasks)
      : tolerance_(tolerance),
        needs_density_(function == FormFunction::kPdf),
        with_density_(needs_density_ || function == FormFunction::kIsf ||
                      function == FormFunction::kPpf),
        tasks_(&tasks) {}

  Integrals integrate(const Form& form, const Saddle& saddle, double q) {
    // A bend under 1 keeps Gaussian-like terms decaying. Far out, only a bend toward the sign of q
    // decays; but many small terms of the other sign act as a shift of q, and then the integrand
    // dies long before that on the other side, or on neither.
    constexpr std::array kBends{0.45, -0.45, 0.1, -0.1, 0.0};
    integrand_.centre(form, saddle.c, q);
    width_ = std::min(1.3 / std::sqrt(saddle.slopes.curvature()), 1.8 / integrand_.nearest());
    long_nodes_ = form.simple.size() + form.general.size() > 1000;
    Integrals best;
    for (const double bend : kBends) {
      bend_ = saddle.c * q < 0 ? -bend : bend;
      const Integrals attempt = refine();
      if (attempt.error < best.error) best = attempt;
      if (best.error <= tolerance_ + 20 * kEpsilon * integrand_.rounding(width_)) break;
    }
    // At q = 0 the density can be infinite. A quantile's search can go on with the tail alone.
    if (with_density_ && q == 0 && !std::isfinite(best.error) && !needs_density_) {
      with_density_ = false;
      best = integrate(form, saddle, q);
      best.density = std::numeric_limits<double>::quiet_NaN();
      with_density_ = true;
    }
    return best;
  }

 private:
  static constexpr double kFirstStep = 0.0546875;  // 7/128: one pass is enough for most forms.
  static constexpr int kMostHalvings = 5;
  static constexpr double kFarthest = 300;  // In t. The square of z must not overflow.

  struct Sums {
    Real tail{0.0};
    Real density{0.0};
    Real density_fall{0.0};
    Real tail_size{0.0};
    Real density_size{0.0};
  };

  // Adds the nodes first, first + step, ... until they are negligible. False if they never are.
  bool sweep(double first, double step, Sums& sums) {
    constexpr double kNegligible = 1e-16;
    constexpr double kRunaway = 1e6;
    const Real offsets = to_real(lane_numbers());
    const double stride = step * static_cast<double>(kLanes);
    const Real start = exp(fma(offsets, Real(step), Real(first)));
    for (std::size_t i = 0; static_cast<double>(i) * stride < kFarthest; ++i) {
      const Real grown = start * std::exp(static_cast<double>(i) * stride);
      const Real shrunk = 1.0 / grown;
      const Real sinh = (grown - shrunk) * (0.5 * width_);
      const Real cosh = (grown + shrunk) * (0.5 * width_);
      const Complex z{.re = (cosh - width_) * bend_, .im = sinh};
      const Complex exponent = integrand_.exponent(z, 1.2 * cosh.get(kLanes - 1));
      if (!all(exponent.re < 50.0)) return false;
      const Mask alive = exponent.re > -700.0;
      const Real modulus = keep(alive, exp(max(exponent.re, Real(-700.0))));
      const auto [sin, cos] = sincos(keep(alive, exponent.im));
      const Complex node = Complex{.re = modulus * cos, .im = modulus * sin} *
                           Complex{.re = sinh * bend_, .im = cosh};
      const Complex s{.re = 1.0 + z.re, .im = z.im};
      const Real inverse_s = inverse_sqrt(norm(s));
      const Real density_size = modulus * cosh;
      const Real tail_size = density_size * inverse_s;
      sums.tail += fms(node.im, s.re * inverse_s, node.re * (s.im * inverse_s)) * inverse_s;
      sums.density += node.im;
      sums.density_fall += (node * s).im;
      sums.tail_size += tail_size;
      sums.density_size += density_size;
      if (any(tail_size > kRunaway * width_)) return false;
      const double last = (with_density_ ? density_size : tail_size).get(kLanes - 1);
      if (last < kNegligible * width_) return true;
      if (long_nodes_) tasks_->poll();
    }
    return false;
  }

  [[nodiscard]] Integrals total(const Sums& sums, double step) const {
    const double weight = step / std::numbers::pi;
    const double centre = 0.5 * width_;
    return {.tail = weight * (centre + reduce_add(sums.tail)),
            .density = weight * (centre + reduce_add(sums.density)),
            .density_fall = weight * (centre + reduce_add(sums.density_fall))};
  }

  Integrals refine() {
    double step = kFirstStep;
    Sums sums;
    if (!sweep(step, step, sums)) return {};
    // The odd lanes hold the nodes of the rule with twice the step.
    const Mask odd = to_real(lane_numbers() & Word(1)) > 0.0;
    Integrals coarse =
        total({.tail = keep(odd, sums.tail), .density = keep(odd, sums.density)}, 2 * step);
    for (int halvings = 0;; ++halvings) {
      Integrals fine = total(sums, step);
      if (!(fine.tail > 0) || (with_density_ && !(fine.density > 0))) return {};
      double change = std::abs(coarse.tail / fine.tail - 1);
      double size = reduce_add(sums.tail_size) / fine.tail;
      if (with_density_) {
        change = std::max(change, std::abs(coarse.density / fine.density - 1));
        size = std::max(size, reduce_add(sums.density_size) / fine.density);
      }
      const double rounding =
          kEpsilon * integrand_.rounding(width_) * (1 + size * step / std::numbers::pi);
      fine.error = change + rounding;
      if (change <= std::max(tolerance_, rounding) || halvings == kMostHalvings) return fine;
      if (!sweep(step / 2, step, sums)) return fine;
      coarse = fine;
      step /= 2;
    }
  }

  Integrand integrand_;
  double tolerance_;
  bool needs_density_;
  bool with_density_;
  Tasks* tasks_;
  bool long_nodes_ = false;
  double width_ = 0;
  double bend_ = 0;
};

}  // namespace dpchisq::DPCHISQ_ISA
