// Local moves of counts and of noise that keep their laws, by Metropolis's rule.
//
// Each move proposes a symmetric step, and takes it with probability exp(-rise in energy), where an
// energy is minus the logarithm of a probability.
#pragma once

#include "sampling/generator.hpp"

namespace dpchisq::DPCHISQ_ISA {

inline constexpr std::size_t kChains = 64;
inline constexpr std::size_t kChainVectors = kChains / kLanes;
using Row = std::array<Real, kChainVectors>;

// The chance in one move of every chain, drawn in single precision.
struct Moves {
  Row step;       // Uniform within the reach.
  Row allowance;  // The move is taken if the energy rises by less: an exponential variate.

  DPCHISQ_APART void draw(double reach, bool whole, Generator& generator) {
    constexpr std::size_t kVectors = kChains / kSingleLanes;
    BitsTile bits;
    std::array<Single, 2 * kVectors> drawn;
    generator.fill(bits, 2 * kVectors);
    for (std::size_t v = 0; v < kVectors; v += kStride) {
      const BitsPack first = BitsPack::at(&bits[v]);
      const Singles size = uniform(first) * all_singles(whole ? reach + 0.5 : reach);
      with_sign_of(whole ? nearbyint(size) : size, first).store(&drawn[v]);
      const Singles depth = negative_log2(uniform(BitsPack::at(&bits[kVectors + v])));
      (depth * all_singles(std::numbers::ln2)).store(&drawn[kVectors + v]);
    }
    std::copy_n(lanes(drawn.data()), kChains, lanes(step.data()));
    std::copy_n(lanes(drawn.data()) + kChains, kChains, lanes(allowance.data()));
  }
};

// Of a Poisson count, up to a constant. A multinomial table is Poisson counts with a given total.
// The last two terms of Stirling's series are fitted at 0 and 1, so that it is good to 1e-7 at
// every whole number.
DPCHISQ_APART inline void count_energies(const Row& counts, double mean, Row& out) {
  constexpr std::array kSeries{1.0 / 12, -1.0 / 360, 1.0 / 1260, -0.000509966510149,
                               0.00022222695627};
  const double unit = 1 / mean;
  interleaved(
      kChainVectors,
      [&](std::size_t v) DPCHISQ_INLINE { return positive_log((counts[v] + 1.0) * unit); },
      [&](std::size_t v, Real x) { out[v] = x; });
  for (std::size_t v = 0; v < kChainVectors; ++v) {
    const Real next = counts[v] + 1.0;
    const Real r = inverse(next);
    out[v] = fma(next - 0.5, out[v], fma(polynomial(r * r, kSeries), r, mean - next));
  }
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

  [[nodiscard]] bool whole() const { return whole_; }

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
