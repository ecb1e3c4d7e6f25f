#pragma once

namespace dpchisq {

// The least k with P(Binomial(trials, p) <= k) >= Phi(z), by summing the probabilities.
// It takes time in proportion to the standard deviation. Needs 0 < p <= 1/2 and |z| <= 9.
double binomial_search(double z, double trials, double p);

}  // namespace dpchisq
