// Projection of one long row, with the vectors running along it.
//
// Each of Michelot's passes reads the whole row. To need only one, theta is first bracketed from a
// sample, as in Floyd and Rivest's selection (1975); that pass sums what lies above the bracket and
// keeps what lies inside it. If the bracket misses, the plain iteration runs.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <optional>
#include <span>

#include "simd/vector.hpp"

namespace dpchisq::DPCHISQ_ISA {

class LongRowProjector {
 public:
  // False if a value is not finite.
  bool run(std::span<const double> w, double total, double* out) {
    std::optional<Cut> cut = w.size() >= 8 * kSample ? bracketed(w, total) : std::nullopt;
    if (!cut) cut = iterate(w, total, {});
    if (!std::isfinite(cut->theta)) return false;
    const Real origin(cut->origin);
    const Real theta(cut->theta);
    std::size_t i = 0;
    for (; i + kLanes <= w.size(); i += kLanes) {
      max((Real::load_unaligned(&w[i]) - origin) - theta, Real(0.0)).store_unaligned(out + i);
    }
    for (; i < w.size(); ++i) out[i] = std::max((w[i] - cut->origin) - cut->theta, 0.0);
    return true;
  }

 private:
  static constexpr std::size_t kSample = 4096;
  static constexpr double kLowest = std::numeric_limits<double>::lowest();

  // The threshold is origin + theta; the two are kept apart for accuracy.
  struct Cut {
    double origin;
    double theta;
  };

  // Values known to stay positive: how many, and their sum measured from `origin`.
  struct Above {
    double origin = 0;
    double count = 0;
    double sum = 0;
  };

  // Calls body(vector) along the row, with `fill` in the lanes past its end.
  template <class Body>
  XSIMD_INLINE static void sweep(std::span<const double> w, double fill, Body body) {
    std::size_t i = 0;
    for (; i + kLanes <= w.size(); i += kLanes) body(Real::load_unaligned(&w[i]));
    if (i < w.size()) body(load_partial(&w[i], w.size() - i, fill));
  }

  static Cut iterate(std::span<const double> w, double total, Above known) {
    double theta = kLowest;
    if (known.count == 0) {
      Real largest(kLowest);
      Real poison(0.0);
      sweep(w, kLowest, [&](Real x) {
        largest = max(largest, x);
        poison += x * 0.0;
      });
      known.origin = reduce_max(largest);
      theta = reduce_add(poison) - total;
      if (!std::isfinite(theta)) return {.origin = 0, .theta = theta};
    }
    for (double active = std::numeric_limits<double>::infinity();;) {
      Real sum(0.0);
      Real count(0.0);
      sweep(w, -std::numeric_limits<double>::infinity(), [&](Real x) {
        const Mask above = x - known.origin >= theta;
        sum += keep(above, x - known.origin);
        count += keep(above, Real(1.0));
      });
      const double now = known.count + reduce_add(count);
      theta = std::max(theta, (known.sum + reduce_add(sum) - total) / now);
      if (now >= active) return {.origin = known.origin, .theta = theta};
      active = now;
    }
  }

  std::optional<Cut> bracketed(std::span<const double> w, double total) {
    // Runs of eight use whole cache lines; the multiplier scatters them out of step with patterns.
    constexpr std::size_t kRun = 8;
    const std::size_t spacing = w.size() / (kSample / kRun);
    kept_.resize(kSample);
    for (std::size_t i = 0; i < kSample / kRun; ++i) {
      const std::size_t start = i * spacing + (i * 2654435761U) % (spacing - kRun);
      std::copy_n(&w[start], kRun, &kept_[i * kRun]);
    }
    const double fraction = static_cast<double>(kSample) / static_cast<double>(w.size());
    const Cut guess = iterate(kept_, total * fraction, {});
    const double centre = guess.origin + guess.theta;
    double active = 0;
    double squares = 0;
    for (const double x : kept_) {
      const double part = std::max(x - centre, 0.0);
      active += part > 0 ? 1 : 0;
      squares += part * part;
    }
    if (active < 32) return std::nullopt;
    const double mean_square = total * fraction * total * fraction / kSample;
    const double reach = 3.5 * std::sqrt(std::max(squares - mean_square, 0.0)) / active;
    const double low = centre - reach;
    const double high = centre + reach;

    kept_.clear();
    Real sum(0.0);
    Real count(0.0);
    constexpr std::size_t kChunk = 512;
    std::array<double, kChunk + kLanes> inside{};
    for (std::size_t first = 0; first < w.size(); first += kChunk) {
      std::size_t used = 0;
      sweep(w.subspan(first, std::min(kChunk, w.size() - first)), kLowest, [&](Real x) {
        const Mask above = x > high;
        sum += fma(x, Real(0.0), keep(above, x - high));  // The product is NaN unless x is finite.
        count += keep(above, Real(1.0));
        used += store_where((x >= low) & ~above, x, &inside[used]);
      });
      kept_.insert(kept_.end(), inside.begin(), inside.begin() + static_cast<std::ptrdiff_t>(used));
    }
    const Above known{.origin = high, .count = reduce_add(count), .sum = reduce_add(sum)};
    if (known.count == 0 || !(known.sum <= total)) return std::nullopt;
    const Cut cut = iterate(kept_, total, known);
    return cut.theta >= low - high ? std::optional(cut) : std::nullopt;
  }

  std::vector<double> kept_;
};

}  // namespace dpchisq::DPCHISQ_ISA
