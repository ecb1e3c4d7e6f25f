// Projects each row of a matrix onto the simplex scaled to its total.
#pragma once

#include <array>
#include <atomic>

#include "projection/lanes.hpp"
#include "projection/long_row.hpp"
#include "threads/parallel.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Rows up to this length go one to a lane. Longer ones fill vectors well enough on their own.
inline constexpr std::size_t kLongestShortRow = 64;

// Projects a vector's worth of rows. `row` is scratch space of their length.
template <class Row>
XSIMD_INLINE Real project_lanes(const double* w, Real total, Row& row, double* out) {
  load_columns(w, row);
  const Projection projection(row, total);
  for (Real& x : row) x = projection(x);
  store_columns(row, out);
  return projection.excess();
}

template <class Row>
bool project_short_rows(std::span<const double> w, std::span<const double> totals, Row row,
                        double* out) {
  const std::size_t step = kLanes * row.size();
  const auto totals_from = [&](std::size_t first) {
    return totals.size() == 1 ? Real(totals[0])
                              : load_partial(&totals[first], totals.size() - first, 1.0);
  };
  Real poison(0.0);
  std::size_t first = 0;
  std::size_t i = 0;
  for (; i + step <= w.size(); i += step, first += kLanes) {
    poison += 0.0 * project_lanes(&w[i], totals_from(first), row, out + i);
  }
  if (i < w.size()) {
    std::vector<double> padded(step);
    copy_all(w.subspan(i), padded.begin());
    poison += 0.0 * project_lanes(padded.data(), totals_from(first), row, padded.data());
    std::copy_n(padded.begin(), w.size() - i, out + i);
  }
  return reduce_add(poison) == 0;
}

inline bool project_rows(std::span<const double> w, std::size_t length,
                         std::span<const double> totals, double* out) {
  if (length == 4) return project_short_rows(w, totals, std::array<Real, 4>{}, out);
  if (length <= kLongestShortRow) return project_short_rows(w, totals, Reals(length), out);
  LongRowProjector projector;
  for (std::size_t row = 0; row * length < w.size(); ++row) {
    const double total = totals[totals.size() == 1 ? 0 : row];
    if (!projector.run(w.subspan(row * length, length), total, out + row * length)) return false;
  }
  return true;
}

// `totals` has one value, or one for each row. Returns false if a value of `w` is not finite.
inline bool project(std::span<const double> w, std::size_t length, std::span<const double> totals,
                    std::span<double> out, const Execution& execution) {
  std::atomic<bool> finite{true};
  const std::size_t grain =
      length <= kLongestShortRow ? kLanes * grain_for(kLanes * length) : grain_for(length);
  for_ranges(w.size() / length, grain, execution,
             [&](Tasks& /*tasks*/, std::size_t begin, std::size_t end) {
               const auto rows = w.subspan(begin * length, (end - begin) * length);
               const auto own = totals.size() == 1 ? totals : totals.subspan(begin, end - begin);
               if (!project_rows(rows, length, own, &out[begin * length])) finite = false;
             });
  return finite;
}

}  // namespace dpchisq::DPCHISQ_ISA
