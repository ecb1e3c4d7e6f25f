// All that is done to a table's counts before they are published.
#pragma once

#include <limits>

#include "sampling/noise_law.hpp"

namespace dpchisq {

// So many independent variates of one law. For zero-sum noise, so many cells of the noised table.
struct NoiseTerm {
  std::size_t law;
  std::size_t repeats;
};

// In this order. Rounding takes a half to the even multiple.
struct Stages {
  static constexpr double kNone = -std::numeric_limits<double>::infinity();

  double round_terms_to = 0;  // If the cells are sums of cells that were rounded.
  double round_to = 0;
  double least = kNone;
  double threshold = kNone;
  double suppressed = 0;  // What stands for a count under the threshold.

  [[nodiscard]] bool any() const { return round_to > 0 || least > kNone || threshold > kNone; }
};

struct Publication {
  std::size_t cells;
  std::vector<NoiseLaw> laws;
  // The noise of cell i is the sum of the terms from starts[i] to starts[i + 1]. Without any, each
  // cell has one variate of the first law.
  std::vector<std::size_t> starts;
  std::vector<NoiseTerm> terms;
  Stages stages;

  [[nodiscard]] std::size_t variates() const {
    std::size_t count = starts.empty() ? cells : 0;
    for (const NoiseTerm& term : terms) count += term.repeats;
    return count;
  }

  // Calls visit(cell, law) for each variate of a table's noise.
  template <class Visitor>
  void for_each_variate(Visitor visit) const {
    for (std::size_t cell = 0; cell < cells; ++cell) {
      if (starts.empty()) {
        visit(cell, laws[0]);
        continue;
      }
      for (std::size_t t = starts[cell]; t < starts[cell + 1]; ++t) {
        for (std::size_t repeat = 0; repeat < terms[t].repeats; ++repeat) {
          visit(cell, laws[terms[t].law]);
        }
      }
    }
  }
};

}  // namespace dpchisq
