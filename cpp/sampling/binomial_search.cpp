#include "sampling/binomial_search.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace dpchisq {
namespace {

// The lower-tail case. Probabilities are kept relative to the mode's and normalised by their sum,
// so no factorial is needed, and the walk back starts from the small end for relative accuracy.
double search_lower_tail(double tail, double trials, double odds) {
  constexpr double kNegligible = 1e-17;
  const double mode = std::min(trials, std::floor((trials + 1) * odds / (1 + odds)));
  double total = 1;
  double weight = 1;
  double k = mode;
  while (weight > kNegligible) {
    weight *= (trials - k) * odds / (k + 1);
    total += weight;
    k += 1;
  }
  weight = 1;
  k = mode;
  while (k > 0 && weight > kNegligible * tail) {
    weight *= k / ((trials - k + 1) * odds);
    total += weight;
    k -= 1;
  }
  double sum = weight;
  while (sum < tail * total && k < trials) {
    weight *= (trials - k) * odds / (k + 1);
    sum += weight;
    k += 1;
  }
  return k;
}

}  // namespace

double binomial_from_zero(double level, double trials, double p, double log_q) {
  const double odds = p / (1 - p);
  double probability = std::exp(trials * log_q);
  double sum = probability;
  double k = 0;
  // Rounding can leave the sum short of a level near 1; then the probabilities run out.
  while (sum < level && k < trials && (probability > 1e-18 || k < trials * p)) {
    probability *= (trials - k) * odds / (k + 1);
    sum += probability;
    k += 1;
  }
  return k;
}

double binomial_search(double z, double trials, double p) {
  // Further up, a sum from zero would lose the upper tail's relative accuracy.
  if (z < 3.5 && trials * p < 300) {
    return binomial_from_zero(0.5 * std::erfc(-z / std::numbers::sqrt2), trials, p, std::log1p(-p));
  }
  const double tail = 0.5 * std::erfc(std::abs(z) / std::numbers::sqrt2);
  return z <= 0 ? search_lower_tail(tail, trials, p / (1 - p))
                : trials - search_lower_tail(tail, trials, (1 - p) / p);
}

}  // namespace dpchisq
