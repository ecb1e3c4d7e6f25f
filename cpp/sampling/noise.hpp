// Simulated noise.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>

#include "sampling/generator.hpp"
#include "sampling/noise_law.hpp"

namespace dpchisq::DPCHISQ_ISA {

class NoiseSampler {
 public:
  explicit NoiseSampler(const NoiseLaw& law) : law_(&law) {
    // P(|X| >= k) = 2 t^k / (1 + t) with t = exp(-1 / scale), so |X| is the floor of a shifted
    // exponential variate.
    if (law.kind == NoiseKind::kDiscreteLaplace) {
      shift_ = -law.scale * std::log1p(std::expm1(-1 / law.scale) / 2);
    }
  }

  // `out` must have room for an even number of vectors.
  void fill(Generator& generator, std::span<Real> out) const {
    const double scale = law_->scale;
    switch (law_->kind) {
      case NoiseKind::kNone:
        fill_all(out, Real(0.0));
        return;
      case NoiseKind::kLaplace:
        fill_from_logs(generator, out, [scale](Real log_u, Word word) {
          return with_random_sign(log_u * scale, word);
        });
        return;
      case NoiseKind::kDiscreteLaplace:
        fill_from_logs(generator, out, [scale, shift = shift_](Real log_u, Word word) {
          return with_random_sign(floor(fnma(log_u, Real(scale), Real(shift))), word);
        });
        return;
      case NoiseKind::kGaussian:
        fill_normal(generator, out.data(), out.size());
        for (Real& x : out) x *= scale;
        return;
      case NoiseKind::kDiscreteGaussian:
        law_->alias.empty() ? fill_rounded(generator, out) : fill_from_alias(generator, out);
        return;
    }
  }

 private:
  // By the Euler-Maclaurin formula, rounding a normal variate of variance scale^2 - 1/12 gives the
  // discrete Gaussian's distribution function to within 0.001 / scale^4: under 1e-16 here.
  void fill_rounded(Generator& generator, std::span<Real> out) const {
    const double sd = std::sqrt(law_->scale * law_->scale - 1.0 / 12);
    fill_normal(generator, out.data(), out.size());
    for (Real& x : out) x = nearbyint(x * sd);
  }

  // The low bits of a word choose the entry, and the high bits decide between its two outcomes.
  void fill_from_alias(Generator& generator, std::span<Real> out) const {
    const std::uint64_t* table = law_->alias.data();
    const Word index_bits(law_->alias.size() - 1);
    const double half = 0.5 * static_cast<double>(law_->alias.size());
    Generator local = generator;
    for (Real& x : out) {
      const Word word = local.next();
      const Word index = word & index_bits;
      const Word entry = Word::gather(table, index);
      const auto stay = (word >> NoiseLaw::kAliasBits) < (entry >> NoiseLaw::kAliasBits);
      x = to_real(select(stay, index, entry & index_bits)) - half;
    }
    generator = local;
  }

  const NoiseLaw* law_;
  double shift_ = 0;
};

}  // namespace dpchisq::DPCHISQ_ISA
