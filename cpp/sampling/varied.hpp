// Multinomial tables that each have their own size and probabilities, one in each lane.
//
// The cells are conditional binomials, by inversion as in binomial.hpp. A lane of small variance
// counts up from zero instead.
#pragma once

#include "sampling/binomial.hpp"
#include "simd/pack.hpp"
#include "threads/parallel.hpp"

namespace dpchisq::DPCHISQ_ISA {

class VariedSampler {
 public:
  // Adds the counts of up to a tile of tables to `out`, which holds them by rows, as does `p`.
  template <class Count>
  void add(std::span<const double> n, std::span<const double> p, Generator& generator,
           std::span<Count> out, Tasks& tasks) {
    constexpr std::size_t kCellsBetweenPolls = 4096;
    const std::size_t cells = p.size() / n.size();
    // Long tables go a few at a time, to stay in the cache.
    const std::size_t width = std::clamp(kHeldCells / cells / kLanes * kLanes, kLanes, kTile);
    for (std::size_t first = 0; first < n.size(); first += width) {
      const std::size_t count = std::min(width, n.size() - first), vectors = vectors_for(count);
      lay_out(n.subspan(first, count), p.subspan(first * cells, count * cells));
      for (std::size_t cell = 0; cell + 1 < cells; ++cell) {
        draw_cell(&shares_[cell * vectors], &later_[(cell + 1) * vectors], generator, vectors);
        if ((cell + 1) % kCellsBetweenPolls == 0) tasks.poll();
      }
      std::copy_n(left_.begin(), vectors, &shares_[(cells - 1) * vectors]);
      const double* counts = lanes(shares_.data());
      for (std::size_t i = 0; i < count; ++i) {
        Count* row = &out[(first + i) * cells];
        for (std::size_t j = 0; j < cells; ++j)
          row[j] += static_cast<Count>(counts[j * vectors * kLanes + i]);
      }
    }
  }

 private:
  static constexpr std::size_t kHeldCells = 8192;

  void lay_out(std::span<const double> n, std::span<const double> p) {
    const std::size_t cells = p.size() / n.size(), vectors = vectors_for(n.size());
    shares_.resize(cells * vectors);
    later_.resize(cells * vectors);
    double* shares = lanes(shares_.data());
    for (std::size_t i = 0; i < vectors * kLanes; ++i) {
      const std::size_t table = std::min(i, n.size() - 1);
      lanes(left_.data())[i] = n[table];
      for (std::size_t j = 0; j < cells; ++j)
        shares[j * vectors * kLanes + i] = p[table * cells + j];
    }
    for (std::size_t k = shares_.size(); k-- > 0;) {
      later_[k] = k + vectors < shares_.size() ? shares_[k] + later_[k + vectors] : shares_[k];
    }
  }

  // Replaces a cell's probabilities by its counts. The rarer of it and the later cells is drawn.
  void draw_cell(Real* shares, const Real* later, Generator& generator, std::size_t vectors) {
    Tile normal, chance, drawn, few;
    bool counting = false;
    std::array<std::uint8_t, kTile / kLanes> open{};
    fill_normal(generator, normal.data(), vectors);
    for (std::size_t v = 0; v < vectors; ++v) {
      chance[v] = min(shares[v], later[v]) / (shares[v] + later[v] + 1e-300);
    }
    for (std::size_t v = 0; v < vectors; ++v) {
      const Real p = chance[v];
      const Mask small = left_[v] * fnma(p, p, p) < kLeastSeriesVariance;
      const BinomialGuess guess = guess_binomial(QuantileSeries<Real>(p), normal[v], left_[v], p);
      drawn[v] = guess.value;
      open[v] = static_cast<std::uint8_t>((~(guess.certain | small)).mask());
      few[v] = select(small, left_[v], Real(-1.0));
      counting |= any(small);
    }
    if (counting) count_up(few, chance, generator, vectors, drawn);
    for (std::size_t v = 0; v < vectors; ++v) {
      for (unsigned rest = open[v]; rest != 0; rest &= rest - 1) {
        const auto i = static_cast<std::size_t>(std::countr_zero(rest));
        lanes(&drawn[v])[i] =
            binomial_search(lanes(&normal[v])[i], lanes(&left_[v])[i], lanes(&chance[v])[i]);
      }
      shares[v] = select(later[v] < shares[v], left_[v] - drawn[v], drawn[v]);
      left_[v] -= shares[v];
    }
  }

  // Draws the lanes in which m is not negative.
  DPCHISQ_APART static void count_up(Tile& m, Tile& p, Generator& generator, std::size_t vectors,
                                     Tile& drawn) {
    // The mean is under 16, so no uniform variate of 53 bits leads further.
    constexpr std::size_t kMost = 72;
    using Four = Pack<Real>;
    const std::size_t padded = (vectors + kStride - 1) / kStride * kStride;
    Tile levels, masses, counts;
    generator.fill({levels.data(), padded});
    for (std::size_t v = vectors; v < padded; ++v) m[v] = p[v] = Real(0.0);
    for (std::size_t v = 0; v < padded; ++v) masses[v] = log1p(-p[v]) * max(m[v], Real(0.0));
    for (std::size_t v = 0; v < padded; ++v) masses[v] = exp(masses[v]);
    const auto past = [](Real level) DPCHISQ_INLINE { return keep(level > 0.0, Real(1.0)); };
    for (std::size_t v = 0; v < padded; v += kStride) {
      const Four odds = Four::at(&p[v]) / (Four(1.0) - Four::at(&p[v]));
      Four level = each([](Real word) { return uniform(as_word(word)); }, Four::at(&levels[v]));
      Four mass = Four::at(&masses[v]), count(0.0), gain = Four::at(&m[v]) * odds;
      for (std::size_t k = 1; k <= kMost; ++k) {
        level = level - mass;
        if (!any(max(max(level.a, level.b), max(level.c, level.d)) > 0.0)) break;
        count = count + each(past, level);
        mass = mass * (gain * Four(1 / static_cast<double>(k)));
        gain = max(gain - odds, Four(0.0));
      }
      count.store(&counts[v]);
    }
    for (std::size_t v = 0; v < vectors; ++v)
      drawn[v] = select(m[v] < 0.0, drawn[v], min(counts[v], m[v]));
  }

  Tile left_{};
  Reals shares_;  // By cells.
  Reals later_;   // The same, summed over each cell and those after it.
};

}  // namespace dpchisq::DPCHISQ_ISA
