// A first pass at binomial inversion in single precision, with twice the lanes to a vector.
//
// Each variate is a function of one uniform variate, of which only the first 32 bits are drawn at
// first. Those bits give the normal quantile and the series of binomial.hpp to a known error. Where
// the error interval holds no integer, no further bit or digit can change the answer. The other
// lanes draw more bits and go through the double-precision inversion, so the law is the same.
#pragma once

#include "sampling/binomial.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Above this variance, single precision leaves so many lanes open that it saves nothing.
inline constexpr double kMostScreenedVariance = 2e7;

class BinomialScreen {
 public:
  // Fills `out` with Binomial(trials, p) variates, for 0 < p <= 1/2. `trials` and `out` must have
  // room for an even number of vectors.
  void draw(Generator& generator, const Real* trials, double p, std::span<Real> out) {
    Generator local = generator;
    for (std::size_t v = 0; v < (out.size() + 1) / 2; ++v) bits_[v] = as_bits(local.next());
    generator = local;
    const std::span<const std::uint16_t> open = screen(trials, p, out);
    if (!open.empty()) settle(generator, open, lanes(trials), p, lanes(out.data()));
  }

  // A lane's top bit chooses the upper or the lower tail, and the rest are that tail's probability.
  std::int32_t* bits() { return lanes(bits_.data()); }

  // Writes the variates that the bits decide, and returns the lanes that they leave open.
  std::span<const std::uint16_t> screen(const Real* trials, double p, std::span<Real> out) {
    const std::size_t vectors = (out.size() + 1) / 2;
    const std::size_t count = vectors * kSingleLanes;
    // Counts are held as differences from the first lane's, which single precision can resolve.
    const double* all_trials = lanes(trials);
    const double first = all_trials[0];
    const double whole = std::floor(first * p);
    float* values = lanes(values_.data());
    for (std::size_t i = 0; i < count; ++i) values[i] = static_cast<float>(all_trials[i] - first);
    normal_quantiles(vectors);
    const bool all_certain = apply_series(first, p, whole, vectors);
    double* variates = lanes(out.data());
    for (std::size_t i = 0; i < count; ++i) variates[i] = whole + static_cast<double>(values[i]);
    return all_certain ? std::span<const std::uint16_t>() : open_lanes(out.size() * kLanes);
  }

 private:
  static constexpr std::size_t kVectors = kTile / kSingleLanes;
  static constexpr std::int32_t kTailBits = 0x7FFFFFFF;
  // The polynomial for the normal quantile holds down to a tail of 2^-15, where z is just over 4.
  static constexpr float kDeepestLog = 13.0F;

  static Single twice_tail(Bits bits) {
    return fma(to_float(bits & Bits(kTailBits)), Single(0x1p-31F), Single(0x1p-32F));
  }

  // For a tail s, z = (1 - 2s) P(-log2(4s(1 - s))).
  // P is a weighted minimax fit. Beyond its range z is made large, which leaves the lane open.
  void normal_quantiles(std::size_t vectors) {
    constexpr std::array kP{1.2533085F,     0.22747657F,    0.0077522867F,
                            -0.0010066297F, -9.0288013e-5F, 2.4973157e-5F,
                            -2.1182109e-6F, 8.5467832e-8F,  -1.3883090e-9F};
    interleaved(
        vectors,
        [&](std::size_t v) DPCHISQ_INLINE {
          const Single twice = twice_tail(bits_[v]);
          return negative_log2(twice * (2.0F - twice));
        },
        [&](std::size_t v, Single w) { z_[v] = w; });
    interleaved(
        vectors,
        [&](std::size_t v) DPCHISQ_INLINE {
          const Single w = z_[v];
          const Single z = (1.0F - twice_tail(bits_[v])) * polynomial(w, kP);
          return select(w < kDeepestLog, z, Single(1e3F)) ^ as_single(bits_[v] & Bits(~kTailBits));
        },
        [&](std::size_t v, Single z) { z_[v] = z; });
  }

  // Turns differences in trials into variates less `whole`, and says whether all are certain.
  bool apply_series(double first, double p, double whole, std::size_t vectors) {
    // The error in z, from the fit, the undrawn bits and all rounding, is within C + D z^6.
    // Over all 2^31 tails it reaches 0.7 of that.
    constexpr float kErrorC = 2e-6F;
    constexpr float kErrorD = 1.5e-8F;
    constexpr float kRounding = 5e-7F;
    const QuantileSeries<Single> series(p);
    const Single chance(static_cast<float>(p));
    const Single spread(static_cast<float>(p * (1 - p)));
    const Single first_variance(static_cast<float>(first * p * (1 - p)));
    const Single fraction(static_cast<float>(std::fma(first, p, -whole)));
    const Single least(static_cast<float>(-whole));
    const Single most(static_cast<float>(first - whole));
    unsigned all_certain = kAllLanes;
    for (std::size_t v = 0; v < vectors; ++v) {
      const Single z = z_[v];
      const Single z2 = z * z;
      const Single variance = fma(values_[v], spread, first_variance);
      const Single sd = sqrt(variance);
      const Single r = 1.0F / sd;
      const Single mean = fma(values_[v], chance, fraction);
      const Single x = series.offset(z, variance, r) + mean;
      const Single below = floor(x);
      const Single own = fma(z2 * z2 * z2, Single(kErrorD), Single(kErrorC));
      const Single error = fma(own, sd, fma(abs(mean), Single(kRounding), series.error(z, r)));
      certain_[v] = static_cast<std::uint16_t>((error + abs(x - below - 0.5F) < 0.5F).mask());
      all_certain &= certain_[v];
      values_[v] = min(max(below, least), values_[v] + most);
    }
    return all_certain == kAllLanes;
  }

  std::span<const std::uint16_t> open_lanes(std::size_t count) {
    std::size_t found = 0;
    for (std::size_t v = 0; v * kSingleLanes < count; ++v) {
      for (unsigned open = certain_[v] ^ kAllLanes; open != 0; open &= open - 1) {
        const std::size_t lane =
            v * kSingleLanes + static_cast<std::size_t>(std::countr_zero(open));
        if (lane < count) open_[found++] = static_cast<std::uint16_t>(lane);
      }
    }
    return {open_.data(), found};
  }

  void settle(Generator& generator, std::span<const std::uint16_t> open, const double* trials,
              double p, double* out) {
    for (std::size_t start = 0; start < open.size(); start += kLanes) {
      const std::size_t count = std::min(kLanes, open.size() - start);
      // 28 more bits, taken at their midpoint, keep |z| under 9.
      const Real more = (to_real(generator.next() >> 36) + 0.5) * 0x1p-28;
      Real m(0.0);
      Real z(0.0);
      for (std::size_t i = 0; i < count; ++i) {
        const std::size_t lane = open[start + i];
        const double tail = ((bits()[lane] & kTailBits) + lanes(&more)[i]) * 0x1p-32;
        const double guess = lanes(z_.data())[lane];
        lanes(&z)[i] = std::copysign(normal_quantile(tail, std::abs(guess)), guess);
        lanes(&m)[i] = trials[lane];
      }
      invert_binomial(&m, p, &z, count);
      for (std::size_t i = 0; i < count; ++i) out[open[start + i]] = lanes(&z)[i];
    }
  }

  static constexpr unsigned kAllLanes = (1U << kSingleLanes) - 1;

  std::array<Bits, kVectors> bits_{};
  std::array<Single, kVectors> z_{};
  std::array<Single, kVectors> values_{};
  std::array<std::uint16_t, kVectors> certain_{};
  std::array<std::uint16_t, kTile> open_{};
};

}  // namespace dpchisq::DPCHISQ_ISA
