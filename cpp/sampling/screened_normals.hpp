// Normal variates in single precision, with a known error, that can be drawn further where needed.
#pragma once

#include "sampling/generator.hpp"
#include "sampling/open_lanes.hpp"

namespace dpchisq::DPCHISQ_ISA {

class ScreenedNormals {
 public:
  // Of a variate that is not NaN, from the fits, the undrawn bits and all rounding.
  // tests/core/test_binomial.py checks what is decided with this, at every distance from a jump.
  static constexpr double kError = 2.5e-6;

  // Radii and then angles.
  BitsTile& bits() { return bits_; }

  void draw(Generator& generator, std::size_t vectors) {
    generator.fill(bits_, 2 * pairs_for(vectors));
    shape(vectors);
  }

  // From the bits. A radius under 0.03 or over 4.4 makes both its variates NaN.
  DPCHISQ_APART void shape(std::size_t vectors) {
    const auto in_range = [](Single depth) DPCHISQ_INLINE {
      return sqrt(select((depth < 0x1p-11F) | (depth > 14.0F), Single(-1.0F), depth));
    };
    const std::size_t half = pairs_for(vectors);
    for (std::size_t v = 0; v < half; v += kStride) {
      const BitsPack bits = BitsPack::at(&bits_[v]);
      with_sign_of(each(in_range, negative_log2(uniform(bits))), bits).store(&z_[v]);
    }
    for (std::size_t v = 0; v < half; v += kStride) {
      turn(Singles::at(&z_[v]), BitsPack::at(&bits_[half + v]), &z_[v], &z_[half + v]);
    }
  }

  [[nodiscard]] XSIMD_INLINE Singles at(std::size_t vector) const {
    return Singles::at(&z_[vector]);
  }

  // Calls settle(lanes, z) for the open lanes, a vector of them at a time, in double precision.
  template <class Settle>
  XSIMD_INLINE void refine(const OpenLanes& open, Generator& generator, std::size_t vectors,
                           Settle settle) {
    std::size_t count = 0;
    open.for_each(vectors,
                  [&](std::size_t lane) { open_[count++] = static_cast<std::uint16_t>(lane); });
    for (std::size_t k = 0; k < count; k += kLanes) {
      const std::span<const std::uint16_t> some(&open_[k], std::min(kLanes, count - k));
      settle(some, in_full(generator, some, pairs_for(vectors) * kSingleLanes));
    }
    generator.skip_spares(kTile);
  }

 private:
  // The first `half` lanes are cosines. A pair shares its further bits.
  [[nodiscard]] DPCHISQ_APART Real in_full(const Generator& generator,
                                           std::span<const std::uint16_t> chosen,
                                           std::size_t half) {
    const std::int32_t* bits = lanes(bits_.data());
    Real u(0.5), angle(0.0), sign(1.0);
    for (std::size_t k = 0; k < chosen.size(); ++k) {
      const std::size_t lane = chosen[k], pair = lane < half ? lane : lane - half;
      // 26 more bits each, and their midpoint keeps the radius under 9.
      const double more = generator.spare_ahead(pair + 1) * 0x1p26, leading = std::floor(more);
      lanes(&u)[k] = ((bits[pair] & kLowBits) + (leading + 0.5) * 0x1p-26) * 0x1p-31;
      // In quarter turns, and a sine is the cosine a quarter turn back.
      lanes(&angle)[k] = (bits[half + pair] + (more - leading)) * 0x1p-31 - (lane < half ? 0 : 1);
      lanes(&sign)[k] = bits[pair] < 0 ? -1 : 1;
    }
    const Real quarters = nearbyint(angle);
    const auto [cos, sin] = quarter_turn(angle - quarters);
    const Real along = select(abs(quarters) == 1.0, -quarters * sin, (1.0 + quarters) * cos);
    return sign * along * sqrt(max(-2.0 * positive_log(u), Real(0.0)));
  }

  BitsTile bits_{};
  SingleTile z_{};
  std::array<std::uint16_t, kTile> open_{};
};

}  // namespace dpchisq::DPCHISQ_ISA
