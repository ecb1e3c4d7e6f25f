#pragma once

namespace dpchisq {

// The least k with P(Binomial(trials, p) <= k) >= Phi(z), by summing the probabilities.
// It takes time in proportion to the standard deviation. Needs 0 < p <= 1/2 and |z| <= 9.
double binomial_search(double z, double trials, double p);

// The least k whose distribution function reaches `level`, for a small mean. log_q is log(1 - p).
double binomial_from_zero(double level, double trials, double p, double log_q);

// The z >= 0 whose upper normal tail is `tail`. `guess` is near it, or above 10 if none is known,
// which is allowed only for tails under 1e-4.
double normal_quantile(double tail, double guess);

}  // namespace dpchisq
