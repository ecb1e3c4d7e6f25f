// The score for a rate, or for the difference, ratio or odds ratio of two, from noisy counts.
//
// A row has x events among m people, both perhaps noisy. At its true rate p, x - p m has mean zero
// whatever m is, as in Fieller's (1954) interval. The rows' rates are fitted under the hypothesised
// contrast, and the score is the combination of the two that is normal to that constraint. Without
// noise it is the score of Wilson (1927), or of Miettinen and Nurminen (1985).
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

namespace dpchisq {

enum class Contrast : std::uint8_t { kRate, kDifference, kRatio, kOddsRatio };

struct NoisyRow {
  double events;
  double people;
  // Of the noise in the two.
  double events_variance;
  double covariance;
  double people_variance;

  [[nodiscard]] double size() const { return std::max(people, 1.0); }

  [[nodiscard]] double noise_at(double p) const {
    return std::max(events_variance - p * (2 * covariance - p * people_variance), 0.0);
  }

  // The derivative of a binomial log likelihood whose counts are padded to have the noise's
  // variance.
  [[nodiscard]] double slope(double p) const {
    const double m = size();
    const double v = noise_at(std::clamp(events / m, 0.0, 1.0));
    const double pad = v * (m + 4 * v) / (m + 2 * v) + 1e-12;
    return m * (std::max(events + pad, 0.0) / (m * p + pad) -
                std::max(people - events + pad, 0.0) / (m * (1 - p) + pad));
  }
};

// The score is the sum over the rows of weight (x - rate m).
struct Score {
  std::array<double, 2> rate{};
  std::array<double, 2> weight{};
  double value = 0;
  double sd = 0;
};

// For ratios, theta is the logarithm.
inline Score score_at(Contrast contrast, const std::array<NoisyRow, 2>& rows, double theta) {
  const double ratio = std::exp(theta);
  // The first row's rate, and its derivative in the second's.
  const auto first = [&](double p) -> std::array<double, 2> {
    if (contrast == Contrast::kDifference) return {p + theta, 1};
    if (contrast == Contrast::kRatio) return {p * ratio, ratio};
    const double scale = 1 / (1 - p + p * ratio);
    return {p * ratio * scale, ratio * scale * scale};
  };
  Score score{.rate = {theta, 0}, .weight = {1, 0}};
  if (contrast != Contrast::kRate) {
    double low = contrast == Contrast::kDifference ? std::max(-theta, 0.0) : 0;
    double high = 1;
    if (contrast == Contrast::kDifference) high = std::min(1 - theta, 1.0);
    if (contrast == Contrast::kRatio) high = std::min(1 / ratio, 1.0);
    for (int step = 0; step < 64 && high - low > 1e-7 * std::min(low, 1 - high); ++step) {
      const double middle = 0.5 * (low + high);
      const auto [p, derivative] = first(middle);
      (rows[0].slope(p) * derivative + rows[1].slope(middle) > 0 ? low : high) = middle;
    }
    const double second = 0.5 * (low + high);
    const auto [p, derivative] = first(second);
    score.rate = {std::clamp(p, 0.0, 1.0), second};
    score.weight = {1 / rows[0].size(), -derivative / rows[1].size()};
  }
  for (std::size_t i = 0; i < 2; ++i) {
    const double p = score.rate[i];
    score.value += score.weight[i] * (rows[i].events - p * rows[i].people);
    score.sd +=
        score.weight[i] * score.weight[i] * (rows[i].size() * p * (1 - p) + rows[i].noise_at(p));
  }
  score.sd = std::sqrt(score.sd);
  return score;
}

}  // namespace dpchisq
