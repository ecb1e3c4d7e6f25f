// What is known of a count that is not shown.
#pragma once

#include <algorithm>
#include <cmath>

#include "simd/vector.hpp"

namespace dpchisq::DPCHISQ_ISA {

struct HiddenRange {
  double least;
  double most;
  double noise;  // The variance in the count that lies in the range.

  [[nodiscard]] double squared() const {
    const double range = std::max(most - least, 0.0);
    return range * range;
  }

  // The mean of a normal count under a cut is its mean less sd * phi(z) / Phi(z). Birnbaum's (1942)
  // form of that ratio is good for z < 0, and the divisor gives it the fall that it has above.
  // No count is below 0 but by its noise, whose mean there is 0.8 of its standard deviation.
  [[nodiscard]] XSIMD_INLINE Real mean_if_under(Real mu) const {
    const Real sd = sqrt(mu + noise);
    const Real gap = (most + 0.5) - mu;
    const Real z = max(gap, Real(0.0)) / sd;
    const Real shortfall = 0.5 * (sqrt(fma(gap, gap, sd * sd * 2.546)) - gap) /
                           fma(z * z, fma(z * z, Real(0.17), Real(0.35)), Real(1.0));
    return min(max(mu - shortfall, Real(-0.8 * std::sqrt(noise))), Real(most));
  }

  // Above a least count of 1, this is within a fifth of a person of a Poisson count's mean.
  [[nodiscard]] XSIMD_INLINE Real lifted(Real mean) const {
    return least > 0 ? min(sqrt(fma(mean, mean, Real(least * least))), Real(most)) : mean;
  }

  [[nodiscard]] XSIMD_INLINE Real mean(Real mu) const { return lifted(mean_if_under(mu)); }

  // Of a Newton step on the likelihood of being hidden.
  struct Step {
    Real value;
    Real variance;  // Besides that of sampling.
  };

  // Being hidden tells the share 1 - Var(count | hidden) / Var(count) of what the count would.
  [[nodiscard]] XSIMD_INLINE Step step(Real mu) const {
    constexpr double kLeastTold = 0.01;
    const Real variance = mu + noise, under = mean_if_under(mu);
    const Real shortfall = mu - under, lift = lifted(under) - under;
    const Real by_cuts =
        fma(shortfall, shortfall + (most + 0.5) - mu, lift * (lift + mu + (0.5 - least)));
    // No count varies more than half its range, and its noise.
    const Real told = max(by_cuts, variance - (squared() / 4 + noise));
    const Real scale = min(max(variance / told, Real(1.0)), Real(1 / kLeastTold));
    return {.value = fma(lift - shortfall, scale, mu),
            .variance = fma(variance, scale - 1.0, Real(noise))};
  }
};

}  // namespace dpchisq::DPCHISQ_ISA
