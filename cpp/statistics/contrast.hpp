// The score for a share, or for the difference, ratio or odds ratio of two rates, at a given value.
//
// A row has x events among m people, both perhaps noisy. At its true rate p, x - p m has mean zero
// whatever m is, as in Fieller's (1954) interval. The rows' rates are fitted under the given value,
// and the score is the combination of the two that is normal to that constraint. Without noise it
// is the score of Wilson (1927), or of Miettinen and Nurminen (1985).
//
// The value is the one that the offset has, so a population brings its own. The model's `strata`
// holds the cells of the two rows, or the one cell whose share of the table is meant.
#pragma once

#include "statistics/completion.hpp"
#include "statistics/rate_pair.hpp"

namespace dpchisq::DPCHISQ_ISA {

class ContrastEvaluator final : public StoringEvaluator {
 public:
  ContrastEvaluator(const Design& design, Contrast contrast)
      : StoringEvaluator(design),
        completion_(design),
        contrast_(contrast),
        pair_(contrast),
        cells_(design.model.strata),
        places_(design.cells(), 0.5) {
    require(cells_.size() == (contrast == Contrast::kShare ? 1 : 4));
    for (const std::size_t cell : cells_) require(cell < design.cells());
    // A hidden count is simulated at the end of its range that makes this side hardest to reject.
    const double raising = design.direction > 0 ? 0 : 1;
    if (contrast == Contrast::kShare) fill_all(places_, 1 - raising);
    for (std::size_t k = 0; k < cells_.size(); ++k)
      places_[cells_[k]] = k == 0 || k == 3 ? raising : 1 - raising;
    // Replicates that were clamped would otherwise fall either side of a table that was, and only
    // half of them count against it. So where a low count tells against the null, they go lower.
    for (std::size_t k = 0; k < design.cells(); ++k)
      depths_.push_back(places_[k] == 1 ? completion_.depth(k) : 0);
    const std::span<const double> noise = completion_.noise();
    const std::size_t each = design.cells() / design.groups();
    for (std::size_t i = 0; 2 * i < cells_.size(); ++i) {
      const std::size_t group = cells_[2 * i] / each;
      double all = 0;
      for (const double v : noise.subspan(group * each, each)) all += v;
      const double events = noise[cells_[2 * i]];
      const double others = contrast == Contrast::kShare ? all - events : noise[cells_[2 * i + 1]];
      const double outside = std::max(all - events - others, 0.0) / all;
      noise_[i] = design.observation.known[group]
                      ? RowNoise{events * others / all, events * outside, others * outside}
                      : RowNoise{0, events, others};
    }
  }

  // The fit; the completed table; the fit again, at which the null is simulated.
  [[nodiscard]] std::size_t layers() const override { return 3; }

  void set_sizes(std::span<const double> n) override { completion_.set_sizes(n); }

  void set_offset(std::span<const double> offset) override {
    if (contrast_ == Contrast::kShare) {
      double others = 0;
      for (std::size_t k = 0; k < offset.size(); ++k) others += k == cells_[0] ? 0 : offset[k];
      odds_ = offset[cells_[0]] / others;  // As odds, which lose no digits at either end.
      return;
    }
    pair_.take_from({offset[cells_[0]], offset[cells_[1]], offset[cells_[2]], offset[cells_[3]]});
  }

  [[nodiscard]] Real lead(std::size_t vector, std::span<const Real> /*w*/) override {
    return leads_[vector];
  }

  void finish(std::span<Real> out, Real* fit, Tasks& /*tasks*/) override {
    for (std::size_t v = 0; v < out.size(); ++v) {
      const std::span<Real> w = tables(v);
      const std::span<Real> mu(fit, fit == nullptr ? 0 : w.size());
      if (fit != nullptr) describe(w, mu);
      completion_.complete(w, fit == nullptr ? depths_ : std::span<const double>());
      if (fit != nullptr) fit = copy_all(mu, copy_all(w, fit + w.size()));
      Real variance;
      if (contrast_ == Contrast::kShare) {
        const Row row = whole_of(w);
        leads_[v] = row.excess(share());
        variance = row.variance(share());
      } else {
        const Rows rows = rows_of(w);
        const Fitted at = pair_.fitted(rows);
        const Real weight = at.weight(rows);
        leads_[v] = fnma(weight, rows[1].excess(at.second), rows[0].excess(at.first));
        variance = fma(weight * weight, rows[1].variance(at.second), rows[0].variance(at.first));
      }
      out[v] = leads_[v] * leads_[v] * inverse(variance);
    }
  }

 private:
  using Rate = RatePair::Rate;
  using RowNoise = RatePair::RowNoise;
  using Row = RatePair::Row;
  using Rows = RatePair::Rows;
  using Fitted = RatePair::Fitted;

  [[nodiscard]] XSIMD_INLINE Rate share() const {
    return {Real(odds_ / (1 + odds_)), Real(1 / (1 + odds_))};
  }

  [[nodiscard]] XSIMD_INLINE Row whole_of(std::span<const Real> w) const {
    Real others(0.0);
    for (std::size_t k = 0; k < w.size(); ++k) {
      if (k != cells_[0]) others += w[k];
    }
    return {w[cells_[0]], others, noise_[0]};
  }

  [[nodiscard]] XSIMD_INLINE Rows rows_of(std::span<const Real> w) const {
    return {Row{w[cells_[0]], w[cells_[1]], noise_[0]}, Row{w[cells_[2]], w[cells_[3]], noise_[1]}};
  }

  // The counts at which the null is simulated.
  void describe(std::span<const Real> w, std::span<Real> mu) {
    copy_all(w, mu.begin());
    completion_.complete(mu, [&](std::size_t cell) { return places_[cell]; });
    // A null with nobody in a cell that is known to hold someone would reject at any level.
    completion_.raise_to_least(w, mu);
    if (contrast_ == Contrast::kShare) {
      const Real people = whole_of(mu).size();
      for (Real& count : mu) count = max(count, Real(kLeastCount));
      const Real scale = people * share().q / whole_of(mu).others;
      for (Real& count : mu) count *= scale;
      mu[cells_[0]] = people * share().p;
      return;
    }
    Rows rows = rows_of(mu);
    // A hidden count that is known to be of someone must not be put down to noise.
    for (std::size_t i = 0; i < 2; ++i) {
      if (completion_.hides_someone(cells_[2 * i]) || completion_.hides_someone(cells_[2 * i + 1]))
        rows[i].noise = {};
    }
    const Fitted at = pair_.fitted(rows);
    for (Real& count : mu) count = max(count, Real(kLeastCount));
    for (std::size_t i = 0; i < 2; ++i) {
      std::tie(mu[cells_[2 * i]], mu[cells_[2 * i + 1]]) =
          rows[i].at(i == 0 ? at.first : at.second);
    }
  }

  Tile leads_{};
  Completion completion_;
  Contrast contrast_;
  RatePair pair_;
  std::vector<std::size_t> cells_;
  std::vector<double> places_;  // Of each cell in its range, if it is hidden, for the fit.
  std::vector<double> depths_;
  std::array<RowNoise, 2> noise_{};
  double odds_ = 1;  // Of a share.
};

inline std::unique_ptr<Evaluator> make_contrast(const Design& design, Contrast contrast) {
  return std::make_unique<ContrastEvaluator>(design, contrast);
}

}  // namespace dpchisq::DPCHISQ_ISA
