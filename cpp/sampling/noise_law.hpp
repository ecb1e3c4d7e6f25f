// A noise law as the simulator needs it.
#pragma once

#include <cstdint>
#include <vector>

namespace dpchisq {

enum class NoiseKind : std::uint8_t {
  kNone,
  kLaplace,
  kGaussian,
  kDiscreteLaplace,
  kDiscreteGaussian,
  kZeroSumLaplace
};

// Walker's alias table, whose size is a power of two. An entry holds a threshold in its high 48
// bits and the other outcome in its low 16.
using AliasTable = std::vector<std::uint64_t>;
inline constexpr int kAliasBits = 16;

struct NoiseLaw {
  NoiseLaw(NoiseKind noise_kind, double noise_scale, std::size_t table_cells);

  NoiseKind kind;
  double scale;
  std::size_t cells;
  // For discrete Laplace noise, what is added to an exponential variate before its floor is taken.
  double shift = 0;
  // For a narrow discrete Gaussian, its law from -size/2 to size/2 - 1. For zero-sum noise, the law
  // of the total of zero_sum.hpp, less so many geometric variates.
  AliasTable alias;
  std::size_t geometric_terms = 0;
};

}  // namespace dpchisq
