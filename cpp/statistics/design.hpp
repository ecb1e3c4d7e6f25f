// A test statistic, and the tables that it reads. Tables are row-major.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

namespace dpchisq {

// Arguments are validated in Python; checks in the core only keep memory safe.
inline void require(bool sizes_agree) {
  if (!sizes_agree) throw std::invalid_argument("dpchisq._core: array sizes do not agree");
}

enum class Statistic : std::uint8_t {
  kPearson,
  kProjected,
  // Pearson's for independence, but infinite where a projected cell is under 5.
  kRuleOfFive,
  // The largest square of a standardised residual; see general.hpp.
  kLargestResidual,
  // The projected statistic where no class of weights has a mean under 0; see weighted.hpp.
  kBounded
};

// Which tables of means the null allows: mu = offset * exp(X beta). The columns of X need not be
// independent.
struct Model {
  std::vector<double> offset;  // Of each cell; empty for 1.
  // Whether each table has an offset of its own instead, which is then its null's probabilities.
  bool own_offsets = false;
  // X by rows: cell i has the columns and values from starts[i] to starts[i + 1].
  std::vector<std::size_t> starts;
  std::vector<std::size_t> columns;
  std::vector<double> values;
  // If scaling to each of these margins in turn fits the model, the place of every cell in each.
  // The last of several is the margin that the others share, which matters once one is raised.
  std::vector<std::vector<std::size_t>> margins;
  // No such margin is fitted with fewer people, so that every variance can be divided by.
  double least = 0;
  // So many last columns of X are not in the null. They are the directions in which the test looks,
  // and without any it looks in all.
  std::size_t tested = 0;
  // For the statistic of common_odds.hpp, the four cells of each stratum. For that of
  // contrast.hpp, the cells that it compares.
  std::vector<std::size_t> strata;

  [[nodiscard]] std::size_t parameters() const {
    return *std::max_element(columns.begin(), columns.end()) + 1;
  }

  void check(std::size_t cells) const {
    require(starts.size() == cells + 1 && starts.back() == columns.size());
    require(std::is_sorted(starts.begin(), starts.end()));
    require(!columns.empty() && values.size() == columns.size());
    require(tested < parameters() && strata.size() % 4 == 0);
    for (const std::size_t cell : strata) require(cell < cells);
    require(offset.empty() || offset.size() == cells);
    for (const auto& margin : margins) require(margin.size() == cells);
  }
};

// What was published. A group is a multinomial sample with its own size and noise, and the groups
// share the cells equally.
struct Observation {
  std::vector<bool> known;       // Whether each group's total is public.
  std::vector<double> variance;  // Of the noise in each cell; for a closed form, in each group.
  // If any cell can be hidden: it is when its value is under `under`, and its noisy count is then
  // at most `most`. If `least` is not negative, it is the true count that lies between those two.
  // A cell whose `most` is infinite is missing from every table.
  std::vector<double> under;
  std::vector<double> most;
  std::vector<double> least;
  // If there are any, the last axis holds classes of people with these survey weights, of which the
  // least above 0 is 1. The model is then of the weighted sums along that axis.
  std::vector<double> weights;
};

// Of a statistic that is released alone; see alone.hpp.
struct Alone {
  double tuning = 0;
  // It is released as floor(steps * value + offset) plus noise, and reported in this unit.
  double steps = 0;
  double offset = 0;
  double unit = 0;
  std::size_t columns = 0;
  // A real table's empty rows and columns lower its statistic. A null's do not, so that it stands
  // for every table with few categories in use.
  bool centres_empty = false;
};

struct Design {
  std::string evaluator;  // A name in registry.hpp.
  Statistic statistic;
  std::vector<std::size_t> shape;
  Model model;
  Observation observation;
  // 1 or -1 for the alternative that the first cell is large or small; 0 for two sides.
  double direction = 0;
  Alone alone;

  [[nodiscard]] std::size_t rows() const { return shape.front(); }
  [[nodiscard]] std::size_t columns() const { return shape.back(); }
  [[nodiscard]] std::size_t groups() const { return observation.known.size(); }

  [[nodiscard]] std::size_t cells() const {
    std::size_t product = 1;
    for (const std::size_t length : shape) product *= length;
    return product;
  }

  // As the closed forms need.
  [[nodiscard]] bool has_even_noise() const { return observation.variance.size() == groups(); }

  [[nodiscard]] bool is_two_way() const { return shape.size() == 2 && rows() > 1 && columns() > 1; }
};

}  // namespace dpchisq
