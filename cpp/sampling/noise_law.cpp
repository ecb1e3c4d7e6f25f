#include "sampling/noise_law.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace dpchisq {
namespace {

// From this scale up, a rounded normal variate is a discrete Gaussian to double precision.
constexpr double kWidestTabulated = 2048;

// The mass beyond this many standard deviations is below 2^-64.
constexpr double kReach = 9.2;

// Vose's construction (1991), for masses of any scale.
AliasTable alias_table(std::vector<double> mass) {
  const std::size_t size = std::bit_ceil(mass.size());
  mass.resize(size);
  const double mean = std::accumulate(mass.begin(), mass.end(), 0.0) / static_cast<double>(size);
  std::vector<std::size_t> light;
  std::vector<std::size_t> heavy;
  std::vector<std::uint64_t> table(size);
  for (std::size_t i = 0; i < size; ++i) {
    mass[i] /= mean;
    table[i] = i;
    (mass[i] < 1 ? light : heavy).push_back(i);
  }
  while (!light.empty() && !heavy.empty()) {
    const std::size_t low = light.back();
    const std::size_t high = heavy.back();
    light.pop_back();
    const auto threshold = static_cast<std::uint64_t>(std::max(mass[low], 0.0) * 0x1p48);
    table[low] = (threshold << kAliasBits) | high;
    mass[high] -= 1 - mass[low];
    if (mass[high] < 1) {
      heavy.pop_back();
      light.push_back(high);
    }
  }
  return table;
}

AliasTable discrete_gaussian_alias(double scale) {
  const std::size_t half = std::bit_ceil(static_cast<std::size_t>(kReach * scale) + 2);
  std::vector<double> mass(2 * half);
  for (std::size_t i = 0; i < mass.size(); ++i) {
    const double x = (static_cast<double>(i) - static_cast<double>(half)) / scale;
    mass[i] = std::exp(-0.5 * x * x);
  }
  return alias_table(std::move(mass));
}

// A log-concave law on 0, 1, ... from each mass over the one before, down to masses under 2^-64 of
// the mode's. Those before the mode are left at 1, so that nothing overflows. Empty if that takes
// over `most` values.
template <class Ratio>
std::vector<double> masses_from_ratios(Ratio ratio, std::size_t most) {
  std::vector<double> mass{1.0};
  while (mass.size() <= most) {
    const double step = ratio(static_cast<double>(mass.size()));
    if (step < 1 && mass.back() * step < 0x1p-64) return mass;
    mass.push_back(mass.back() * std::min(step, 1.0));
  }
  return {};
}

template <class Ratio>
AliasTable log_concave_alias(Ratio ratio, std::size_t most) {
  std::vector<double> mass = masses_from_ratios(ratio, most);
  if (mass.empty()) return {};
  for (std::size_t k = mass.size() - 1; k > 0; --k) {
    const double step = ratio(static_cast<double>(k));
    if (step > 1) mass[k - 1] = mass[k] / step;
  }
  return alias_table(std::move(mass));
}

// A table of the whole total is the faster, unless it would take long to make.
void tabulate_zero_sum(NoiseLaw& law) {
  constexpr std::size_t kLongestTable = 4096;
  const auto d = static_cast<double>(law.cells);
  const double x = std::exp(-2 / law.scale);
  const auto square = [](double y) { return y * y; };
  law.alias =
      log_concave_alias([&](double m) { return x * square((m + d - 1) / m); }, kLongestTable);
  if (!law.alias.empty()) return;
  law.alias = log_concave_alias([&](double k) { return x * square((d - k) / k); }, law.cells);
  law.geometric_terms = 2 * law.cells - 1;
}

}  // namespace

NoiseLaw::NoiseLaw(NoiseKind noise_kind, double noise_scale, std::size_t table_cells)
    : kind(noise_kind), scale(noise_scale), cells(table_cells) {
  // P(|X| >= k) = 2 t^k / (1 + t) with t = exp(-1 / scale), so |X| is the floor of a shifted
  // exponential variate.
  if (kind == NoiseKind::kDiscreteLaplace) shift = -scale * std::log1p(std::expm1(-1 / scale) / 2);
  if (kind == NoiseKind::kDiscreteGaussian && scale < kWidestTabulated) {
    alias = discrete_gaussian_alias(scale);
  }
  if (kind == NoiseKind::kZeroSumLaplace) {
    if (cells < 2 || cells > std::size_t{1} << kAliasBits) {
      throw std::invalid_argument("dpchisq._core: zero-sum noise cannot have this many cells");
    }
    tabulate_zero_sum(*this);
  }
}

}  // namespace dpchisq
