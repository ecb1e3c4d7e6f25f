// Exact binomial variates by inversion, with a different number of trials in each lane.
//
// For a standard normal z, the variate is the least k whose distribution function reaches Phi(z).
// That k is floor(x(z)) for a smooth x, whose Cornish-Fisher series is cheap and has a known error.
// Where the error interval holds no integer, the floor is certain. The few other lanes are settled
// by summing probabilities. So nothing is approximated, nothing is rejected and nothing is
// tabulated. Giles (2016, ACM TOMS 42, algorithm 955) inverts the Poisson law in this way.
#pragma once

#include <cmath>

#include "sampling/binomial_search.hpp"
#include "sampling/generator.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Below this variance the series is uncertain so often that counting up from zero is faster.
inline constexpr double kLeastSeriesVariance = 8.0;

// Replaces each normal variate in `values` by its binomial quantile. Needs 0 < p <= 1/2.
inline void invert_binomial(const Real* trials, double p, std::span<Real> values) {
  // The series is within (A + B z^6) / sd^3 of x at every jump of the quantile. The largest error
  // over p, variances from 0.01 up and |z| <= 9 is 0.7 of this; tests/core/test_binomial.py
  // checks both sides of the jumps against exact distribution functions.
  constexpr double kErrorA = 0.04;
  constexpr double kErrorB = 0.003;
  const double pq = p * (1 - p);
  const double skew = (1 - 2 * p) * (1.0 / 6);
  const double fourth = skew * (2 + pq) * (1.0 / 270);
  const Real a0(0.5 - skew), a2(skew);
  const Real b1((14 * pq - 2) * (1.0 / 72)), b3((-1 - 2 * pq) * (1.0 / 72));
  const Real c0(-16 * fourth), c2(7 * fourth), c4(3 * fourth);

  for (std::size_t v = 0; v < values.size(); ++v) {
    const Real m = trials[v];
    const Real z = values[v];
    const Real z2 = z * z;
    const Real variance = m * pq;
    const Real r = inverse_sqrt(variance);
    const Real r2 = r * r;
    // The whole part of the mean is set aside so that x keeps its digits when m is huge.
    const Real whole = floor(m * p);
    const Real even = fma(fma(fma(c4, z2, c2), z2, c0), r2, fma(a2, z2, a0));
    const Real x = fma(z * r, fma(b3, z2, b1) + variance, even + fms(m, Real(p), whole));
    const Real below = floor(x);
    const Real error = fma(z2 * z2, z2 * kErrorB, Real(kErrorA)) * r;
    const Mask certain = fma(error, r2, abs(x - below - 0.5)) < 0.5;  // False for NaN, at m = 0.
    values[v] = min(max(whole + below, Real(0.0)), m);
    if (!all(certain)) [[unlikely]] {
      const Real normal = z;
      const std::uint64_t settled = certain.mask();
      for (std::size_t i = 0; i < kLanes; ++i) {
        if (((settled >> i) & 1U) != 0) continue;
        lanes(&values[v])[i] = binomial_search(normal.get(i), lanes(&trials[v])[i], p);
      }
    }
  }
}

// Inversion by counting up from zero, for small means. `first` is scratch space.
inline void count_binomial(Generator& generator, const Real* trials, double p, std::span<Real> out,
                           Real* first) {
  const double log_q = std::log1p(-p);
  const double odds = p / (1 - p);
  for (std::size_t v = 0; v < out.size(); ++v) first[v] = exp(trials[v] * log_q);
  Generator local = generator;
  for (std::size_t v = 0; v < out.size(); ++v) {
    Real probability = first[v];
    Real excess = uniform(local.next()) - probability;
    Real left = trials[v];
    Real count(0.0);
    double k = 0;
    // Rounding can leave the probabilities short of u; then they run out, at k = trials at last.
    for (Mask more = excess > 0.0; any(more); more = more & (excess > 0.0)) {
      k += 1;
      probability *= left * (odds / k);
      left -= 1.0;
      more = more & (probability > 0.0);
      count = select(more, Real(k), count);
      excess -= probability;
    }
    out[v] = count;
  }
  generator = local;
}

}  // namespace dpchisq::DPCHISQ_ISA
