// Local moves of counts and of noise that keep their laws, by Metropolis's rule.
//
// Each move proposes a symmetric step, and takes it with probability exp(-rise in energy), where an
// energy is minus the logarithm of a probability. One word serves a move in one lane.
#pragma once

#include "sampling/generator.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Uniform on the midpoints of equal parts of (0, 1), from so many bits of a word.
template <int kFirst, int kBits>
XSIMD_INLINE Real uniform_from(Word word) {
  constexpr std::uint64_t kValues = std::uint64_t{1} << static_cast<unsigned>(kBits);
  const Real whole = to_real((word >> kFirst) & Word(kValues - 1));
  return fma(whole, Real(1.0 / kValues), Real(0.5 / kValues));
}

XSIMD_INLINE Mask is_taken(Real rise, Word word) {
  return rise + positive_log(uniform_from<0, 32>(word)) < 0.0;
}

XSIMD_INLINE Real real_step(double reach, Word word) {
  return (uniform_from<32, 20>(word) - 0.5) * (2 * reach);
}

// Rounded at random, so that a short reach still moves now and then.
XSIMD_INLINE Real whole_step(double reach, Word word) {
  return nearbyint(real_step(reach, word) + (uniform_from<52, 12>(word) - 0.5));
}

// Of a Poisson count, up to a constant. A multinomial table is Poisson counts with a given total.
// The last two terms of Stirling's series are fitted at 0 and 1, so that it is good to 1e-7 at
// every whole number.
XSIMD_INLINE Real count_energy(Real count, double mean) {
  constexpr std::array kSeries{1.0 / 12, -1.0 / 360, 1.0 / 1260, -0.000509966510149,
                               0.00022222695627};
  const Real next = count + 1.0;
  const Real r = inverse(next);
  const Real rest = fma(polynomial(r * r, kSeries), r, mean - next);
  return fma(count + 0.5, positive_log(next * (1 / mean)), rest);
}

// One variate of noise. Zero-sum noise is discrete Laplace variates with a given total.
class NoiseEnergy {
 public:
  explicit NoiseEnergy(const NoiseLaw& law)
      : unit_(law.scale > 0 ? 1 / law.scale : 0),
        gaussian_(law.kind == NoiseKind::kGaussian || law.kind == NoiseKind::kDiscreteGaussian),
        whole_(law.kind != NoiseKind::kGaussian && law.kind != NoiseKind::kLaplace) {}

  XSIMD_INLINE Real operator()(Real x) const {
    const Real size = abs(x) * unit_;
    return gaussian_ ? size * size * 0.5 : size;
  }

  [[nodiscard]] XSIMD_INLINE Real step(double reach, Word word) const {
    return whole_ ? whole_step(reach, word) : real_step(reach, word);
  }

  // That of the continuous law, which is near enough to size a step.
  [[nodiscard]] double variance() const {
    return unit_ > 0 ? (gaussian_ ? 1 : 2) / (unit_ * unit_) : 0;
  }

  // A longer step would seldom be taken.
  [[nodiscard]] double longest_reach() const {
    return unit_ > 0 ? 2.5 * std::sqrt(variance()) + (whole_ ? 0.5 : 0) : 0;
  }

 private:
  double unit_;
  bool gaussian_;
  bool whole_;
};

}  // namespace dpchisq::DPCHISQ_ISA
