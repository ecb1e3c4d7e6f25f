// Exponential variates from 32 bits each, and the noise that is made of them.
//
// The top bit of a lane is a sign, and the other 31 start a uniform variate. Where those are too
// few, far in the tail or near a jump of whole-number noise, the lane draws more and is settled in
// double precision. So no tail is cut off or coarse, and whole-number noise has its exact law.
#pragma once

#include <cmath>

#include "sampling/generator.hpp"
#include "sampling/open_lanes.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Above this scale, so many whole numbers are in doubt that double precision is faster.
inline constexpr double kMostScreenedScale = 2048;

// Each method works on `vectors` of the tile, a multiple of kStride.
class Exponentials {
 public:
  void draw_bits(Generator& generator, std::size_t vectors) { generator.fill(bits_, vectors); }
  std::int32_t* bits() { return lanes(bits_.data()); }

  // Laplace variates of scale log2(e).
  DPCHISQ_APART void laplace(Generator& generator, std::size_t vectors, SingleTile& out) {
    Single deepest(0.0F);
    for (std::size_t v = 0; v < vectors; v += kStride) {
      const BitsPack bits = BitsPack::at(&bits_[v]);
      const Singles size = depth(bits);
      deepest = max(deepest, max(max(size.a, size.b), max(size.c, size.d)));
      with_sign_of(size, bits).store(&out[v]);
    }
    if (any(deepest > kDeep)) mend_tails(generator, vectors, out);
  }

  // The floor of shift + scale E, for a standard exponential E, with a random sign or none.
  template <bool kSigned>
  DPCHISQ_APART void floors(Generator& generator, double scale, double shift, std::size_t vectors,
                            SingleTile& out) {
    // The error of E is within C + D E: from the logarithm, the undrawn bits and all rounding.
    constexpr double kErrorC = 6e-7;
    constexpr double kErrorD = 4e-7;
    const Singles slope = all_singles(scale * std::numbers::ln2), height = all_singles(shift - 0.5);
    const Singles growth = all_singles(kErrorD * scale * std::numbers::ln2);
    const Single room(static_cast<float>(0.5 - kErrorC * scale - 2e-7));
    for (std::size_t v = 0; v < vectors; v += kStride)
      depth(BitsPack::at(&bits_[v])).store(&out[v]);
    for (std::size_t v = 0; v < vectors; ++v) {
      const Single x = fma(out[v], slope.a, height.a);
      const Single whole = nearbyint(x);
      open_.mark(v, (fma(out[v], growth.a, abs(x - whole)) > room) | (out[v] > kDeep));
      out[v] = kSigned ? abs(whole) ^ as_single(bits_[v] & Bits(~kLowBits)) : whole;
    }
    open_.for_each(vectors, [&](std::size_t lane) {
      const double whole = std::floor(shift + scale * settled(generator, lane));
      lanes(out.data())[lane] = static_cast<float>(kSigned && bits()[lane] < 0 ? -whole : whole);
    });
  }

  // Standard normal variates, from twice `pairs_for(vectors)` of bits.
  DPCHISQ_APART void normals(Generator& generator, std::size_t vectors, SingleTile& out) {
    const std::size_t half = pairs_for(vectors);
    laplace(generator, half, out);
    for (std::size_t v = 0; v < half; v += kStride) {
      const Singles root = with_sign_of(sqrt(abs(Singles::at(&out[v]))), BitsPack::at(&bits_[v]));
      turn(root, BitsPack::at(&bits_[half + v]), &out[v], &out[half + v]);
    }
  }

 private:
  // Deeper than this, fewer than 19 of the drawn bits are significant.
  static constexpr float kDeep = 12.0F;

  // -log2 of the uniform variate.
  XSIMD_INLINE static Singles depth(const BitsPack& bits) { return negative_log2(uniform(bits)); }

  // The lane's standard exponential variate in full. It has no bound: the law has no memory, so a
  // run of zero bits only starts it afresh further out.
  double settled(Generator& generator, std::size_t lane) {
    double passed = 0;
    double leading = bits()[lane] & kLowBits;
    while (leading == 0) {
      passed += 31 * std::numbers::ln2;
      leading = std::floor(generator.spare_uniform() * 0x1p31);
    }
    return passed - std::log((leading + generator.spare_uniform()) * 0x1p-31);
  }

  void mend_tails(Generator& generator, std::size_t vectors, SingleTile& out) {
    for (std::size_t v = 0; v < vectors; ++v) open_.mark(v, abs(out[v]) > kDeep);
    open_.for_each(vectors, [&](std::size_t lane) {
      float& x = lanes(out.data())[lane];
      x = std::copysign(static_cast<float>(settled(generator, lane) * std::numbers::log2e), x);
    });
  }

  BitsTile bits_{};
  OpenLanes open_;
};

}  // namespace dpchisq::DPCHISQ_ISA
