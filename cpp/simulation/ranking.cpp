#include "simulation/ranking.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <limits>

namespace dpchisq {
namespace {

constexpr double kLowest = -std::numeric_limits<double>::infinity();

// Keeps the few largest in order, with no branch to mispredict.
template <std::size_t kKept>
double by_insertion(std::span<const double> values, std::size_t rank) {
  std::array<double, kKept> top{};
  top.fill(kLowest);
  for (double value : values) {
    for (double& kept : top) {
      const double larger = kept > value ? kept : value;
      value = kept < value ? kept : value;
      kept = larger;
    }
  }
  return top.at(rank - 1);
}

double by_selection(std::span<double> values, std::size_t rank) {
  const auto wanted = values.begin() + static_cast<std::ptrdiff_t>(rank - 1);
  std::nth_element(values.begin(), wanted, values.end(), std::greater<>());
  return *wanted;
}

}  // namespace

double from_the_top(std::span<const double> values, std::size_t rank,
                    std::vector<double>& scratch) {
  if (rank <= 2) return by_insertion<2>(values, rank);
  if (rank <= 5) return by_insertion<5>(values, rank);

  // The values are in random order, so the first sixteenth gives a cut that is almost surely just
  // below the answer, and only the values above it need selecting.
  const std::size_t sampled = values.size() / 16;
  const double expected = static_cast<double>(rank) / 16;
  const auto sample_rank = static_cast<std::size_t>(expected + 3 * std::sqrt(expected)) + 2;
  if (sample_rank < sampled / 2) {
    scratch.assign(values.begin(), values.begin() + static_cast<std::ptrdiff_t>(sampled));
    const double cut = by_selection(scratch, sample_rank);
    const std::size_t room = 32 * sample_rank;
    scratch.resize(room + 1);
    std::size_t kept = 0;
    for (const double value : values) {
      scratch[kept] = value;
      kept += value >= cut ? 1 : 0;
      if (kept == room) break;
    }
    if (kept >= rank && kept < room) return by_selection({scratch.data(), kept}, rank);
  }
  scratch.assign(values.begin(), values.end());
  return by_selection(scratch, rank);
}

Standing standing_among(std::span<const double> replicates, double statistic, std::size_t rank) {
  if (std::find(replicates.begin(), replicates.end(), -kLowest) != replicates.end()) {
    return {replicates.size(), -kLowest};
  }
  std::vector<double> scratch;
  return {count_from(replicates, tie_threshold(statistic)),
          from_the_top(replicates, rank, scratch)};
}

}  // namespace dpchisq
