// Goodness of fit, from running sums, so that no table is stored. With e = w - n p:
//
//   Pearson    sum e^2 / (n p)
//   projected  sum r^2 / D + kappa (sum u r)^2,   r = e - mean(e),  D = n p + v
//
// The projected statistic is that of Kifer and Rogers (2017). Its last term is usually written
// n (sum r p / D)^2 / (v sum p / D). Since r sums to zero, that equals the form above with
// kappa = v / (n sum p / D) and u = 1 / D less any constant, which stays finite as v vanishes.
#pragma once

#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

class FitEvaluator final : public Evaluator {
 public:
  explicit FitEvaluator(const Design& design)
      : p_(design.model.offset),
        projected_(design.statistic == Statistic::kProjected),
        variance_(projected_ ? design.observation.variance[0] : 0),
        share_(1 / static_cast<double>(p_.size())),
        weights_(p_.size()) {}

  void set_offset(std::span<const double> offset) override {
    p_ = offset;
    n_ = -1;
  }

  void set_sizes(std::span<const double> n) override {
    if (n[0] == n_) return;
    n_ = n[0];
    weight_sum_ = 0;
    contrast_mean_ = 0;
    even_weight_ = 1 / (n_ * share_ + variance_);
    double weighted_p = 0;
    for (std::size_t i = 0; i < p_.size(); ++i) {
      weights_[i] = 1 / (n_ * p_[i] + variance_);
      weight_sum_ += weights_[i];
      weighted_p += weights_[i] * p_[i];
      contrast_mean_ += share_ * contrast(i);
    }
    kappa_ = variance_ / (n_ * weighted_p);
  }

  void absorb(std::size_t cell, std::span<const Real> values) override {
    cell == 0 ? add_cell<true>(cell, values) : add_cell<false>(cell, values);
  }

  // Then no square can overflow, and no weight underflow.
  [[nodiscard]] bool takes_summands() const override {
    return weight_sum_ < 1e4 && variance_ < 1e15;
  }

  // The sums pass to double precision every few cells, so their error is that of a few terms.
  void absorb_summands(std::size_t cell, const Summands& values) override {
    constexpr std::size_t kRun = 32;
    cell % kRun == 0 ? add_summands<true>(cell, values) : add_summands<false>(cell, values);
    if ((cell + 1) % kRun != 0 && cell + 1 < p_.size()) return;
    const std::array<Tile*, 3> sums{&squares_, &plain_, &contrast_};
    for (std::size_t k = 0; k < (projected_ ? 3U : 1U); ++k) {
      double* __restrict sum = lanes(sums[k]->data());
      const float* __restrict run = lanes(runs_[k].data());
      const std::size_t count = values.vectors * kSingleLanes;
      if (cell < kRun) {
        for (std::size_t i = 0; i < count; ++i) sum[i] = run[i];
      } else {
        for (std::size_t i = 0; i < count; ++i) sum[i] += run[i];
      }
    }
  }

  [[nodiscard]] Real lead(std::size_t /*vector*/, std::span<const Real> w) override {
    return (w[0] - n_ * p_[0]) - (w[1] - n_ * p_[1]);
  }

  void finish(std::span<Real> out, Real* fit, Tasks& /*tasks*/) override {
    for (std::size_t v = 0; fit != nullptr && v < out.size(); ++v) {
      for (const double share : p_) *fit++ = Real(n_ * share);
    }
    if (!projected_) {
      for (std::size_t v = 0; v < out.size(); ++v) out[v] = max(squares_[v], Real(0.0));
      return;
    }
    for (std::size_t v = 0; v < out.size(); ++v) {
      const Real mean = plain_[v] * share_;
      const Real centred = squares_[v] - mean * (2.0 * contrast_[v] + mean * weight_sum_);
      out[v] = max(fma(contrast_[v] * kappa_, contrast_[v], centred), Real(0.0));
    }
  }

 private:
  template <bool kFirst>
  void add_cell(std::size_t cell, std::span<const Real> values) {
    const auto so_far = [](const Real& sum) DPCHISQ_INLINE { return kFirst ? Real(0.0) : sum; };
    const Real expected(n_ * p_[cell]);
    const Real weight(weights_[cell]);
    if (!projected_) {
      for (std::size_t v = 0; v < values.size(); ++v) {
        const Real e = values[v] - expected;
        squares_[v] = fma(e * weight, e, so_far(squares_[v]));
      }
      return;
    }
    // u is centred, so that sum u e = sum u r.
    const Real u(contrast(cell) - contrast_mean_);
    for (std::size_t v = 0; v < values.size(); ++v) {
      const Real e = values[v] - expected;
      squares_[v] = fma(e * weight, e, so_far(squares_[v]));
      plain_[v] = so_far(plain_[v]) + e;
      contrast_[v] = fma(u, e, so_far(contrast_[v]));
    }
  }

  template <bool kFirst>
  void add_summands(std::size_t cell, const Summands values) {
    const auto so_far = [](const Single& sum)
                            DPCHISQ_INLINE { return kFirst ? Single(0.0F) : sum; };
    const auto all = [](double x) { return Single(static_cast<float>(x)); };
    const Single shift = all(values.centre - n_ * p_[cell]), weight = all(weights_[cell]);
    const auto deviation = [&](std::size_t v) DPCHISQ_INLINE {
      return fma(Single::load_aligned(values.noise + v * kSingleLanes), Single(values.unit),
                 Single::load_aligned(values.differences + v * kSingleLanes) + shift);
    };
    auto& [squares, plain, contrasts] = runs_;
    if (!projected_) {
      for (std::size_t v = 0; v < values.vectors; ++v) {
        const Single e = deviation(v);
        squares[v] = fma(e * weight, e, so_far(squares[v]));
      }
      return;
    }
    const Single u = all(contrast(cell) - contrast_mean_);
    for (std::size_t v = 0; v < values.vectors; ++v) {
      const Single e = deviation(v);
      squares[v] = fma(e * weight, e, so_far(squares[v]));
      plain[v] = so_far(plain[v]) + e;
      contrasts[v] = fma(u, e, so_far(contrasts[v]));
    }
  }

  // 1 / D less its value for even cells, written so that nothing cancels when v dwarfs n.
  [[nodiscard]] double contrast(std::size_t cell) const {
    return n_ * (share_ - p_[cell]) * even_weight_ * weights_[cell];
  }

  Tile squares_{};
  Tile plain_{};
  Tile contrast_{};
  std::array<SingleTile, 3> runs_{};  // The same three, over the last few cells.
  std::span<const double> p_;
  bool projected_;
  double variance_;
  double share_;
  std::vector<double> weights_;
  double n_ = -1;
  double weight_sum_ = 0;
  double even_weight_ = 0;
  double contrast_mean_ = 0;
  double kappa_ = 0;
};

// The model's offset holds the null's probabilities.
inline std::unique_ptr<Evaluator> make_fit(const Design& design) {
  require(design.model.offset.size() == design.cells() && design.groups() == 1 &&
          design.has_even_noise() && (design.direction == 0 || design.cells() == 2));
  return std::make_unique<FitEvaluator>(design);
}

}  // namespace dpchisq::DPCHISQ_ISA
