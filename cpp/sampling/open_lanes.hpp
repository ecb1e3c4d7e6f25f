// The lanes of a tile that single precision could not decide.
#pragma once

#include <cstring>

#include "simd/pack.hpp"

namespace dpchisq::DPCHISQ_ISA {

class OpenLanes {
 public:
  XSIMD_INLINE void mark(std::size_t vector, SingleMask open) {
    masks_[vector] = static_cast<std::uint16_t>(open.mask());
  }

  template <class IsOpen>
  XSIMD_INLINE void mark(std::size_t v, const Singles& x, IsOpen is_open) {
    mark(v, is_open(x.a));
    mark(v + 1, is_open(x.b));
    mark(v + 2, is_open(x.c));
    mark(v + 3, is_open(x.d));
  }

  // Calls settle(lane) for each lane marked in the first `vectors`, a multiple of kStride.
  template <class Settle>
  XSIMD_INLINE void for_each(std::size_t vectors, Settle settle) const {
    static_assert(kStride == 4 && std::endian::native == std::endian::little);
    for (std::size_t v = 0; v < vectors; v += kStride) {
      std::uint64_t open = 0;
      std::memcpy(&open, &masks_[v], sizeof open);
      for (; open != 0; open &= open - 1) {
        const auto bit = static_cast<std::size_t>(std::countr_zero(open));
        settle((v + bit / 16) * kSingleLanes + bit % 16);
      }
    }
  }

 private:
  std::array<std::uint16_t, kTile / kSingleLanes> masks_{};
};

}  // namespace dpchisq::DPCHISQ_ISA
