// The statistic of a table whose last axis holds classes of survey weight.
//
// A cell has the noisy count y_k in the class of weight w_k, and the null is about its weighted
// total. The statistic is the least of
//
//      sum (y_k - mu_k)^2 / v_k,      v_k = (y_k + 2 mu_k) / 3 + the variance of the noise
//
// over the means mu whose weighted totals fit the null. Without noise, this v makes it close to the
// likelihood ratio (Cressie and Read 1984), and so to the empirical likelihood of the weights. For
// given v the solution is mu_k = y_k - pull w_k v_k, with one pull for each cell. So each round is
// a weighted fit of the cells alone, after which v is found again.
//
// The bounded statistic also keeps every mean at 0 or above. A class that holds nobody then cannot
// lower its cell, and its noise does not excuse a cell that is too large. A round then leaves out
// the classes that are at 0, and the value is that of the dual problem, which the remaining error
// in the pulls can only lower.
#pragma once

#include "statistics/weighted_nulls.hpp"

namespace dpchisq::DPCHISQ_ISA {

template <class Null>
class WeightedEvaluator final : public StoringEvaluator {
  using Vector = typename Null::Vector;

 public:
  WeightedEvaluator(const Design& design, Null null)
      : StoringEvaluator(design),
        design_(&design),
        weights_(design.observation.weights),
        count_(design.cells() / weights_.size()),
        null_(std::move(null)),
        cells_(count_),
        offset_(count_),
        y_(design.cells()),
        v_(design.cells()) {}

  // Each of a cell's classes has its expected total, its standardised residual and the share of its
  // variance that the fit leaves; the last two only for the largest residual. Then come the means,
  // which may be under 0.
  [[nodiscard]] std::size_t layers() const override { return 4; }

  void set_sizes(std::span<const double> /*n*/) override {}

  void set_offset(std::span<const double> offset) override {
    for (std::size_t i = 0; i < count_; ++i) {
      offset_[i] = 0;
      for (std::size_t k = 0; k < weights_.size(); ++k)
        offset_[i] += weights_[k] * offset[i * weights_.size() + k];
    }
    null_.set_offset(offset_);
  }

  [[nodiscard]] Real lead(std::size_t vector, std::span<const Real> /*w*/) override {
    return leads_[vector];
  }

  void finish(std::span<Real> out, Real* fit, Tasks& tasks) override {
    constexpr std::size_t kMembers = kMembersOf<Vector>, kLongFit = 4096;
    layers_.resize(fit == nullptr ? 0 : layers() * y_.size(), Vector(0.0));
    for (std::size_t v = 0; v < out.size(); v += kMembers) {
      const std::size_t count = std::min(kMembers, out.size() - v);
      for (std::size_t k = 0; k < kMembers; ++k) {
        const std::span<const Real> own = tables(v + std::min(k, count - 1));
        for (std::size_t i = 0; i < y_.size(); ++i) members(y_[i])[k] = own[i];
      }
      Score<Vector> score = design_->statistic == Statistic::kBounded ? evaluate<true>(tasks)
                                                                      : evaluate<false>(tasks);
      if (design_->statistic == Statistic::kLargestResidual) score.square = largest_residual(tasks);
      if (fit != nullptr) describe(tasks);
      for (std::size_t k = 0; k < count; ++k) {
        out[v + k] = members(score.square)[k];
        leads_[v + k] = members(score.lead)[k];
        for (Vector& x : layers_) *fit++ = members(x)[k];
      }
      if (y_.size() > kLongFit) tasks.poll();
    }
  }

 private:
  // Two leave the level of a sparse table too high, and more than three do not improve it.
  static constexpr int kRounds = 3;
  // The variance of a cell whose classes are all at 0, as a share of that of its lightest person.
  static constexpr double kLeastVariance = 1e-3;

  template <bool kBounded>
  Score<Vector> evaluate(Tasks& tasks) {
    start();
    for (int round = 1;; ++round) {
      null_.place(cells_, tasks);
      const Score<Vector> score = null_.step(cells_, tasks);
      if (round == kRounds) return kBounded ? Score<Vector>{dual(), score.lead} : score;
      reweigh<kBounded>();
    }
  }

  void start() {
    const double* noise = design_->observation.variance.data();
    const Vector* y = y_.data();
    Vector* v = v_.data();
    for (std::size_t i = 0; i < count_; ++i) {
      Vector value(0.0), variance(kLeastVariance);
      for (const double w : weights_) {
        *v = max(*y, Vector(0.0)) + *noise++;
        value = fma(*y++, Vector(w), value);
        variance = fma(*v++, Vector(w * w), variance);
      }
      cells_.values[i] = value;
      cells_.variances[i] = variance;
      cells_.totals[i] = max(value, Vector(0.0));
    }
  }

  template <bool kBounded>
  void reweigh() {
    const double* noise = design_->observation.variance.data();
    const Vector* y = y_.data();
    Vector* v = v_.data();
    for (std::size_t i = 0; i < count_; ++i) {
      const Vector pull = cells_.pulls[i];
      Vector value(0.0), variance(kLeastVariance);
      const Vector fitted = fnma(pull, cells_.variances[i], cells_.values[i]);
      for (const double w : weights_) {
        const Vector mean = max(fnma(pull * w, *v, *y), Vector(0.0));
        *v = fma(mean, Vector(2.0 / 3),
                 fma(max(*y, Vector(0.0)), Vector(1.0 / 3), Vector(*noise++)));
        const Vector share = kBounded ? keep(mean > 0.0, Vector(w)) : Vector(w);
        value = fma(*y++, share, value);
        variance = fma(*v++ * w, share, variance);
      }
      cells_.values[i] = value;
      cells_.variances[i] = variance;
      cells_.totals[i] = max(fitted, Vector(0.0));
    }
  }

  // With x = max(y, 0), a class adds (x^2 - mu^2) / v. The pulls are normal to the fit.
  [[nodiscard]] Vector dual() const {
    const Vector *y = y_.data(), *v = v_.data();
    Vector sum(0.0);
    for (const Vector& pull : cells_.pulls) {
      for (const double w : weights_) {
        const Vector mean = max(fnma(pull * w, *v, *y), Vector(0.0)), x = max(*y++, Vector(0.0));
        sum = fma((x - mean) * (x + mean), inverse(*v++), sum);
      }
    }
    return max(sum, Vector(0.0));
  }

  Vector largest_residual(Tasks& tasks) {
    constexpr double kFitted = 1e-9;  // A cell that the null fits whatever its count keeps less.
    Vector largest(0.0);
    if constexpr (!std::is_same_v<Null, ContrastNull>) {
      null_.for_free_shares(cells_, tasks, [&](std::size_t i, Vector share) DPCHISQ_INLINE {
        share = keep(share > kFitted, share);
        const Vector residual = keep(
            share > 0.0, cells_.pulls[i] * sqrt(cells_.variances[i] / max(share, Vector(kFitted))));
        largest = max(largest, residual * residual);
        if (layers_.empty()) return;
        put(1, i, residual);
        put(2, i, share);
      });
    }
    return largest;
  }

  void put(std::size_t layer, std::size_t cell, Vector value) {
    std::fill_n(&layers_[layer * y_.size() + cell * weights_.size()], weights_.size(), value);
  }

  void describe(Tasks& tasks) {
    for (std::size_t i = 0; i < count_; ++i) {
      cells_.totals[i] =
          max(fnma(cells_.pulls[i], cells_.variances[i], cells_.values[i]), Vector(0.0));
    }
    null_.place(cells_, tasks);
    Vector* means = &layers_[(layers() - 1) * y_.size()];
    for (std::size_t i = 0, k = 0; i < count_; ++i) {
      put(0, i, cells_.means[i]);
      for (const double w : weights_) {
        means[k] = fnma(cells_.pulls[i] * w, v_[k], y_[k]);
        ++k;
      }
    }
  }

  Tile leads_{};
  const Design* design_;
  std::span<const double> weights_;
  std::size_t count_;  // Of the cells of the weighted table.
  Null null_;
  WeightedCells<Vector> cells_;
  std::vector<double> offset_;
  std::vector<Vector> y_;
  std::vector<Vector> v_;
  std::vector<Vector> layers_;
};

inline std::unique_ptr<Evaluator> make_weighted(const Design& design) {
  const Model& model = design.model;
  const std::size_t classes = design.observation.weights.size(), cells = design.cells() / classes;
  require(design.columns() == classes && design.observation.variance.size() == design.cells());
  for (const auto& [name, contrast] :
       {std::pair("difference", Contrast::kDifference), std::pair("ratio", Contrast::kRatio),
        std::pair("odds_ratio", Contrast::kOddsRatio)}) {
    if (design.evaluator != name) continue;
    require(cells == 4);
    return std::make_unique<WeightedEvaluator<ContrastNull>>(design, ContrastNull(contrast));
  }
  require(design.evaluator == "general" && !model.margins.empty());
  model.check(cells);
  require(design.statistic != Statistic::kLargestResidual || model.tested == 0);
  using Null = LogLinearNull<Pack<Real>>;
  const std::size_t parameters = model.parameters();
  return std::make_unique<WeightedEvaluator<Null>>(
      design, Null(model, {model.starts, model.columns, model.tested, parameters}));
}

}  // namespace dpchisq::DPCHISQ_ISA
