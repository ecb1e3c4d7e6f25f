#pragma once

#include <array>
#include <cstdint>

namespace dpchisq {

using Seed = std::array<std::uint64_t, 2>;

}  // namespace dpchisq
