// Changes whose law depends on the true count: random rounding, and cell keys.
#pragma once

#include <cstdint>
#include <vector>

namespace dpchisq {

struct Keys {
  // One of the equally likely slots of Walker's alias method.
  struct Slot {
    double cut;
    std::int32_t under;  // The change if the rest of the uniform variate is under the cut.
    std::int32_t over;
  };

  double base = 0;  // For random rounding, which needs no table.
  // A row of `width` slots for each count. Larger counts cycle through the last `period` rows.
  std::vector<Slot> slots;
  std::size_t width = 0;
  std::size_t period = 1;

  [[nodiscard]] bool any() const { return base > 0 || width > 0; }
  [[nodiscard]] std::size_t rows() const { return width > 0 ? slots.size() / width : 0; }

  // `chances` has a row for each count, and a column for each of the changes.
  void tabulate(const std::vector<double>& chances, const std::vector<std::int32_t>& changes) {
    width = changes.size();
    for (std::size_t first = 0; first < chances.size(); first += width) {
      std::vector<std::size_t> light, heavy;
      for (std::size_t k = 0; k < width; ++k) {
        const double cut = chances[first + k] * static_cast<double>(width);
        slots.push_back({.cut = cut, .under = changes[k], .over = changes[k]});
        (cut < 1 ? light : heavy).push_back(first + k);
      }
      while (!light.empty() && !heavy.empty()) {
        Slot &taker = slots[light.back()], &giver = slots[heavy.back()];
        light.pop_back();
        taker.over = giver.under;
        giver.cut -= 1 - taker.cut;
        if (giver.cut >= 1) continue;
        light.push_back(heavy.back());
        heavy.pop_back();
      }
    }
  }
};

}  // namespace dpchisq
