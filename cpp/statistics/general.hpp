// The statistic of any log-linear model, under any observation. The closed forms are its fast
// paths.
//
// 1. A hidden cell takes its mean, given that it is hidden, at a first fit. In step 4 it has the
//    value and the variance of a Newton step on its likelihood, so it weighs as much as it tells.
//    A missing cell tells nothing, and takes the value that the other cells predict.
// 2. The error in each known total is taken out of its cells, each by its share of the variance.
// 3. That table is projected to one that is not negative, and the model is fitted to it.
// 4. With x the table of step 2 less the fit mu, the statistic is the least of
//
//      (x - diag(mu) X beta)' S^-1 (x - diag(mu) X beta),   S = diag(mu + v) - sum_g v_g v_g' /
//      1'v_g
//
// This is the minimum chi-square of Kifer and Rogers (2017), linearised at the fit. The sum is over
// the groups whose totals are known, and v_g holds the noise variances of one. Every direction is
// free, even at a margin of 0, so an empty row leaves as much misfit as a small one. By Woodbury's
// identity each known total is one more unknown in the normal equations, with a negative pivot.
// Against a larger model, the statistic is the part of that least value which its further
// directions would remove: without noise, Rao's score statistic. A cell's standardised residual is
// the signed root of that part, for the direction in which the cell moves alone: without noise, the
// adjusted residual of Haberman (1973).
#pragma once

#include "statistics/common_odds.hpp"
#include "statistics/hidden.hpp"
#include "statistics/log_linear.hpp"

namespace dpchisq::DPCHISQ_ISA {

// It works on a Real of tables at a time, or on a Pack of them.
template <class Vector>
class GeneralEvaluator final : public StoringEvaluator {
 public:
  GeneralEvaluator(const Design& design, SparsePattern pattern)
      : StoringEvaluator(design),
        design_(&design),
        observation_(&design.observation),
        cells_(design.cells()),
        each_(cells_ / design.groups()),
        fit_(design.model),
        equations_(std::move(pattern)),
        n_(design.groups()),
        variance_(cells_),
        positive_(cells_),
        met_(cells_),
        mu_(cells_),
        table_(cells_) {
    for (std::size_t i = 0; i < cells_; ++i) {
      variance_[i] = Vector(noise(i));
      entries_.resize(std::max(entries_.size(), row_length(i) + 1));
    }
    for (std::size_t i = 0; i < observation_->most.size(); ++i) {
      const double most = observation_->most[i], least = observation_->least[i];
      const HiddenRange<Vector> range{
          .least = std::max(least, 0.0), .most = most, .noise = least < 0 ? noise(i) : kTiny};
      ranges_.push_back(range);
      if (std::isinf(most)) missing_.push_back(i);
      Vector mean = std::isinf(most) ? Vector(0.0) : range.mean(Vector(std::max(most, 0.0) / 2));
      stand_ins_.push_back(members(mean)[0].get(0));
    }
    for (std::size_t g = 0; g < n_.size(); ++g) {
      (observation_->known[g] ? known_ : unknown_).push_back(g);
    }
    // Of each group, the noise in the first cell that can hold anybody.
    std::vector<double> usual(n_.size());
    for (std::size_t i = 0; i < cells_; ++i) {
      if (!design.model.offset.empty() && design.model.offset[i] == 0) {
        zeros_.push_back(i);
        continue;
      }
      double& first = usual[observation_->known[i / each_] ? i / each_ : unknown_[0]];
      if (first == 0) first = noise(i);
      uneven_ = uneven_ || noise(i) != first;
    }
  }

  // The expected count; the count with any hidden one filled in; the cell's part of the misfit;
  // the count to simulate at. For the largest residual, that part is the cell's standardised
  // residual, and is followed by the share of its variance that the fit leaves.
  [[nodiscard]] std::size_t layers() const override { return by_residuals() ? 5 : 4; }

  void set_offset(std::span<const double> offset) override {
    fit_.set_offset(offset);
    if (const auto& cells = design_->model.strata; !cells.empty())
      odds_ = offset[cells[0]] / offset[cells[1]] * (offset[cells[3]] / offset[cells[2]]);
  }

  void set_sizes(std::span<const double> n) override {
    copy_all(n, n_.begin());
    if (n.size() == 1 || !unknown_.empty()) return;
    std::vector<double> mean(n.size()), pooling(n.size());
    for (std::size_t i = 0; i < cells_; ++i)
      mean[i / each_] += noise(i) / static_cast<double>(each_);
    set_pooling(mean, each_, n, pooling);
    weights_.resize(cells_);
    for (std::size_t i = 0; i < cells_; ++i) weights_[i] = pooling[i / each_];
  }

  [[nodiscard]] Real lead(std::size_t vector, std::span<const Real> /*w*/) override {
    return leads_[vector];
  }

  void finish(std::span<Real> out, Real* fit, Tasks& tasks) override {
    constexpr std::size_t kLongFit = 4096;
    if (fit != nullptr) layers_.resize(layers() * cells_);
    for (std::size_t v = 0; v < out.size(); v += kMembers) {
      const std::size_t count = std::min(kMembers, out.size() - v);
      for (std::size_t k = 0; k < kMembers; ++k) {
        const std::span<const Real> own = tables(v + std::min(k, count - 1));
        for (std::size_t i = 0; i < cells_; ++i) members(table_[i])[k] = own[i];
      }
      auto [statistic, lead] = evaluate(table_, fit != nullptr, tasks);
      for (std::size_t k = 0; k < count; ++k) {
        out[v + k] = members(statistic)[k];
        leads_[v + k] = members(lead)[k];
        for (std::size_t i = 0; fit != nullptr && i < layers_.size(); ++i) {
          *fit++ = members(layers_[i])[k];
        }
      }
      if (cells_ > kLongFit) tasks.poll();
    }
  }

 private:
  static constexpr std::size_t kMembers = kMembersOf<Vector>;
  static constexpr double kTiny = 1e-100;
  static constexpr double kSure = 2;  // Standard deviations.

  // The statistic and the lead. If it is `described`, the layers are written too.
  std::pair<Vector, Vector> evaluate(std::span<Vector> w, bool described, Tasks& tasks) {
    const bool pearson = design_->statistic == Statistic::kPearson;
    const Model& model = design_->model;
    const bool by_odds = !model.strata.empty();
    const bool dissected = described || (design_->direction != 0 && !by_odds);
    for (const std::size_t i : zeros_) w[i] = Vector(0.0);
    if (!observation_->under.empty()) fill_hidden(w, tasks);
    Vector statistic(0.0), lead(0.0);
    const Vector odds = by_odds ? common_odds<Vector>(model.strata, w, variance_, odds_) : lead;
    if (!by_odds || dissected) {
      fit_model(w, tasks);
      meet_totals(w);
      if (!pearson || dissected) statistic = linearised(tasks);
      if (pearson) statistic = pearson_sum(w);
    }
    if (dissected) lead = equations_.last_load();
    if (described || by_residuals() || (dissected && model.tested == 0)) equations_.solve();
    if (by_residuals()) statistic = largest_residual(tasks);
    if (dissected && model.tested == 0) lead = left_in(0);
    if (described) describe(w, layers_.data(), tasks);
    return by_odds ? std::pair(odds * odds, odds) : std::pair(statistic, lead);
  }

  // A cell that is hidden in some lanes.
  struct Hidden {
    MaskOf<Vector> lanes;
    std::size_t cell;
  };

  [[nodiscard]] bool by_residuals() const {
    return design_->statistic == Statistic::kLargestResidual;
  }

  [[nodiscard]] double noise(std::size_t i) const { return observation_->variance[i] + kTiny; }

  [[nodiscard]] std::size_t row_length(std::size_t i) const {
    return design_->model.starts[i + 1] - design_->model.starts[i];
  }

  // For the fit, a hidden count is less sure than one that shows by the variance of a uniform one.
  XSIMD_INLINE void set_variance_for_fit(std::size_t i, MaskOf<Vector> hidden) {
    variance_[i] =
        select(hidden, Vector(ranges_[i].squared() / 12 + ranges_[i].noise), Vector(noise(i)));
  }

  void fill_hidden(std::span<Vector> w, Tasks& tasks) {
    hidden_.clear();
    for (const std::size_t i : missing_) w[i] = Vector(0.0);
    for (std::size_t i = 0; i < cells_; ++i) {
      const MaskOf<Vector> hidden = w[i] < observation_->under[i];
      set_variance_for_fit(i, hidden);
      if (!any(hidden)) continue;
      hidden_.push_back({hidden, i});
      w[i] = select(hidden, Vector(stand_ins_[i]), w[i]);
    }
    if (!missing_.empty()) fill_missing(w, tasks);
    if (hidden_.empty()) return;
    fit_model(w, tasks);
    for (const auto& [lanes, i] : hidden_) w[i] = select(lanes, ranges_[i].mean(mu_[i]), w[i]);
  }

  // By Newton's method, from the mean of the cells. A table stops once its own steps are small.
  void fill_missing(std::span<Vector> w, Tasks& tasks) {
    constexpr int kMostSteps = 20;
    constexpr double kVague = 1e6, kSettled = 0.05, kMostRatio = 4;
    Vector mean(0.0);
    for (const Vector& x : w) mean += max(x, Vector(1.0)) / static_cast<double>(cells_);
    for (const std::size_t i : missing_) {
      w[i] = mean;
      variance_[i] = kVague * (mean + noise(i));
    }
    MaskOf<Vector> moving(true);
    for (int step = 0; step < kMostSteps && any(moving); ++step) {
      fit_model(w, tasks);
      meet_totals(w);
      linearised(tasks);
      equations_.solve();
      MaskOf<Vector> moved(false);
      for (const std::size_t i : missing_) {
        const Vector last = w[i];
        const Vector next =
            min(max(after_step(i), last / kMostRatio), fma(last, Vector(kMostRatio), mean));
        moved = moved | (abs(next - last) > kSettled * sqrt(last + 1.0));
        w[i] = select(moving, next, last);
      }
      for (const auto& [lanes, i] : hidden_) set_variance_for_fit(i, lanes);
      moving = moving & moved;
    }
  }

  void weigh_hidden() {
    for (const auto& [lanes, i] : hidden_) {
      const auto step = ranges_[i].step(mu_[i]);
      met_[i] = select(lanes, step.value, met_[i]);
      variance_[i] = select(lanes, step.variance, variance_[i]);
    }
  }

  void meet_totals(std::span<const Vector> w) {
    copy_all(w, met_.begin());
    weigh_hidden();
    for (const std::size_t& g : known_) {
      Vector sum(0.0), spread(0.0);
      for_cells({&g, 1}, [&](std::size_t i) DPCHISQ_INLINE {
        sum += met_[i];
        spread += variance_[i];
      });
      const Vector theta = (sum - n_[g]) / spread;
      for_cells({&g, 1}, [&](std::size_t i)
                             DPCHISQ_INLINE { met_[i] = fnma(theta, variance_[i], met_[i]); });
    }
  }

  template <class Visitor>
  XSIMD_INLINE void for_cells(std::span<const std::size_t> groups, Visitor visit) const {
    for (const std::size_t g : groups) {
      for (std::size_t i = g * each_, end = i + each_; i < end; ++i) visit(i);
    }
  }

  // Finds max(w - theta v, 0) with the right total, by Michelot's iteration, as lanes.hpp does for
  // even noise. Groups without a total keep the sum that they show, so that noise adds no people.
  // But a sum that is lost in its noise does not take away those who show in a cell for sure.
  void project(std::span<const Vector> w, std::span<const std::size_t> groups, bool known) {
    const Vector* v = variance_.data();
    Vector sum(0.0), spread(0.0);
    for_cells(groups, [&](std::size_t i) DPCHISQ_INLINE {
      sum += w[i];
      spread += v[i];
    });
    Vector total = known ? Vector(n_[groups[0]]) : max(sum, Vector(1.0));
    Vector theta = (sum - total) / spread;
    Vector least(0.0);
    for_cells(groups, [&](std::size_t i) DPCHISQ_INLINE {
      least = min(least, positive_[i] = fnma(theta, v[i], w[i]));
    });
    if (all(least == 0.0)) return;
    if (!known && any(sum * sum < kSure * kSure * spread)) {
      Vector sure(0.0);
      for_cells(groups, [&](std::size_t i) DPCHISQ_INLINE {
        sure += max(fnma(sqrt(v[i]), Vector(kSure), w[i]), Vector(0.0));
      });
      total = select(sum * sum < kSure * kSure * spread, max(total, sure), total);
      theta = (sum - total) / spread;
    }
    for (MaskOf<Vector> rising = least < 0.0; any(rising);) {
      sum = spread = Vector(0.0);
      for_cells(groups, [&](std::size_t i) DPCHISQ_INLINE {
        const MaskOf<Vector> above = w[i] >= theta * v[i];
        sum += keep(above, w[i]);
        spread += keep(above, v[i]);
      });
      const Vector next = (sum - total) / spread;
      rising = rising & (next > theta);
      theta = select(rising, next, theta);
    }
    for_cells(groups, [&](std::size_t i) DPCHISQ_INLINE {
      positive_[i] = max(fnma(theta, v[i], w[i]), Vector(0.0));
    });
  }

  void fit_model(std::span<const Vector> w, Tasks& tasks) {
    for (const std::size_t& g : known_) project(w, {&g, 1}, true);
    if (!unknown_.empty()) project(w, unknown_, false);
    fit_.fit(positive_, weights_, mu_, tasks);
    for (const std::size_t& g : known_) {
      Vector sum(0.0);
      for_cells({&g, 1}, [&](std::size_t i) DPCHISQ_INLINE { sum += mu_[i]; });
      const Vector scale = n_[g] / sum;
      for_cells({&g, 1}, [&](std::size_t i) DPCHISQ_INLINE { mu_[i] *= scale; });
    }
  }

  // Writes a cell's row of the least-squares problem, for `length` parameters.
  XSIMD_INLINE void write_row(std::size_t i, std::size_t length, bool known,
                              Vector* entries) const {
    const double* values = design_->model.values.data() + design_->model.starts[i];
    for (std::size_t k = 0; k < length; ++k) entries[k] = mu_[i] * values[k];
    if (known) entries[length] = variance_[i];
  }

  // Calls visit(cell, known, row) for each row of the least-squares problem.
  template <class Visitor>
  XSIMD_INLINE void for_rows(Visitor visit) {
    const auto one = [&]<std::size_t kEntries>(std::size_t i, bool known,
                                               std::span<Vector, kEntries> row) DPCHISQ_INLINE {
      write_row(i, row.size() - (known ? 1 : 0), known, row.data());
      visit(i, known, std::span<const Vector, kEntries>(row));
    };
    for (std::size_t g = 0; g < n_.size(); ++g) {
      const bool known = observation_->known[g];
      for_cells({&g, 1}, [&](std::size_t i) DPCHISQ_INLINE {
        // Short rows stay in registers.
        std::array<Vector, 4> few;
        const std::size_t length = row_length(i) + (known ? 1 : 0);
        if (length == 2) return one(i, known, std::span<Vector, 2>(few.data(), 2));
        if (length == 3) return one(i, known, std::span<Vector, 3>(few.data(), 3));
        if (length == 4) return one(i, known, std::span(few));
        one(i, known, std::span(entries_).first(length));
      });
    }
  }

  Vector linearised(Tasks& tasks) {
    equations_.clear();
    Vector squares(0.0);
    for_rows([&](std::size_t i, bool known, auto row) DPCHISQ_INLINE {
      const Vector weight = inverse(mu_[i] + variance_[i]), x = met_[i] - mu_[i];
      // The total's term is v^2 / (mu + v) - v, written so that nothing cancels.
      const Vector total = -(variance_[i] * mu_[i] * weight);
      equations_.add(i, row, weight, x * weight, known ? &total : nullptr);
      squares = fma(x * weight, x, squares);
    });
    const Vector left = max(squares - equations_.eliminate(tasks), Vector(0.0));
    return design_->model.tested > 0 ? equations_.tested_part() : left;
  }

  // What the step leaves of a cell.
  Vector left_in(std::size_t i) {
    const bool known = observation_->known[i / each_];
    write_row(i, row_length(i), known, entries_.data());
    const auto row = std::span(entries_).first(row_length(i) + (known ? 1 : 0));
    return met_[i] - mu_[i] - equations_.fitted(i, row);
  }

  // Calls use(cell, residual, variance, whole variance) with what the step leaves of each cell.
  template <class Use>
  XSIMD_INLINE void for_residuals(Use use) {
    // A cell that the model fits whatever its count keeps only rounding error.
    constexpr double kFitted = 1e-9;
    for_rows([&](std::size_t i, bool /*known*/, auto row) DPCHISQ_INLINE {
      const Vector whole = mu_[i] + variance_[i], left = whole - equations_.leverage(i, row);
      const MaskOf<Vector> free = (left > kFitted * whole) & (mu_[i] > 0.0);
      use(i, keep(free, met_[i] - mu_[i] - equations_.fitted(i, row)), select(free, left, whole),
          keep(free, whole));
    });
  }

  Vector largest_residual(Tasks& tasks) {
    equations_.invert(tasks);
    Vector largest(0.0);
    for_residuals([&](std::size_t /*cell*/, Vector x, Vector variance, Vector /*whole*/)
                      DPCHISQ_INLINE { largest = max(largest, x * x * inverse(variance)); });
    return largest;
  }

  void describe(std::span<const Vector> w, Vector* fit, Tasks& tasks) {
    const bool pearson = design_->statistic == Statistic::kPearson;
    Vector* parts = copy_all(w, copy_all(mu_, fit));
    if (by_residuals()) {
      for_residuals([&](std::size_t i, Vector x, Vector variance, Vector whole) {
        parts[i] = x / sqrt(variance);
        parts[cells_ + i] = keep(whole > 0.0, variance / whole);
      });
    }
    for (std::size_t i = 0; i < cells_ && !by_residuals(); ++i) {
      const Vector e = pearson ? w[i] - mu_[i] : left_in(i);
      parts[i] = e * e / (pearson ? mu_[i] + kTiny : mu_[i] + variance_[i]);
    }
    Vector* simulated = fit + (layers() - 1) * cells_;
    copy_all(mu_, simulated);
    if (uneven_ || !hidden_.empty()) refit_after_step(simulated, tasks);
  }

  // The mean of a cell to which the step leads.
  Vector after_step(std::size_t i) {
    write_row(i, row_length(i), false, entries_.data());
    return mu_[i] + equations_.fitted(i, std::span(entries_).first(row_length(i)));
  }

  // The ordinary fit trusts all cells alike, though some may be hidden or far noisier. The step
  // weighs them, so such a table is simulated at the fit to where its step leads.
  void refit_after_step(Vector* fit, Tasks& tasks) {
    for (std::size_t i = 0; i < cells_; ++i) met_[i] = after_step(i);
    MaskOf<Vector> unlike(uneven_);
    for (const auto& [lanes, i] : hidden_) {
      unlike = unlike | lanes;
      set_variance_for_fit(i, lanes);
      // The step is linear, and could take away the people who show in other cells.
      met_[i] = select(lanes, max(met_[i], Vector(-std::sqrt(ranges_[i].noise))), met_[i]);
    }
    fit_model(met_, tasks);
    for (std::size_t i = 0; i < cells_; ++i) fit[i] = select(unlike, mu_[i], fit[i]);
  }

  [[nodiscard]] Vector pearson_sum(std::span<const Vector> w) const {
    Vector total(0.0);
    for (std::size_t i = 0; i < cells_; ++i) {
      total += keep(mu_[i] > 0.0, (w[i] - mu_[i]) * (w[i] - mu_[i]) / mu_[i]);
    }
    return total;
  }

  Tile leads_{};
  const Design* design_;
  const Observation* observation_;
  std::size_t cells_;
  std::size_t each_;  // Cells in a group.
  LogLinearFit<Vector> fit_;
  NormalEquations<Vector> equations_;
  std::vector<double> n_;
  std::vector<double> weights_;
  std::vector<HiddenRange<Vector>> ranges_;
  std::vector<std::size_t> missing_;
  std::vector<double> stand_ins_;   // For hidden cells, in the first fit.
  std::vector<std::size_t> known_;  // The groups with totals.
  std::vector<std::size_t> unknown_;
  std::vector<std::size_t> zeros_;  // Cells that can hold nobody. Their noise is not read.
  bool uneven_ = false;  // Whether cells that are projected together differ in their noise.
  double odds_ = 1;      // That the null gives each of the model's strata.
  std::vector<Hidden> hidden_;
  std::vector<Vector> variance_;
  std::vector<Vector> positive_;
  std::vector<Vector> met_;  // The table of step 2.
  std::vector<Vector> mu_;
  std::vector<Vector> table_;
  std::vector<Vector> layers_;
  std::vector<Vector> entries_;
};

// The unknowns are the parameters, and one for each known total.
inline SparsePattern pattern_of(const Design& design) {
  const Model& model = design.model;
  const std::size_t each = design.cells() / design.groups();
  const std::size_t parameters = model.parameters();
  std::vector<std::size_t> starts{0}, unknowns;
  for (std::size_t i = 0; i < design.cells(); ++i) {
    for (std::size_t k = model.starts[i]; k < model.starts[i + 1]; ++k) {
      unknowns.push_back(model.columns[k]);
    }
    if (design.observation.known[i / each]) unknowns.push_back(parameters + i / each);
    starts.push_back(unknowns.size());
  }
  return {std::move(starts), unknowns, model.tested, parameters};
}

inline std::unique_ptr<Evaluator> make_general(const Design& design) {
  const Model& model = design.model;
  const Observation& observation = design.observation;
  const std::size_t cells = design.cells();
  model.check(cells);
  require(design.statistic != Statistic::kLargestResidual ||
          (model.tested == 0 && model.strata.empty() && design.direction == 0));
  require(observation.variance.size() == cells &&
          observation.most.size() == observation.under.size());
  require(observation.least.size() == observation.most.size());
  require(observation.under.empty() || observation.under.size() == cells);
  // A small model waits on its indices and its divisions, which a pack shares and overlaps. A
  // large one's pack would not stay in the cache.
  constexpr std::size_t kMostPacked = std::size_t{1} << 17U;  // Bytes.
  SparsePattern pattern = pattern_of(design);
  if ((pattern.below.size() + cells) * sizeof(Pack<Real>) > kMostPacked) {
    return std::make_unique<GeneralEvaluator<Real>>(design, std::move(pattern));
  }
  return std::make_unique<GeneralEvaluator<Pack<Real>>>(design, std::move(pattern));
}

}  // namespace dpchisq::DPCHISQ_ISA
