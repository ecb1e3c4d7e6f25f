// Whole-number noise with P(z) proportional to t^|z|_1 among the vectors that sum to zero.
//
// A discrete Laplace variate is the difference of two geometric ones. So z = A - B for geometric
// vectors A and B that are given to have one total M, and then each is a uniform composition of M
// into d parts. P(M = m) is proportional to C(m + d - 1, m)^2 t^2m, whose generating function is
//
//   sum_k C(d - 1, k)^2 x^k / (1 - x)^(2d - 1),   x = t^2,
//
// by Euler's transformation. So M is such a k plus 2d - 1 geometric variates. Nothing is rejected.
#pragma once

#include "sampling/noise.hpp"

namespace dpchisq::DPCHISQ_ISA {

class ZeroSumNoise {
 public:
  // Draws the noise of whole tables, for `vectors` of a single-precision tile.
  void draw(const NoiseLaw& law, CellNoise& source, Generator& generator, std::size_t vectors,
            Tasks& tasks) {
    const std::size_t wide = vectors * kSingleLanes / kLanes;
    const std::size_t d = law.cells;
    noise_.resize(d);
    if (d == 2) {  // Then it is (k, -k), for a discrete Laplace variate k of half the scale.
      const SingleTile zeros{};
      const NoiseLaw half(NoiseKind::kDiscreteLaplace, law.scale / 2, 1);
      source.add(half, generator, {.differences = lanes(zeros.data()), .centre = 0}, vectors,
                 noise_[0]);
      for (std::size_t v = 0; v < wide; ++v) noise_[1][v] = -noise_[0][v];
      return;
    }
    bars_.resize(2 * (d + 1) * kStride);
    Tile totals;
    fill_indices(law.alias, generator, {totals.data(), wide}, 0);
    for (std::size_t i = 0; i < law.geometric_terms; ++i) {
      source.add_geometric(law.scale / 2, generator, vectors, totals);
    }
    Real* first = bars_.data();
    Real* second = first + (d + 1) * kStride;
    for (std::size_t v = 0; v < wide; v += kStride) {
      compose(Pack<Real>::at(&totals[v]), d, generator, first);
      compose(Pack<Real>::at(&totals[v]), d, generator, second);
      Pack<Real> before(0.0);
      for (std::size_t j = 1; j <= d; ++j) {
        const Pack<Real> sum =
            Pack<Real>::at(first + j * kStride) - Pack<Real>::at(second + j * kStride);
        (sum - before).store(&noise_[j - 1][v]);
        before = sum;
      }
      if (d > kLongComposition) tasks.poll();
    }
  }

  // out = counts + the noise of that cell
  void add(std::size_t cell, CellCounts counts, std::size_t vectors, Tile& out) const {
    double* __restrict sum = lanes(out.data());
    const double* __restrict noise = lanes(noise_[cell].data());
    for (std::size_t i = 0; i < vectors * kSingleLanes; ++i) {
      sum[i] = noise[i] + (counts.centre + counts.differences[i]);
    }
  }

 private:
  static constexpr std::size_t kLongComposition = 256;

  // Writes the d + 1 partial sums of a uniform composition. Bars go one by one among `total` stars,
  // each into a uniform one of the gaps between the stars and bars so far.
  static void compose(const Pack<Real>& total, std::size_t d, Generator& generator, Real* sums) {
    Pack<Real>(0.0).store(sums);
    generator.fill({sums + kStride, (d - 1) * kStride});
    const auto below = [](Real word, Real gaps)
                           DPCHISQ_INLINE { return floor(uniform(as_word(word)) * gaps); };
    for (std::size_t bars = 1; bars < d; ++bars) {
      // The stars before the new bar, were it the j-th, for j from 1 up.
      Pack<Real> stars = each(below, Pack<Real>::at(sums + bars * kStride),
                              total + Pack<Real>(static_cast<double>(bars)));
      Pack<Real> before(0.0);
      for (std::size_t j = 1; j < bars; ++j) {
        const Pack<Real> old = Pack<Real>::at(sums + j * kStride);
        min(max(stars, before), old).store(sums + j * kStride);
        before = old;
        stars = stars - Pack<Real>(1.0);
      }
      max(stars, before).store(sums + bars * kStride);
    }
    total.store(sums + d * kStride);
  }

  std::vector<Tile> noise_;
  Reals bars_;
};

}  // namespace dpchisq::DPCHISQ_ISA
