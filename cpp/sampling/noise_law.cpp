#include "sampling/noise_law.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

namespace dpchisq {
namespace {

// From this scale up, a rounded normal variate is a discrete Gaussian to double precision.
constexpr double kWidestTabulated = 2048;

// The mass beyond this many standard deviations is below 2^-64.
constexpr double kReach = 9.2;

// Vose's construction (1991).
std::vector<std::uint64_t> discrete_gaussian_alias(double scale) {
  const std::size_t half = std::bit_ceil(static_cast<std::size_t>(kReach * scale) + 2);
  const std::size_t size = 2 * half;
  std::vector<double> mass(size);
  for (std::size_t i = 0; i < size; ++i) {
    const double x = (static_cast<double>(i) - static_cast<double>(half)) / scale;
    mass[i] = std::exp(-0.5 * x * x);
  }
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
    table[low] = (threshold << NoiseLaw::kAliasBits) | high;
    mass[high] -= 1 - mass[low];
    if (mass[high] < 1) {
      heavy.pop_back();
      light.push_back(high);
    }
  }
  return table;
}

}  // namespace

NoiseLaw::NoiseLaw(NoiseKind noise_kind, double noise_scale, double noise_variance)
    : kind(noise_kind), scale(noise_scale), variance(noise_variance) {
  if (kind == NoiseKind::kDiscreteGaussian && scale < kWidestTabulated) {
    alias = discrete_gaussian_alias(scale);
  }
}

}  // namespace dpchisq
