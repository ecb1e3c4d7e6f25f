// Simulated noise, added to a tile of counts. The result is in double precision, so that equal
// counts stay equal however large they are.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>

#include "sampling/exponential.hpp"
#include "sampling/multinomial.hpp"
#include "sampling/noise_law.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Draws noise that is independent from cell to cell. Each method works on `vectors` of a
// single-precision tile, a multiple of kStride.
class CellNoise {
 public:
  // out = counts + noise
  void add(const NoiseLaw& law, Generator& generator, CellCounts counts, std::size_t vectors,
           Tile& out) {
    const std::size_t count = vectors * kSingleLanes;
    const double unit = draw(law, generator, vectors, out);
    double* __restrict sum = lanes(out.data());
    const float* __restrict noise = lanes(narrow_.data());
    const float* __restrict differences = counts.differences;
    if (unit == 0) {
      for (std::size_t i = 0; i < count; ++i) sum[i] += counts.centre + differences[i];
    } else if (law.kind == NoiseKind::kDiscreteLaplace ||
               unit * unit > kFaint * (counts.centre + 1)) {
      const auto scale = static_cast<float>(unit);
      for (std::size_t i = 0; i < count; ++i)
        sum[i] = counts.centre + (scale * noise[i] + differences[i]);
    } else {
      for (std::size_t i = 0; i < count; ++i) {
        sum[i] = unit * noise[i] + (counts.centre + differences[i]);
      }
    }
  }

  // Whether noise is smooth enough beside n people that single precision will do for a statistic.
  // Its rounding then moves under a thousandth of the chance of any one table of counts.
  static bool blurs(const NoiseLaw& law, double n) {
    const bool continuous = law.kind == NoiseKind::kLaplace || law.kind == NoiseKind::kGaussian;
    return continuous && law.scale * law.scale > 0x1p-20 * n;
  }

  // As `add`, for such noise.
  Summands beside(const NoiseLaw& law, Generator& generator, CellCounts counts,
                  std::size_t vectors) {
    return {.centre = counts.centre,
            .differences = counts.differences,
            .unit = static_cast<float>(draw_narrow(law, generator, vectors)),
            .noise = shaped(),
            .vectors = vectors};
  }

  // Adds geometric variates with P(k) proportional to exp(-k / scale).
  void add_geometric(double scale, Generator& generator, std::size_t vectors, Tile& out) {
    const std::size_t count = vectors * kSingleLanes;
    if (scale > kMostScreenedScale) {
      Tile wide;
      fill_from_logs(generator, {wide.data(), count / kLanes},
                     [scale](Real log_u, Word /*word*/) { return floor(log_u * -scale); });
      for (std::size_t v = 0; v < count / kLanes; ++v) out[v] += wide[v];
      return;
    }
    exponentials_.draw_bits(generator, vectors);
    exponentials_.floors<false>(generator, scale, 0, vectors, narrow_);
    for (std::size_t i = 0; i < count; ++i) lanes(out.data())[i] += lanes(narrow_.data())[i];
  }

  // Makes the noise of a law from the bits that have been drawn, and returns its unit.
  double shape(const NoiseLaw& law, Generator& generator, std::size_t vectors) {
    if (law.kind == NoiseKind::kLaplace) {
      exponentials_.laplace(generator, vectors, narrow_);
      return law.scale * std::numbers::ln2;
    }
    if (law.kind == NoiseKind::kGaussian) {
      exponentials_.normals(generator, vectors, narrow_);
      return law.scale;
    }
    exponentials_.floors<true>(generator, law.scale, law.shift, vectors, narrow_);
    return 1;
  }

  std::int32_t* bits() { return exponentials_.bits(); }
  const float* shaped() { return lanes(narrow_.data()); }

 private:
  // Noise with less than this share of a count's variance would lose digits beside it in single
  // precision, so the two are added in double.
  static constexpr double kFaint = 0x1p-14;

  // Returns the unit of the noise in `narrow_`, or 0 if it is in `wide`.
  double draw(const NoiseLaw& law, Generator& generator, std::size_t vectors, Tile& wide) {
    const std::span<Real> out(wide.data(), vectors * kSingleLanes / kLanes);
    if (law.kind == NoiseKind::kNone) {
      fill_all(out, Real(0.0));
    } else if (law.kind == NoiseKind::kDiscreteGaussian) {
      law.alias.empty() ? fill_rounded(law, generator, out) : fill_from_alias(law, generator, out);
    } else if (law.kind == NoiseKind::kDiscreteLaplace && law.scale > kMostScreenedScale) {
      fill_from_logs(generator, out, [scale = law.scale, shift = law.shift](Real log_u, Word word) {
        return with_random_sign(floor(fnma(log_u, Real(scale), Real(shift))), word);
      });
    } else {
      return draw_narrow(law, generator, vectors);
    }
    return 0;
  }

  double draw_narrow(const NoiseLaw& law, Generator& generator, std::size_t vectors) {
    const bool in_pairs = law.kind == NoiseKind::kGaussian;
    exponentials_.draw_bits(generator, in_pairs ? 2 * pairs_for(vectors) : vectors);
    return shape(law, generator, vectors);
  }

  // By the Euler-Maclaurin formula, rounding a normal variate of variance scale^2 - 1/12 gives the
  // discrete Gaussian's distribution function to within 0.001 / scale^4: under 1e-16 here.
  static void fill_rounded(const NoiseLaw& law, Generator& generator, std::span<Real> out) {
    const double sd = std::sqrt(law.scale * law.scale - 1.0 / 12);
    fill_normal(generator, out.data(), out.size());
    for (Real& x : out) x = nearbyint(x * sd);
  }

  static void fill_from_alias(const NoiseLaw& law, Generator& generator, std::span<Real> out) {
    fill_indices(law.alias, generator, out, -0.5 * static_cast<double>(law.alias.size()));
  }

  Exponentials exponentials_;
  SingleTile narrow_{};
};

}  // namespace dpchisq::DPCHISQ_ISA
