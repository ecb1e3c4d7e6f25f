// xoshiro256++ (Blackman and Vigna 2021), one stream in each lane, and the basic variates.
// It is for simulation only: release noise comes from OpenDP.
#pragma once

#include <array>
#include <span>

#include "sampling/seed.hpp"
#include "simd/elementary.hpp"

namespace dpchisq::DPCHISQ_ISA {

class Generator {
 public:
  // Each (seed, table, tile) has its own streams, so results do not depend on who computes what.
  Generator(Seed seed, std::uint64_t table, std::uint64_t tile) {
    const std::uint64_t first = mix(seed[0] + kGolden * table);
    const std::uint64_t second = mix(seed[1] + kGolden * tile + first);
    std::array<std::uint64_t, 4 * kLanes> words{};
    for (std::size_t i = 0; i < words.size(); ++i) words[i] = mix((first + kGolden * i) ^ second);
    a_ = Word::load_unaligned(words.data());
    b_ = Word::load_unaligned(&words[kLanes]);
    c_ = Word::load_unaligned(&words[2 * kLanes]);
    d_ = Word::load_unaligned(&words[3 * kLanes]);
  }

  XSIMD_INLINE Word next() {
    const Word result = rotate_left<23>(a_ + d_) + a_;
    const Word shifted = b_ << 17;
    const Word db = d_ ^ b_;
    b_ = exclusive_or(c_, a_, b_);
    c_ = exclusive_or(c_, a_, shifted);
    a_ = a_ ^ db;
    d_ = rotate_left<45>(db);
    return result;
  }

 private:
  static constexpr std::uint64_t kGolden = 0x9E3779B97F4A7C15;

  // The output function of SplitMix64.
  static std::uint64_t mix(std::uint64_t x) {
    x = (x ^ (x >> 30U)) * 0xBF58476D1CE4E5B9;
    x = (x ^ (x >> 27U)) * 0x94D049BB133111EB;
    return x ^ (x >> 31U);
  }

  Word a_, b_, c_, d_;
};

// The low 52 bits make a uniform variate, which leaves the top bit free for a sign.
XSIMD_INLINE Real between_one_and_two(Word word) {
  return as_real((word & Word((std::uint64_t{1} << 52U) - 1)) | as_word(Real(1.0)));
}

// Uniform on the midpoints of 2^52 equal parts of (0, 1).
XSIMD_INLINE Real uniform(Word word) { return between_one_and_two(word) - (1.0 - 0x1p-53); }

XSIMD_INLINE Real with_random_sign(Real x, Word word) {
  return as_real(as_word(x) ^ (word & as_word(Real(-0.0))));
}

// out[v] = shape(log(u), word) for fresh words. Drawing and shaping are separate loops, since
// short loops overlap better in the processor; the generator is copied to keep it in registers.
template <class Shape>
void fill_from_logs(Generator& generator, std::span<Real> out, Shape shape) {
  Generator local = generator;
  for (Real& x : out) x = as_real(local.next());
  generator = local;
  interleaved(
      out.size(),
      [&](std::size_t v) DPCHISQ_INLINE {
        const Word word = as_word(out[v]);
        return shape(positive_log(uniform(word)), word);
      },
      [&](std::size_t v, Real x) { out[v] = x; });
}

// Standard normal variates by the Box-Muller transform. The angle covers one quadrant and each
// coordinate gets its own sign. `out` must have room for an even number of vectors.
inline void fill_normal(Generator& generator, Real* out, std::size_t vectors) {
  const std::size_t pairs = (vectors + 1) / 2;
  fill_from_logs(generator, {out, pairs},
                 [](Real log_u, Word /*word*/) { return positive_sqrt(-log_u); });
  Generator local = generator;
  interleaved(
      pairs,
      [&](std::size_t v) DPCHISQ_INLINE {
        const Word word = local.next();
        const auto [cos, sin] = quarter_turn(between_one_and_two(word) - 1.5);
        return Direction{.cos = with_random_sign(out[v] * (cos + sin), word),
                         .sin = with_random_sign(out[v] * (cos - sin), word + word)};
      },
      [&](std::size_t v, Direction point) {
        out[v] = point.cos;
        out[pairs + v] = point.sin;
      });
  generator = local;
}

}  // namespace dpchisq::DPCHISQ_ISA
