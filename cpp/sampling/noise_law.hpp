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
  kDiscreteGaussian
};

struct NoiseLaw {
  // An alias entry holds a threshold in its high 48 bits and the other outcome in its low 16.
  static constexpr unsigned kAliasBits = 16;

  NoiseLaw(NoiseKind noise_kind, double noise_scale, double noise_variance);

  NoiseKind kind;
  double scale;
  double variance;
  // Walker's alias table of a narrow discrete Gaussian, over -size/2 to size/2 - 1. Its size is a
  // power of two. Empty for every other law.
  std::vector<std::uint64_t> alias;
};

}  // namespace dpchisq
