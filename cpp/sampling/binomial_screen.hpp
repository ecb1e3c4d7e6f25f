// Binomial inversion in single precision, with twice the lanes to a vector.
//
// Each variate is a function of a normal variate, or for a small variance of a uniform one, of
// whose random bits only 32 are drawn at first. Those give the variate to a known error: by the
// series of binomial.hpp, or by summing probabilities from zero. Where the error interval holds no
// jump, no further bit or digit can change the answer. The other lanes draw more bits and are
// settled in double precision, so the law is exact.
//
// Trials and variates are held as differences from whole numbers near their means. Those stay under
// 2^24 for any n up to 10^12, so single precision holds them exactly.
#pragma once

#include "sampling/binomial.hpp"
#include "sampling/screened_normals.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Above this variance, single precision leaves so many lanes open that it saves nothing.
inline constexpr double kMostScreenedVariance = 2e7;

// Under this mean, an open lane is settled by summing probabilities from zero.
inline constexpr double kMostSummedMean = 100;

// Binomial(centre + difference, p) less `whole`, for 0 < p <= 1/2.
struct BinomialStep {
  double centre;
  double whole;
  double p;
  double log_q;  // log(1 - p), or 0 if the mean is too large for summing.
};

// The differences of a tile's trials, and their range.
struct Trials {
  SingleTile differences{};
  float least = 0;
  float most = 0;
};

class BinomialScreen {
 public:
  // Each works on `vectors` of the tile, a multiple of kStride.
  void by_series(Generator& generator, const BinomialStep& step, const Trials& trials,
                 std::size_t vectors, SingleTile& out) {
    generator.fill(normals_.bits(), 2 * pairs_for(vectors));
    screen_series(step, trials, vectors, out);
    normals_.refine(open_, generator, vectors, [&](std::span<const std::uint16_t> some, Real z) {
      Real m(step.centre);
      for (std::size_t k = 0; k < some.size(); ++k) {
        lanes(&m)[k] += lanes(trials.differences.data())[some[k]];
      }
      invert_binomial(&m, step.p, &z, some.size());
      for (std::size_t k = 0; k < some.size(); ++k) {
        lanes(out.data())[some[k]] = static_cast<float>(lanes(&z)[k] - step.whole);
      }
    });
  }

  // Sums the probabilities up to `reach`; the few variates beyond it are left open.
  void by_counting(Generator& generator, const BinomialStep& step, const Trials& trials, int reach,
                   std::size_t vectors, SingleTile& out) {
    generator.fill(normals_.bits(), vectors);
    screen_counting(step, trials, reach, vectors, out);
    open_.for_each(vectors, [&](std::size_t lane) {
      const double m = step.centre + lanes(trials.differences.data())[lane];
      const double level = ((bits()[lane] & kLowBits) + generator.spare_uniform()) * 0x1p-31;
      const double variate = binomial_from_zero(level, m, step.p, step.log_q);
      lanes(out.data())[lane] = static_cast<float>(variate - step.whole);
    });
  }

  // For the series, they are radii and then angles. For counting, all but the top bit of a lane are
  // the level of the distribution function.
  std::int32_t* bits() { return lanes(normals_.bits().data()); }
  [[nodiscard]] const OpenLanes& open() const { return open_; }

  void screen_series(const BinomialStep& step, const Trials& trials, std::size_t vectors,
                     SingleTile& out) {
    // Within this of a single 1 / sd for the tile, under 0.03% more lanes are left open.
    constexpr double kEvenEnough = 1.5e-3;
    // From here up, no z that the screen decides can put a variate out of range.
    constexpr double kLeastEvenVariance = 50;
    normals_.shape(vectors);
    const double pq = step.p * (1 - step.p);
    const double least = (step.centre + trials.least) * pq;
    if (least >= kLeastEvenVariance) {
      const double most_r = 1 / std::sqrt(least);
      const double least_r = 1 / std::sqrt((step.centre + trials.most) * pq);
      if (most_r - least_r < kEvenEnough) {
        apply_even_series(step, trials, least_r, most_r, vectors, out);
        return;
      }
    }
    apply_series(step, trials, vectors, out);
  }

  DPCHISQ_APART void screen_counting(const BinomialStep& step, const Trials& trials, int reach,
                                     std::size_t vectors, SingleTile& out) {
    // Each term adds a few roundings to the sum, and the first has the error of its exponent.
    const double error = 1e-6 * (reach + 2);
    constexpr float kLeastExponent = -120;
    const double odds = step.p / (1 - step.p);
    std::array<float, kMostReach> slope{};
    std::array<float, kMostReach> height{};
    for (int k = 0; k < reach; ++k) {
      slope[static_cast<std::size_t>(k)] = static_cast<float>(odds / (k + 1));
      height[static_cast<std::size_t>(k)] = static_cast<float>(odds / (k + 1) * k);
    }
    const Singles centre = all_singles(step.centre);
    const Singles log2_q = all_singles(step.log_q * std::numbers::log2e);
    const Singles top = all_singles(reach + 1 - step.whole);
    // If the first term could underflow, every lane is left open.
    const bool sound =
        (step.centre + trials.most) * step.log_q * std::numbers::log2e > kLeastExponent;
    const Single margin(sound ? static_cast<float>(2 * error) : 2.0F);
    for (std::size_t v = 0; v < vectors; v += kStride) {
      const Singles m = Singles::at(&trials.differences[v]) + centre;
      Singles term = power_of_two(max(m * log2_q, Singles(kLeastExponent)));
      // The level is raised by the error, so that only the jumps below it can be in doubt.
      const Singles level = to_float(BitsPack::at(&normals_.bits()[v]) & BitsPack(kLowBits));
      Singles excess = fma(level, Singles(0x1p-31F), all_singles(error)) - term;
      BitsPack passed = as_bits(excess) >> 31;
      Singles nearest = excess;
      for (std::size_t k = 0; k < static_cast<std::size_t>(reach); ++k) {
        term = term * fms(m, Singles(slope[k]), Singles(height[k]));
        excess = excess - term;
        passed = passed + (as_bits(excess) >> 31);
        nearest = each(least_unless_negative, nearest, excess);
      }
      (to_float(passed) + top).store(&out[v]);
      open_.mark(v,
                 each(
                     [](Single near, Single last) DPCHISQ_INLINE {
                       return select(last < 0.0F, select(near < 0.0F, Single(1.0F), near),
                                     Single(0.0F));
                     },
                     nearest, excess),
                 [margin](Single gap) DPCHISQ_INLINE { return gap < margin; });
    }
  }

  static constexpr int kMostReach = 32;

 private:
  static constexpr double kRounding = 5e-7;

  // `x` is the variate's series less a half. Returns the variate, and marks it if in doubt.
  XSIMD_INLINE Singles rounded(std::size_t v, const Singles& x, const Singles& error) {
    const Singles nearest = nearbyint(x);
    // With no trials the sum is NaN, which must count as open.
    open_.mark(v, abs(x - nearest) + error,
               [](Single reach) DPCHISQ_INLINE { return !(reach < 0.5F); });
    return nearest;
  }

  static double fraction(const BinomialStep& step) {
    return std::fma(step.centre, step.p, -step.whole) - 0.5;
  }

  static double rounding_of_mean(const BinomialStep& step, const Trials& trials) {
    return kRounding * (std::abs(fraction(step)) + std::max(-trials.least, trials.most) * step.p);
  }

  DPCHISQ_APART void apply_series(const BinomialStep& step, const Trials& trials,
                                  std::size_t vectors, SingleTile& out) {
    const QuantileSeries<Singles> series(step.p);
    const double pq = step.p * (1 - step.p);
    const double most_sd = std::sqrt((step.centre + trials.most) * pq);
    const Singles own_error =
        all_singles(ScreenedNormals::kError * most_sd + rounding_of_mean(step, trials));
    const Singles chance = all_singles(step.p), spread = all_singles(pq);
    const Singles central_variance = all_singles(step.centre * pq),
                  shift = all_singles(fraction(step));
    const Singles least = all_singles(-step.whole), most = all_singles(step.centre - step.whole);
    const auto inverse_sd = [&](std::size_t v) DPCHISQ_INLINE {
      return Singles(1.0F) /
             sqrt(fma(Singles::at(&trials.differences[v]), spread, central_variance));
    };
    // The divider works a step ahead, beside the multipliers.
    inverse_sd(0).store(inverse_sd_.data());
    for (std::size_t v = 0; v < vectors; v += kStride) {
      if (v + kStride < vectors) inverse_sd(v + kStride).store(&inverse_sd_[v + kStride]);
      const Singles m = Singles::at(&trials.differences[v]);
      const Singles offset = series.offset(normals_.at(v), fma(m, spread, central_variance),
                                           Singles::at(&inverse_sd_[v]));
      const Singles error = series.error(normals_.at(v), Singles::at(&inverse_sd_[v])) + own_error;
      const Singles variate = rounded(v, offset + fma(m, chance, shift), error);
      min(max(variate, least), m + most).store(&out[v]);
    }
  }

  // With one r = 1 / sd in its small terms, the series is sd z plus one polynomial for all lanes.
  DPCHISQ_APART void apply_even_series(const BinomialStep& step, const Trials& trials,
                                       double least_r, double most_r, std::size_t vectors,
                                       SingleTile& out) {
    // Those terms change with r at a rate within F + G z^6, for r under 1 / 7.
    constexpr double kDriftF = 0.12;
    constexpr double kDriftG = 0.004;
    const double drift = 0.5 * (most_r - least_r);
    const double cubed = most_r * most_r * most_r;
    const Singles error_0 = all_singles(ScreenedNormals::kError / least_r + kSeriesErrorA * cubed +
                                        kDriftF * drift + rounding_of_mean(step, trials));
    const Singles error_6 = all_singles(kSeriesErrorB * cubed + kDriftG * drift);
    std::array<double, 5> exact = QuantileSeries<double>(step.p).coefficients(least_r + drift);
    exact[0] += fraction(step);
    std::array<float, 5> c{};
    copy_all(exact, c.begin());
    const double pq = step.p * (1 - step.p);
    const Singles chance = all_singles(step.p), spread = all_singles(pq);
    const Singles central_variance = all_singles(step.centre * pq);
    for (std::size_t v = 0; v < vectors; v += kStride) {
      const Singles m = Singles::at(&trials.differences[v]), z = normals_.at(v);
      const Singles small = fma(m, chance, polynomial(z, c));
      const Singles x = fma(sqrt(fma(m, spread, central_variance)), z, small), z3 = z * z * z;
      rounded(v, x, fma(z3 * z3, error_6, error_0)).store(&out[v]);
    }
  }

  ScreenedNormals normals_;
  SingleTile inverse_sd_{};
  OpenLanes open_;
};

}  // namespace dpchisq::DPCHISQ_ISA
