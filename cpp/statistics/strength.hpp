// Cramer's V of some rows and columns of a table, as it stands after the noise.
#pragma once

#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

// The model's offset is 1 in the cells that are kept, and 0 in the others.
class StrengthEvaluator final : public StoringEvaluator {
 public:
  explicit StrengthEvaluator(const Design& design)
      : StoringEvaluator(design),
        observation_(&design.observation),
        rows_(kept(design, design.columns(), design.rows())),
        columns_(kept(design, 1, design.columns())),
        width_(design.columns()),
        n_(design.groups()),
        a_(rows_.size()),
        b_(columns_.size()) {
    require(rows_.size() > 1 && columns_.size() > 1);
  }

  [[nodiscard]] std::size_t layers() const override { return 0; }

  void set_sizes(std::span<const double> n) override { copy_all(n, n_.begin()); }

  void finish(std::span<Real> out, Real* /*fit*/, Tasks& /*tasks*/) override {
    for (std::size_t v = 0; v < out.size(); ++v) {
      fill_hidden(tables(v));
      meet_totals(tables(v));
      out[v] = strength(tables(v));
    }
  }

 private:
  // The rows or the columns, which are `step` cells apart, that hold a cell that is kept.
  static std::vector<std::size_t> kept(const Design& design, std::size_t step, std::size_t length) {
    std::vector<bool> holds(length);
    for (std::size_t k = 0; k < design.cells(); ++k) {
      if (design.model.offset[k] != 0) holds[k / step % length] = true;
    }
    std::vector<std::size_t> places;
    for (std::size_t i = 0; i < length; ++i) {
      if (holds[i]) places.push_back(i);
    }
    return places;
  }

  // Each hidden count is put at the middle of its range.
  void fill_hidden(std::span<Real> w) const {
    const Observation& seen = *observation_;
    for (std::size_t k = 0; k < seen.under.size(); ++k) {
      const double middle = (std::max(seen.least[k], 0.0) + std::max(seen.most[k], 0.0)) / 2;
      w[k] = select(w[k] < seen.under[k], Real(middle), w[k]);
    }
  }

  // Takes the error in each known total out of its cells, unless some of them may be hidden.
  void meet_totals(std::span<Real> w) const {
    const std::size_t each = w.size() / n_.size();
    const std::vector<double>& variance = observation_->variance;
    for (std::size_t g = 0; g < n_.size() && observation_->under.empty(); ++g) {
      if (!observation_->known[g]) continue;
      Real excess(-n_[g]);
      double all = 1e-300;
      for (std::size_t k = g * each; k < (g + 1) * each; ++k) {
        excess += w[k];
        all += variance[k];
      }
      for (std::size_t k = g * each; k < (g + 1) * each; ++k) w[k] -= excess * (variance[k] / all);
    }
  }

  Real strength(std::span<const Real> w) {
    fill_all(a_, Real(0.0));
    fill_all(b_, Real(0.0));
    for (std::size_t i = 0; i < a_.size(); ++i) {
      for (std::size_t j = 0; j < b_.size(); ++j) {
        a_[i] += w[rows_[i] * width_ + columns_[j]];
        b_[j] += w[rows_[i] * width_ + columns_[j]];
      }
    }
    Real people(0.0);
    for (Real& row : a_) people += row = max(row, Real(0.5));
    const Real share = inverse(people);
    Real total(0.0);
    for (std::size_t j = 0; j < b_.size(); ++j) {
      const Real column = max(b_[j], Real(0.5));
      for (std::size_t i = 0; i < a_.size(); ++i) {
        const Real e = fnma(a_[i], column * share, w[rows_[i] * width_ + columns_[j]]);
        total += e * e / (a_[i] * column);
      }
    }
    return sqrt(total / static_cast<double>(std::min(a_.size(), b_.size()) - 1));
  }

  const Observation* observation_;
  std::vector<std::size_t> rows_;
  std::vector<std::size_t> columns_;
  std::size_t width_;
  std::vector<double> n_;
  Reals a_;
  Reals b_;
};

inline std::unique_ptr<Evaluator> make_strength(const Design& design) {
  require(design.is_two_way() && design.model.offset.size() == design.cells() &&
          design.observation.variance.size() == design.cells());
  for (const auto* each : {&design.observation.most, &design.observation.least}) {
    require(each->size() == design.observation.under.size() && each->size() <= design.cells());
  }
  return std::make_unique<StrengthEvaluator>(design);
}

}  // namespace dpchisq::DPCHISQ_ISA
