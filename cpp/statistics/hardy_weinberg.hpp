// The closed form of Hardy-Weinberg equilibrium, for the genotypes AA, Aa and aa.
//
// With the allele's share p, the contrast g = (q^2, -pq, p^2) is free of the model's direction,
// and the projected statistic is (g'x)^2 over its variance, as for a 2 x 2 table.
#pragma once

#include "projection/lanes.hpp"
#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

class HardyWeinbergEvaluator final : public StoringEvaluator {
 public:
  explicit HardyWeinbergEvaluator(const Design& design)
      : StoringEvaluator(design),
        projected_(design.statistic == Statistic::kProjected),
        variance_(design.observation.variance[0]) {}

  void set_sizes(std::span<const double> n) override { n_ = n[0]; }

  [[nodiscard]] Real lead(std::size_t vector, std::span<const Real> /*w*/) override {
    return leads_[vector];
  }

  void finish(std::span<Real> out, Real* fit, Tasks& /*tasks*/) override {
    for (std::size_t v = 0; v < out.size(); ++v) {
      const std::span<const Real, 3> w(tables(v));
      const Projection projection(w, Real(n_));
      const auto count = [&](std::size_t i) { return max(projection(w[i]), Real(kLeastCount)); };
      const Real first = fma(count(1), Real(0.5), count(0)),
                 second = fma(count(1), Real(0.5), count(2));
      const Real unit = inverse(first + second), p = first * unit, q = second * unit;
      const Real pp = p * p, pq = p * q, qq = q * q, excess = projection.excess();
      const std::array<Real, 3> mu{pp * n_, pq * (2 * n_), qq * n_};
      if (fit != nullptr) fit = copy_all(mu, fit);
      leads_[v] = fma(qq, w[0] - excess, fms(pp, w[2] - excess, pq * (w[1] - excess)));
      const Real sum = qq + pp - pq, norm = fma(qq, qq, fma(pp, pp, pq * pq));
      const Real noise = fnma(sum, sum * (1.0 / 3), norm) * variance_;
      out[v] = leads_[v] * leads_[v] / fma(pq * pq, Real(n_), noise);
      if (projected_) continue;
      out[v] = Real(0.0);
      for (std::size_t i = 0; i < 3; ++i) out[v] += (w[i] - mu[i]) * (w[i] - mu[i]) / mu[i];
    }
  }

 private:
  Tile leads_{};
  bool projected_;
  double variance_;
  double n_ = 0;
};

inline std::unique_ptr<Evaluator> make_hardy_weinberg(const Design& design) {
  require(design.cells() == 3 && design.groups() == 1 && design.has_even_noise());
  return std::make_unique<HardyWeinbergEvaluator>(design);
}

}  // namespace dpchisq::DPCHISQ_ISA
