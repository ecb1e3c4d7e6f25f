// Cramer's V of some rows and columns of a table, as it stands after the noise.
#pragma once

#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

// The design's constants are 1 or 0 for each row that is kept or left out; the same for each
// column; and the share of the error in its group's total that each cell gives up, or 0.
class StrengthEvaluator final : public StoringEvaluator {
 public:
  explicit StrengthEvaluator(const Design& design)
      : StoringEvaluator(design),
        rows_(kept(design.constants[0])),
        columns_(kept(design.constants[1])),
        shares_(design.constants[2]),
        width_(design.columns()),
        n_(design.groups()),
        a_(rows_.size()),
        b_(columns_.size()) {
    require(rows_.size() > 1 && columns_.size() > 1);
  }

  void set_sizes(std::span<const double> n) override { copy_all(n, n_.begin()); }

  [[nodiscard]] Real lead(std::span<const Real> /*w*/) const override { return {1.0}; }

  void finish(std::span<Real> out, Real* /*parameters*/, Tasks& /*tasks*/) override {
    for (std::size_t v = 0; v < out.size(); ++v) {
      meet_totals(tables(v));
      out[v] = strength(tables(v));
    }
  }

 private:
  static std::vector<std::size_t> kept(std::span<const double> flags) {
    std::vector<std::size_t> places;
    for (std::size_t i = 0; i < flags.size(); ++i) {
      if (flags[i] != 0) places.push_back(i);
    }
    return places;
  }

  void meet_totals(std::span<Real> w) const {
    const std::size_t each = w.size() / n_.size();
    for (std::size_t g = 0; g < n_.size(); ++g) {
      if (shares_[g * each] == 0) continue;
      Real excess(-n_[g]);
      for (std::size_t k = g * each; k < (g + 1) * each; ++k) excess += w[k];
      for (std::size_t k = g * each; k < (g + 1) * each; ++k) w[k] -= excess * shares_[k];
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

  std::vector<std::size_t> rows_;
  std::vector<std::size_t> columns_;
  std::span<const double> shares_;
  std::size_t width_;
  std::vector<double> n_;
  Reals a_;
  Reals b_;
};

inline std::unique_ptr<Evaluator> make_strength(const Design& design) {
  const auto& constants = design.constants;
  require(design.is_two_way() && constants.size() == 3 && constants[0].size() == design.rows() &&
          constants[1].size() == design.columns() && constants[2].size() == design.cells());
  return std::make_unique<StrengthEvaluator>(design);
}

}  // namespace dpchisq::DPCHISQ_ISA
