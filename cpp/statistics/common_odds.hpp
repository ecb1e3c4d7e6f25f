// The statistic of Cochran, and of Mantel and Haenszel (1959), for noisy 2 x 2 strata.
//
// A score that is linearised at the fit is biased by a little in each thin stratum, and that adds
// up. But under independent noise, D = w11 w22 - w12 w21 has mean 0 in a stratum of any size. It is
// weighted by g = 1 / (N + V), where N is the stratum's noisy total, kept above 0, and V the
// variance of that. The weight shares its noise with D, and Stein's identity gives the term that
// takes the resulting bias off. The variance of D is its hypergeometric one, and that of the noise.
#pragma once

#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

// The signed root. `v` holds the variance of each cell's noise.
inline Real common_odds(std::span<const std::size_t> strata, std::span<const Real> w,
                        std::span<const Real> v) {
  Real score(0.0), variance(0.0);
  for (std::size_t k = 0; k < strata.size(); k += 4) {
    const Real a = w[strata[k]], b = w[strata[k + 1]], c = w[strata[k + 2]], d = w[strata[k + 3]];
    const Real va = v[strata[k]], vb = v[strata[k + 1]], vc = v[strata[k + 2]],
               vd = v[strata[k + 3]];
    const Real total = (a + b) + (c + d), noise = (va + vb) + (vc + vd);
    const Real root = sqrt(fma(total, total, fma(noise, Real(4.0), Real(1e-6))));
    const Real size = 0.5 * (total + root), weight = inverse(size + noise);
    const Real shared = fms(va, d, vb * c) + fms(vd, a, vc * b);
    score = fma(weight, fma(shared * weight, size / root, fms(a, d, b * c)), score);

    const auto margin = [](Real x) DPCHISQ_INLINE { return max(x, Real(0.0)); };
    const Real top = margin(a + b), bottom = margin(c + d), left = margin(a + c),
               right = margin(b + d);
    const Real people = max(0.5 * ((top + bottom) + (left + right)), Real(1.0));
    const Real spread = (top * bottom) * (left * right) / max(people - 1.0, Real(1.0));
    const Real squares = top * top * fma(left * left, vd, right * right * vc) +
                         bottom * bottom * fma(left * left, vb, right * right * va);
    const Real own = spread + squares / (people * people) + fma(va, vd, vb * vc);
    variance = fma(own, weight * weight, variance);
  }
  // Under this there is nobody to tell of the odds, and the ratio would be one of roundings.
  return score / sqrt(variance + 1e-9);
}

}  // namespace dpchisq::DPCHISQ_ISA
