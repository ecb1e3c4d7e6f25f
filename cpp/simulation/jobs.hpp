// What the simulation kernels are asked to do. Tables are row-major.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "sampling/seed.hpp"
#include "simulation/publication.hpp"
#include "statistics/contrast.hpp"
#include "statistics/design.hpp"

namespace dpchisq {

// A statistic, and how its replicates are published.
struct Model {
  Design design;
  std::vector<Publication> publications;  // One for each group.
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
  std::span<const double> p;  // The cells of each table's null, or of one null for all.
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

// A lower and an upper confidence bound for each table. A rate has one row, and a contrast two.
struct IntervalJob {
  Contrast contrast;
  std::span<const double> rows;  // Events and people.
  // For each row, a sample of the noise in its events and then in its people: whole tiles of each.
  std::span<const double> noise;
  std::span<const double> noise_moments;  // For each row, as NoisyRow has them.
  std::span<const double> estimate;
  double least;
  double most;
  double tail;
  Seed seed;
  std::span<double> bounds;
};

}  // namespace dpchisq
