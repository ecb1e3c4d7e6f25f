// Elementary functions for arguments known to be in range, at half the cost of the general ones.
// Double-precision coefficients are Chebyshev fits (mpmath.chebyfit), good to the rounding error.
#pragma once

#include <array>
#include <bit>
#include <numbers>

#include "simd/vector.hpp"

namespace dpchisq::DPCHISQ_ISA {

// c[0] + c[1] x + ... of even degree, as two interleaved chains to shorten the latency.
template <class Vector, std::size_t kTerms>
XSIMD_INLINE Vector polynomial(Vector x, const std::array<typename Vector::value_type, kTerms>& c) {
  static_assert(kTerms % 2 == 1);
  const Vector x2 = x * x;
  Vector even = fma(Vector(c[kTerms - 1]), x2, Vector(c[kTerms - 3]));
  Vector odd(c[kTerms - 2]);
  for (std::size_t i = kTerms - 3; i > 0; i -= 2) {
    even = fma(even, x2, Vector(c[i - 2]));
    odd = fma(odd, x2, Vector(c[i - 1]));
  }
  return fma(odd, x, even);
}

// A whole number below 2^52, as a double.
XSIMD_INLINE Real to_real(Word whole) { return as_real(whole | as_word(Real(0x1p52))) - 0x1p52; }

// log x for positive, normal x. With x = 2^e m and m near 1, log m = 2 atanh((m - 1) / (m + 1)).
XSIMD_INLINE Real positive_log(Real x) {
  constexpr auto kOne = std::bit_cast<std::uint64_t>(1.0);
  constexpr auto kRootHalf = std::bit_cast<std::uint64_t>(std::numbers::sqrt2 / 2);
  constexpr std::uint64_t kFraction = (std::uint64_t{1} << 52U) - 1;
  constexpr std::array kSeries{0.666666666666667,  0.39999999999899505, 0.28571428625975487,
                               0.2222221113479508, 0.18182889125261723, 0.15331721600556042,
                               0.14616449685043406};
  const Word shifted = as_word(x) + Word(kOne - kRootHalf);
  const Real exponent = as_real((shifted >> 52) | as_word(Real(0x1p52))) - (0x1p52 + 1023);
  const Real m = as_real((shifted & Word(kFraction)) + Word(kRootHalf));
  const Real f = (m - 1.0) / (m + 1.0);
  const Real f2 = f * f;
  return fma(f, fma(polynomial(f2, kSeries), f2, Real(2.0)), exponent * std::numbers::ln2);
}

struct Direction {
  Real cos;
  Real sin;
};

// The cosine and sine of x pi / 2, for |x| <= 1/2.
XSIMD_INLINE Direction quarter_turn(Real x) {
  constexpr std::array kCos{1.0,
                            -1.2337005501361513,
                            0.25366950789986475,
                            -0.02086348073494657,
                            0.000919259950041661,
                            -2.520013526428479e-05,
                            4.6552961874867623e-07};
  constexpr std::array kSin{std::numbers::pi / 2,  -0.6459640975062443,   0.07969262624604301,
                            -0.004681754132340976, 0.0001604411507421909, -3.59864335298231e-06,
                            5.633933781537854e-08};
  const Real x2 = x * x;
  return {.cos = polynomial(x2, kCos), .sin = x * polynomial(x2, kSin)};
}

}  // namespace dpchisq::DPCHISQ_ISA
