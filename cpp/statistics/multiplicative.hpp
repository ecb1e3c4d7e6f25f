// Tables as others publish them: no total, uneven noise, rounding, clamping or suppression.
//
// In each stratum the expected count is mu = a_i b_j, where b is given for goodness of fit. A
// published cell has the mean h(mu) and the variance V(mu), and the statistic is
//
//   sum (w - h)^2 / V,   or for Pearson's, sum (w - h)^2 / mu
//
// at the root of the quasi-score (Wedderburn 1974). Each round linearises h, then takes a weighted
// least-squares step in a and one in b. Without noise the start is the root, and the statistic is
// Pearson's. The rounds are fixed in number, so that a table's value does not depend on its lane.
#pragma once

#include <cmath>

#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

// The design's shape is strata, rows, columns. Its constants are: b, or nothing; each cell's noise
// variance; each cell's curve, or -1 where h = mu and V = mu + variance; and then the curves. A
// curve is the step of its knots in sqrt(mu), then h, h', V and a spare value at each knot.
class MultiplicativeEvaluator final : public StoringEvaluator {
 public:
  explicit MultiplicativeEvaluator(const Design& design)
      : StoringEvaluator(design),
        design_(&design),
        rows_(design.shape[1]),
        columns_(design.shape[2]),
        given_(design.constants[0]),
        rounds_(design.constants.size() > kFirstCurve ? kCurvedRounds : kStraightRounds),
        cells_(cells_of(design)),
        a_(rows_),
        b_(columns_),
        load_(columns_),
        precision_(columns_) {}

  // For each stratum: a, b and its part of the statistic.
  [[nodiscard]] std::size_t parameters() const override {
    return design_->shape[0] * (rows_ + columns_ + 1);
  }

  void set_sizes(std::span<const double> /*n*/) override {}

  [[nodiscard]] Real lead(std::span<const Real> w) const override {
    return given_.empty() ? w[0] * w[3] - w[1] * w[2] : w[0] * given_[1] - w[1] * given_[0];
  }

  void finish(std::span<Real> out, Real* parameters, Tasks& tasks) override {
    constexpr std::size_t kLongFit = 4096;
    const std::size_t cells = rows_ * columns_;
    terms_.resize(columns_);
    for (std::size_t v = 0; v < out.size(); ++v) {
      out[v] = Real(0.0);
      Real* next = parameters;
      for (std::size_t first = 0; first < design_->cells(); first += cells) {
        const Real* w = &tables(v)[first];
        start(w);
        for (std::size_t round = 0; round < rounds_; ++round) {
          rounds_ == kCurvedRounds ? improve<true>(w, first) : improve<false>(w, first);
          if (cells > kLongFit) tasks.poll();
        }
        const Real part = misfit(w, first);
        out[v] += part;
        if (next != nullptr) {
          next = copy_all(b_, copy_all(a_, next));
          *next++ = part;
        }
      }
    }
  }

  static constexpr std::size_t kFirstCurve = 3;

 private:
  static constexpr std::size_t kStraightRounds = 3;
  static constexpr std::size_t kCurvedRounds = 5;
  // No row or column is fitted with fewer people, so that every variance can be divided by.
  static constexpr double kLeastPeople = 0.5;

  struct Moments {
    Real mean;
    Real slope;
    Real variance;
  };

  // One cell's part in the least-squares problem: its weight, and that times its working count.
  struct Term {
    Real weight;
    Real load;
  };

  struct Cell {
    double variance;
    double reach = 0;  // The curve serves under this mu.
    double step = 1;
    double inverse_step = 1;
    const double* knots = nullptr;
  };

  static std::vector<Cell> cells_of(const Design& design) {
    std::vector<Cell> cells;
    cells.reserve(design.cells());
    for (std::size_t i = 0; i < design.cells(); ++i) {
      Cell& cell = cells.emplace_back(Cell{.variance = design.constants[1][i]});
      if (design.constants[2][i] < 0) continue;
      const auto& curve =
          design.constants[kFirstCurve + static_cast<std::size_t>(design.constants[2][i])];
      const std::size_t knots = curve.size() / 4;
      const double last = static_cast<double>(knots - 1) * curve[0];
      cell = {cell.variance, last * last, curve[0], 1 / curve[0], &curve[1]};
    }
    return cells;
  }

  [[nodiscard]] XSIMD_INLINE static Moments moments(Real mu, const Cell& cell) {
    const Moments straight{.mean = mu, .slope = Real(1.0), .variance = mu + cell.variance};
    const Mask within = mu < cell.reach;
    if (!any(within)) return straight;
    const Real place = keep(within, sqrt(mu) * cell.inverse_step);
    const Real nearest = nearbyint(place);
    std::array<Real, 4> knot;
    load_rows(cell.knots, nearest, knot);
    // The knots are close enough for V and h' to be taken from the nearest.
    const Real from = nearest * cell.step;
    return {.mean = select(within, fma(knot[1], fnma(from, from, mu), knot[0]), mu),
            .slope = select(within, knot[1], straight.slope),
            .variance = select(within, knot[2], straight.variance)};
  }

  // Scales b to sum to 1, so that a holds each row's people.
  void normalise() {
    Real people(0.0), sum(0.0);
    for (const Real& row : a_) people += row;
    const Real least = kLeastPeople / people;
    for (Real& column : b_) sum += column = max(column, least);
    const Real scale = 1.0 / sum;
    for (Real& column : b_) column *= scale;
    for (Real& row : a_) row *= sum;
  }

  void start(const Real* w) {
    fill_all(b_, Real(0.0));
    for (Real& row : a_) {
      Real sum(0.0);
      for (Real& column : b_) {
        sum += *w;
        column += *w++;
      }
      row = max(sum, Real(kLeastPeople));
    }
    if (given_.empty()) {
      to_probabilities(b_);
    } else {
      for (std::size_t j = 0; j < columns_; ++j) b_[j] = Real(given_[j]);
    }
  }

  template <bool kCurved>
  XSIMD_INLINE static Term term(Real w, Real mu, const Cell& cell) {
    if (!kCurved) {
      const Real weight = 1.0 / (mu + cell.variance);
      return {.weight = weight, .load = weight * w};
    }
    // Where h is flat a cell says nothing. A little weight then holds it in place, and moves no
    // root.
    constexpr double kDamping = 0.02;
    const Moments m = moments(mu, cell);
    const Real inverse = 1.0 / m.variance;
    const Real gain = m.slope * inverse;
    const Real weight = max(gain * m.slope, inverse * kDamping);
    return {.weight = weight, .load = fma(weight, mu, gain * (w - m.mean))};
  }

  // A curved step can overshoot, so it may shrink a factor only so far.
  template <bool kCurved>
  XSIMD_INLINE static Real limited(Real next, Real now) {
    return kCurved ? max(next, now * 0.25) : next;
  }

  template <bool kCurved>
  void improve(const Real* w, std::size_t cell) {
    const std::size_t columns = columns_;
    Real* b = b_.data();
    Term* terms = terms_.data();
    for (std::size_t i = 0; i < rows_; ++i) {
      Real load(0.0), precision(0.0);
      const Real now = a_[i];
      for (std::size_t j = 0; j < columns; ++j) {
        const Term t = terms[j] = term<kCurved>(*w++, now * b[j], cells_[cell++]);
        load = fma(t.load, b[j], load);
        precision = fma(t.weight * b[j], b[j], precision);
      }
      const Real row = a_[i] = max(limited<kCurved>(load / precision, now), Real(kLeastPeople));
      if (!given_.empty()) continue;
      for (std::size_t j = 0; j < columns; ++j) {
        load_[j] = fma(terms[j].load, row, i == 0 ? Real(0.0) : load_[j]);
        precision_[j] = fma(terms[j].weight * row, row, i == 0 ? Real(0.0) : precision_[j]);
      }
    }
    if (!given_.empty()) return;
    for (std::size_t j = 0; j < columns; ++j)
      b[j] = limited<kCurved>(load_[j] / precision_[j], b[j]);
    normalise();
  }

  [[nodiscard]] Real misfit(const Real* w, std::size_t cell) const {
    const bool pearson = design_->statistic == Statistic::kPearson;
    Real total(0.0);
    for (const Real& row : a_) {
      for (const Real& column : b_) {
        const Real mu = row * column;
        const Moments m = moments(mu, cells_[cell++]);
        const Real e = *w++ - m.mean;
        total += e * e / (pearson ? mu : m.variance);
      }
    }
    return total;
  }

  const Design* design_;
  std::size_t rows_;
  std::size_t columns_;
  std::span<const double> given_;
  std::size_t rounds_;
  std::vector<Cell> cells_;
  Reals a_;
  Reals b_;
  Reals load_;
  Reals precision_;
  std::vector<Term> terms_;
};

inline std::unique_ptr<Evaluator> make_multiplicative(const Design& design) {
  constexpr std::size_t kFirstCurve = MultiplicativeEvaluator::kFirstCurve;
  const auto& constants = design.constants;
  require(design.shape.size() == 3 && constants.size() >= kFirstCurve);
  require(design.direction == 0 || design.cells() == (constants[0].empty() ? 4 : 2));
  require(constants[0].empty() || constants[0].size() == design.columns());
  require(constants[1].size() == design.cells() && constants[2].size() == design.cells());
  for (const double curve : constants[2])
    require(curve < static_cast<double>(constants.size() - kFirstCurve));
  for (std::size_t i = kFirstCurve; i < constants.size(); ++i) {
    require(constants[i].size() % 4 == 1 && constants[i].size() > 4 && constants[i][0] > 0);
  }
  return std::make_unique<MultiplicativeEvaluator>(design);
}

}  // namespace dpchisq::DPCHISQ_ISA
