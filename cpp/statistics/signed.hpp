// A statistic of one degree of freedom as a signed root, which is large toward the alternative.
#pragma once

#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

class SignedEvaluator final : public Evaluator {
 public:
  SignedEvaluator(const Design& design, std::unique_ptr<Evaluator> squared)
      : squared_(std::move(squared)),
        direction_(design.direction),
        cells_(design.cells() <= 4 ? design.cells() : 0) {}

  [[nodiscard]] std::size_t layers() const override { return squared_->layers(); }
  [[nodiscard]] std::size_t tile_width() const override { return squared_->tile_width(); }
  void set_offset(std::span<const double> offset) override { squared_->set_offset(offset); }
  void set_sizes(std::span<const double> n) override { squared_->set_sizes(n); }

  void absorb(std::size_t cell, std::span<const Real> values) override {
    for (std::size_t v = 0; cell < cells_ && v < values.size(); ++v) tables_[v][cell] = values[v];
    squared_->absorb(cell, values);
  }

  void finish(std::span<Real> out, Real* fit, Tasks& tasks) override {
    squared_->finish(out, fit, tasks);
    for (std::size_t v = 0; v < out.size(); ++v) {
      // A square within rounding of 0 is 0, so that its root still ties.
      const Real root = keep(out[v] > 1e-13, sqrt(out[v])) * direction_;
      out[v] = select(squared_->lead(v, {tables_[v].data(), cells_}) < 0.0, -root, root);
    }
  }

  [[nodiscard]] Real lead(std::size_t vector, std::span<const Real> w) override {
    return squared_->lead(vector, w);
  }

 private:
  std::array<std::array<Real, 4>, kTile / kLanes> tables_{};
  std::unique_ptr<Evaluator> squared_;
  double direction_;
  std::size_t cells_;
};

}  // namespace dpchisq::DPCHISQ_ISA
