// A test statistic, and the tables that it reads. Tables are row-major.
#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

namespace dpchisq {

enum class Statistic : std::uint8_t {
  kPearson,
  kProjected,
  // Pearson's for independence, but infinite where a projected cell is under 5.
  kRuleOfFive
};

// A group is a multinomial sample with its own size and noise. The groups share the cells equally.
struct Design {
  std::string hypothesis;  // A name in registry.hpp.
  Statistic statistic;
  std::vector<std::size_t> shape;
  std::vector<std::vector<double>> constants;  // Whatever else the hypothesis needs.
  std::vector<double> variance;                // Of the noise, for each group.
  // 1 or -1 for the alternative that the first cell is large or small; 0 for two sides.
  double direction = 0;

  [[nodiscard]] std::size_t rows() const { return shape.front(); }
  [[nodiscard]] std::size_t columns() const { return shape.back(); }
  [[nodiscard]] std::size_t groups() const { return variance.size(); }

  [[nodiscard]] std::size_t cells() const {
    std::size_t product = 1;
    for (const std::size_t length : shape) product *= length;
    return product;
  }

  [[nodiscard]] bool is_two_way() const { return shape.size() == 2 && rows() > 1 && columns() > 1; }
};

// Arguments are validated in Python; checks in the core only keep memory safe.
inline void require(bool sizes_agree) {
  if (!sizes_agree) throw std::invalid_argument("dpchisq._core: array sizes do not agree");
}

}  // namespace dpchisq
