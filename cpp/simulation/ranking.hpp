// Compares a statistic with its Monte Carlo replicates.
#pragma once

#include <cstddef>
#include <span>
#include <utility>
#include <vector>

namespace dpchisq {

// The least replicate that counts as reaching `statistic`. Equal tables can give statistics that
// differ by rounding, and such ties must count toward the p-value.
inline double tie_threshold(double statistic) {
  return statistic * (statistic < 0 ? 1 + 1e-10 : 1 - 1e-10) - 1e-13;
}

// The value of the given rank from the top, the largest having rank 1.
double from_the_top(std::span<const double> values, std::size_t rank, std::vector<double>& scratch);

// Inlined into each instruction set's kernels, where it vectorises.
inline std::size_t count_from(std::span<const double> values, double threshold) {
  std::size_t count = 0;
  for (const double value : values) count += value >= threshold ? 1 : 0;
  return count;
}

// How many replicates reach the statistic, and the replicate of the given rank from the top.
// If any replicate is infinite the test is void: all count as reaching, and the value is infinite.
using Standing = std::pair<std::size_t, double>;
Standing standing_among(std::span<const double> replicates, double statistic, std::size_t rank);

}  // namespace dpchisq
