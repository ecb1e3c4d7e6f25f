// What the simulation kernels are asked to do. Tables are row-major.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "sampling/noise_law.hpp"

namespace dpchisq {

using Seed = std::array<std::uint64_t, 2>;

enum class Hypothesis : std::uint8_t { kFit, kIndependence, kHomogeneity };

enum class Statistic : std::uint8_t {
  kPearson,
  kProjected,
  // Pearson's for independence, but infinite where a projected cell is under 5.
  kRuleOfFive
};

// A test statistic and the release it reads. A group is a multinomial sample of public size: each
// row for homogeneity, otherwise the whole table.
struct Design {
  Hypothesis hypothesis;
  Statistic statistic;
  std::size_t rows;
  std::size_t columns;
  std::vector<double> p0;       // Goodness of fit only.
  std::vector<NoiseLaw> noise;  // One for each group.

  [[nodiscard]] std::size_t cells() const { return rows * columns; }
  [[nodiscard]] std::size_t groups() const { return noise.size(); }

  // Fitted values for a table: both margins, the shared probabilities, or none.
  [[nodiscard]] std::size_t parameters() const {
    if (hypothesis == Hypothesis::kFit) return 0;
    return hypothesis == Hypothesis::kIndependence ? rows + columns : columns;
  }
};

// The size and the cell probabilities of each group.
struct Population {
  std::span<const double> n;
  std::span<const double> p;
};

// The statistic and the fitted parameters of given tables.
struct Observation {
  std::span<const double> tables;
  std::span<const double> n;
  std::span<double> statistic;
  std::span<double> parameters;
};

// Where each table's statistic falls among replicates drawn from its own fitted null.
struct RankingJob {
  std::span<const double> n;
  std::span<const double> parameters;
  std::span<const double> statistic;
  std::size_t replicates;
  // The test rejects when fewer than `rank` replicates reach the statistic.
  std::size_t rank;
  // Stop once the decision is certain. `reaching` is then partial and `critical` is not computed.
  bool stop_early;
  Seed seed;
  std::span<std::int64_t> reaching;
  // The replicate of that rank from the top; infinite if any replicate is.
  std::span<double> critical;
};

}  // namespace dpchisq
