// The nulls of a weighted table, as weighted.hpp reads them.
//
// `place` finds a table that the null allows, near a given one. `step` fits the values z, whose
// variances are V, in the null's tangent space at that table. It leaves the pull of each cell,
// (z - fit) / V.
#pragma once

#include "statistics/log_linear.hpp"
#include "statistics/rate_pair.hpp"

namespace dpchisq::DPCHISQ_ISA {

template <class Vector>
struct WeightedCells {
  std::vector<Vector> values;
  std::vector<Vector> variances;
  std::vector<Vector> totals;  // Of the means of the classes.
  std::vector<Vector> means;   // On the null.
  std::vector<Vector> pulls;

  explicit WeightedCells(std::size_t count)
      : values(count), variances(count), totals(count), means(count), pulls(count) {}
};

// The part of the misfit that a test looks at, and a value with the sign of its root.
template <class Vector>
struct Score {
  Vector square;
  Vector lead;
};

template <class Lanes>
class LogLinearNull {
 public:
  using Vector = Lanes;

  LogLinearNull(const Model& model, SparsePattern pattern)
      : model_(&model), fit_(model), equations_(std::move(pattern)) {}

  void set_offset(std::span<const double> offset) { fit_.set_offset(offset); }

  void place(WeightedCells<Vector>& cells, Tasks& tasks) {
    fit_.fit(cells.totals, {}, cells.means, tasks);
  }

  Score<Vector> step(WeightedCells<Vector>& cells, Tasks& tasks) {
    equations_.clear();
    for_rows(cells, [&](std::size_t i, auto row) DPCHISQ_INLINE {
      const Vector weight = cells.pulls[i] = inverse(cells.variances[i]);
      equations_.add(i, row, weight, (cells.values[i] - cells.means[i]) * weight, nullptr);
    });
    equations_.eliminate(tasks);
    const Score<Vector> tested{equations_.tested_part(), equations_.last_load()};
    equations_.solve();
    Vector square(0.0);
    for_rows(cells, [&](std::size_t i, auto row) DPCHISQ_INLINE {
      const Vector left = cells.values[i] - cells.means[i] - equations_.fitted(i, row);
      cells.pulls[i] *= left;
      square = fma(cells.pulls[i], left, square);
    });
    return model_->tested > 0 ? tested : Score<Vector>{square, cells.pulls[0]};
  }

  // After `step`, calls use(cell, share) with the share of each variance that the fit leaves.
  template <class Use>
  void for_free_shares(const WeightedCells<Vector>& cells, Tasks& tasks, Use use) {
    equations_.invert(tasks);
    for_rows(cells, [&](std::size_t i, auto row) DPCHISQ_INLINE {
      use(i, 1.0 - equations_.leverage(i, row) * inverse(cells.variances[i]));
    });
  }

 private:
  static constexpr std::size_t kLongestRow = 3;  // A row, a column and a trend.

  template <class Visitor>
  XSIMD_INLINE void for_rows(const WeightedCells<Vector>& cells, Visitor visit) const {
    for (std::size_t i = 0; i < cells.means.size(); ++i) {
      const auto one = [&]<std::size_t kLength>(std::array<Vector, kLength> row) DPCHISQ_INLINE {
        for (std::size_t k = 0; k < kLength; ++k)
          row[k] = cells.means[i] * model_->values[model_->starts[i] + k];
        visit(i, std::span<const Vector, kLength>(row));
      };
      const std::size_t length = model_->starts[i + 1] - model_->starts[i];
      require(length > 0 && length <= kLongestRow);
      if (length == 1) one(std::array<Vector, 1>());
      if (length == 2) one(std::array<Vector, 2>());
      if (length == 3) one(std::array<Vector, 3>());
    }
  }

  const Model* model_;
  LogLinearFit<Vector> fit_;
  NormalEquations<Vector> equations_;
};

// Of a table of two rows and two columns.
class ContrastNull {
 public:
  using Vector = Real;

  explicit ContrastNull(Contrast contrast) : pair_(contrast) {}

  void set_offset(std::span<const double> x) { pair_.take_from({x[0], x[1], x[2], x[3]}); }

  void place(WeightedCells<Real>& cells, Tasks& /*tasks*/) {
    RatePair::Rows rows;
    for (std::size_t i = 0; i < 2; ++i) {
      rows[i] = {
          cells.totals[2 * i],
          cells.totals[2 * i + 1],
          {.events = cells.variances[2 * i], .others = cells.variances[2 * i + 1], .binomial = 0}};
    }
    const RatePair::Fitted at = pair_.fitted(rows);
    std::tie(cells.means[0], cells.means[1]) = rows[0].at(at.first);
    std::tie(cells.means[2], cells.means[3]) = rows[1].at(at.second);
    const Real weight = at.weight(rows);
    normal_ = {at.first.q, -at.first.p, -weight * at.second.q, weight * at.second.p};
  }

  Score<Real> step(WeightedCells<Real>& cells, Tasks& /*tasks*/) const {
    Real lead(0.0), variance(0.0);
    for (std::size_t i = 0; i < normal_.size(); ++i) {
      lead = fma(normal_[i], cells.values[i], lead);
      variance = fma(normal_[i] * normal_[i], cells.variances[i], variance);
    }
    const Real pull = lead * inverse(variance);
    for (std::size_t i = 0; i < normal_.size(); ++i) cells.pulls[i] = pull * normal_[i];
    return {lead * pull, lead};
  }

 private:
  RatePair pair_;
  std::array<Real, 4> normal_{};
};

}  // namespace dpchisq::DPCHISQ_ISA
