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

// Replicates in a full tile: enough to spread each cell's set-up, few enough to stay in L1.
inline constexpr std::size_t kTile = 256;
using Tile = std::array<Real, kTile / kLanes>;

// Below this variance the series is uncertain so often that counting up from zero is faster.
inline constexpr double kLeastSeriesVariance = 8.0;

// Replaces each normal variate in a tile by its binomial quantile. Needs 0 < p <= 1/2.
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

  struct Guess {
    Real value;
    Mask certain;
  };
  const auto guess = [&](std::size_t v) DPCHISQ_INLINE {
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
    return Guess{.value = min(max(whole + below, Real(0.0)), m),
                 .certain = fma(error, r2, abs(x - below - 0.5)) < 0.5};  // False at m = 0: NaN.
  };
  // An uncertain lane keeps its normal variate for the search.
  std::array<std::uint8_t, kTile / kLanes> settled{};
  Mask all_certain(true);
  interleaved(values.size(), guess, [&](std::size_t v, Guess result) DPCHISQ_INLINE {
    values[v] = select(result.certain, result.value, values[v]);
    settled[v] = static_cast<std::uint8_t>(result.certain.mask());
    all_certain = all_certain & result.certain;
  });
  if (all(all_certain)) return;
  for (std::size_t v = 0; v < values.size(); ++v) {
    for (unsigned open = settled[v] ^ ((1U << kLanes) - 1); open != 0; open &= open - 1) {
      const int lane = std::countr_zero(open);
      double& value = lanes(&values[v])[lane];
      value = binomial_search(value, lanes(&trials[v])[lane], p);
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
