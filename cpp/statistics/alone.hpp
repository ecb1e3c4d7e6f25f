// The statistics that are released alone. python/dpchisq/_noise/robust.py defines them, proves
// their sensitivities and computes them exactly for real data.
//
// Each group has one more cell than its table. That cell holds nobody, and the first group's
// carries the statistic's noise, in steps of the grid. So every kernel simulates these as it does
// any other.
#pragma once

#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

XSIMD_INLINE Real on_grid(const Alone& alone, Real value, Real noise) {
  return (floor(fma(value, Real(alone.steps), Real(alone.offset))) + noise) * alone.unit;
}

// Huber's function of each cell's deviation, from running sums.
class CappedFitEvaluator final : public Evaluator {
 public:
  explicit CappedFitEvaluator(const Design& design)
      : alone_(design.alone), p_(design.model.offset) {}

  [[nodiscard]] std::size_t layers() const override { return 0; }

  void set_sizes(std::span<const double> n) override { n_ = n[0]; }

  void absorb(std::size_t cell, std::span<const Real> values) override {
    if (cell == p_.size()) {
      for (std::size_t v = 0; v < values.size(); ++v)
        sums_[v] = on_grid(alone_, sums_[v], values[v]);
      return;
    }
    const Real mean(n_ * p_[cell]), knee = 0.5 * alone_.tuning * mean, curve = 0.5 / knee;
    for (std::size_t v = 0; v < values.size(); ++v) {
      const Real size = abs(values[v] - mean), within = min(size, knee);
      sums_[v] = fma(within * curve, within, size - within) + (cell == 0 ? Real(0.0) : sums_[v]);
    }
  }

  void finish(std::span<Real> out, Real* /*fit*/, Tasks& /*tasks*/) override {
    std::copy_n(sums_.begin(), out.size(), out.begin());
  }

 private:
  Tile sums_{};
  Alone alone_;
  std::span<const double> p_;
  double n_ = 0;
};

// The absolute deviations from independence, less a bound on their means.
class DeviationEvaluator final : public StoringEvaluator {
 public:
  explicit DeviationEvaluator(const Design& design)
      : StoringEvaluator(design),
        alone_(design.alone),
        rows_((design.cells() - design.groups()) / alone_.columns),
        columns_(alone_.columns),
        spreads_(alone_.columns),
        pitch_(alone_.columns + (design.groups() > 1 ? 1 : 0)),
        noise_(design.columns() - 1) {}

  [[nodiscard]] std::size_t layers() const override { return 0; }

  void set_sizes(std::span<const double> n) override {
    n_ = 0;
    for (const double size : n) n_ += size;
  }

  void finish(std::span<Real> out, Real* /*fit*/, Tasks& /*tasks*/) override {
    for (std::size_t v = 0; v < out.size(); ++v) {
      const std::span<const Real> x = tables(v);
      out[v] = on_grid(alone_, deviation(x), x[noise_]);
    }
  }

 private:
  Real deviation(std::span<const Real> x) {
    fill_all(columns_, Real(0.0));
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      Real sum(0.0);
      for (std::size_t j = 0; j < columns_.size(); ++j) {
        sum += x[i * pitch_ + j];
        columns_[j] += x[i * pitch_ + j];
      }
      rows_[i] = sum;
    }
    const double unit = 1 / n_, root = alone_.tuning, slope = 0.5 / root;
    for (std::size_t j = 0; j < columns_.size(); ++j) {
      spreads_[j] = columns_[j] * (n_ - columns_[j]) * (unit / std::max(n_ - 1, 1.0));
    }
    Real sizes(0.0), roots(0.0);
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      if (!alone_.centres_empty && !any(rows_[i] > 0.0)) continue;
      const Real share = rows_[i] * unit, spread = share * (n_ - rows_[i]);
      for (std::size_t j = 0; j < columns_.size(); ++j) {
        sizes += abs(fnma(share, columns_[j], x[i * pitch_ + j]));
        const Real y = fma(spread, spreads_[j], Real(kLattice));
        const Real own = select(y < root * root, fma(y, Real(slope), Real(0.5 * root)), sqrt(y));
        roots += alone_.centres_empty ? own : keep(share * columns_[j] > 0.0, own);
      }
    }
    return fnma(roots, Real(kMeanSize), sizes);
  }

  static constexpr double kMeanSize = 0.798, kLattice = 1.0 / 7;

  Alone alone_;
  Reals rows_;
  Reals columns_;
  Reals spreads_;
  std::size_t pitch_;  // Cells from a row to the next.
  std::size_t noise_;  // Its cell.
  double n_ = 0;
};

inline std::unique_ptr<Evaluator> make_alone(const Design& design) {
  const std::size_t each = design.columns() - 1, columns = design.alone.columns;
  require(design.shape.size() == 2 && design.rows() == design.groups() && design.direction == 0);
  if (design.evaluator == "capped_fit") {
    require(design.groups() == 1 && design.model.offset.size() == each && each > 0);
    return std::make_unique<CappedFitEvaluator>(design);
  }
  require(columns > 0 && (design.groups() == 1 ? each % columns == 0 : each == columns));
  return std::make_unique<DeviationEvaluator>(design);
}

}  // namespace dpchisq::DPCHISQ_ISA
