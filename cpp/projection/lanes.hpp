// Projection onto the scaled simplex, one row in each lane.
//
// The elastic-net program of Gaboardi et al. (2016) has the Euclidean projection max(w - theta, 0)
// as its minimiser for every gamma in (0, 1]. Michelot's iteration (1986) finds theta: it is
// Newton's method on a convex, piecewise linear function, so it rises to the root and stops there.
#pragma once

#include "simd/vector.hpp"

namespace dpchisq::DPCHISQ_ISA {

class Projection {
 public:
  // Values are measured from the largest, so the total survives noise that dwarfs it.
  template <class Row>
  XSIMD_INLINE Projection(const Row& w, Real total) : largest_(w[0]), least_(w[0]) {
    for (const Real& x : w) {
      largest_ = max(largest_, x);
      least_ = min(least_, x);
    }
    Real sum = -total;
    for (const Real& x : w) sum += x - largest_;
    Real active(static_cast<double>(w.size()));
    theta_ = sum / active;
    excess_ = theta_ + largest_;
    if (all(least_ - largest_ >= theta_)) return;

    theta_ = max(theta_, -total);
    active += 1.0;
    for (bool shrinking = true; shrinking;) {
      Real count(0.0);
      sum = -total;
      for (const Real& x : w) {
        const Mask above = x - largest_ >= theta_;
        sum += keep(above, x - largest_);
        count += keep(above, Real(1.0));
      }
      theta_ = max(theta_, sum / count);
      shrinking = any(count < active);
      active = min(active, count);
    }
  }

  XSIMD_INLINE Real operator()(Real x) const { return max((x - largest_) - theta_, Real(0.0)); }

  [[nodiscard]] Real smallest() const { return (*this)(least_); }

  // The row's sum less the total, for each cell. Not finite if any value is not.
  [[nodiscard]] Real excess() const { return excess_; }

 private:
  Real largest_;
  Real least_;
  Real theta_;
  Real excess_;
};

}  // namespace dpchisq::DPCHISQ_ISA
