// Parts of the sampler on their own, for the tests and the benchmarks.
#pragma once

#include "sampling/multinomial.hpp"

namespace dpchisq::DPCHISQ_ISA {

// The binomial variate that each normal variate gives.
inline void binomial_quantiles(std::span<const double> z, double trials, double p,
                               std::span<double> out) {
  const Real m(trials);
  for (std::size_t i = 0; i < z.size(); i += kLanes) {
    Real value = load_partial(&z[i], z.size() - i, 0.0);
    invert_binomial(&m, p, &value, kLanes);
    std::copy_n(lanes(&value), std::min(kLanes, z.size() - i), &out[i]);
  }
}

// The variate that each lane's 32 bits decide, or -1 where they leave it open.
inline void screen_binomial(std::span<const std::int32_t> bits, std::span<const double> trials,
                            double p, std::span<double> out) {
  BinomialScreen screen;
  Tile m{};
  Tile variates{};
  for (std::size_t start = 0; start < bits.size(); start += kTile) {
    const std::size_t count = std::min(kTile, bits.size() - start);
    std::copy_n(&bits[start], count, screen.bits());
    std::copy_n(&trials[start], count, lanes(m.data()));
    for (const std::size_t i : screen.screen(m.data(), p, variates)) lanes(variates.data())[i] = -1;
    std::copy_n(lanes(variates.data()), count, &out[start]);
  }
}

// Two random words and one logarithm for each cell: the least that a noisy cell can cost.
// Returns the mean of what it draws, an exponential plus a uniform variate.
inline double draw_floor(std::size_t cells, Seed seed) {
  Generator generator(seed, 0, 0);
  Tile tile{};
  Real sum(0.0);
  const std::size_t tiles = divide_up(cells, kTile);
  for (std::size_t i = 0; i < tiles; ++i) {
    fill_from_logs(generator, tile, [](Real log_u, Word /*word*/) { return log_u; });
    Generator local = generator;
    for (const Real& log_u : tile) sum += uniform(local.next()) - log_u;
    generator = local;
  }
  return reduce_add(sum) / static_cast<double>(tiles * kTile);
}

}  // namespace dpchisq::DPCHISQ_ISA
