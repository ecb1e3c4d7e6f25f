// Noisy multinomial tables, drawn cell by cell as conditional binomials for a tile of replicates.
// Each cell goes to a consumer as soon as it is drawn, so no table need be stored.
#pragma once

#include <algorithm>
#include <array>

#include "sampling/binomial_screen.hpp"
#include "sampling/noise.hpp"
#include "threads/parallel.hpp"

namespace dpchisq::DPCHISQ_ISA {

class MultinomialPlan {
 public:
  enum class Method : std::uint8_t { kZero, kCount, kScreen, kSeries };

  // The rarer of "this cell" and "a later cell" is drawn. Each probability is its own ratio of
  // sums, so neither can round above 1 or lose digits by subtraction.
  struct Step {
    double p;
    Method method;
    bool draws_later_cells;
  };

  void assign(double n, std::span<const double> p) {
    n_ = n;
    steps_.resize(p.size());
    double later = 0;
    for (std::size_t i = p.size(); i-- > 0;) {
      const double rarer = std::min(p[i], later);
      const bool draws_later_cells = later < p[i];
      later += p[i];
      const double chance = rarer > 0 ? rarer / later : 0;
      steps_[i] = {.p = chance,
                   .method = chance > 0 ? method_for(n * rarer * (1 - chance)) : Method::kZero,
                   .draws_later_cells = draws_later_cells};
    }
  }

  [[nodiscard]] double n() const { return n_; }
  [[nodiscard]] std::span<const Step> steps() const { return steps_; }

 private:
  static Method method_for(double variance) {
    if (variance < kLeastSeriesVariance) return Method::kCount;
    return variance < kMostScreenedVariance ? Method::kScreen : Method::kSeries;
  }

  double n_ = 0;
  std::vector<Step> steps_;
};

class TableSampler {
 public:
  // Calls consume(cell, values) for each cell in order.
  template <class Consumer>
  void draw(const MultinomialPlan& plan, const NoiseSampler& noise, Generator& generator,
            std::size_t vectors, Tasks& tasks, Consumer consume) {
    constexpr std::size_t kCellsBetweenPolls = 4096;
    std::fill_n(left_.begin(), vectors + vectors % 2, Real(plan.n()));
    std::size_t cell = 0;
    for (const MultinomialPlan::Step& step : plan.steps()) {
      draw_binomial(step, generator, vectors);
      noise.fill(generator, {values_.data(), vectors});
      const bool later = step.draws_later_cells;
      for (std::size_t v = 0; v < vectors; ++v) {
        const Real count = later ? left_[v] - drawn_[v] : drawn_[v];
        values_[v] += count;
        left_[v] -= count;
      }
      consume(cell, std::span<const Real>(values_.data(), vectors));
      if (++cell % kCellsBetweenPolls == 0) tasks.poll();
    }
  }

 private:
  void draw_binomial(const MultinomialPlan::Step& step, Generator& generator, std::size_t vectors) {
    const std::span<Real> out(drawn_.data(), vectors);
    switch (step.method) {
      case MultinomialPlan::Method::kZero:
        fill_all(out, Real(0.0));
        return;
      case MultinomialPlan::Method::kCount:
        count_binomial(generator, left_.data(), step.p, out, values_.data());
        return;
      case MultinomialPlan::Method::kScreen:
        screen_.draw(generator, left_.data(), step.p, out);
        return;
      case MultinomialPlan::Method::kSeries:
        fill_normal(generator, out.data(), vectors);
        invert_binomial(left_.data(), step.p, out.data(), vectors * kLanes);
        return;
    }
  }

  Tile left_{};
  Tile drawn_{};
  Tile values_{};
  BinomialScreen screen_;
};

}  // namespace dpchisq::DPCHISQ_ISA
