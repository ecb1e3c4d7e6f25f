// P-values to a relative precision, with the work that each table needs.
//
// Replicates are drawn until h of them reach the statistic. If that takes L, then h / L is a valid
// p-value (Besag and Clifford 1991, Biometrika 78), with a relative error of sqrt((1 - p) / h).
// The few tables that would take too many go on to splitting.hpp.
#pragma once

#include "simulation/monte_carlo.hpp"
#include "simulation/splitting.hpp"

namespace dpchisq::DPCHISQ_ISA {

class TailFinder {
 public:
  TailFinder(const Experiment& experiment, const TailJob& job)
      : simulator_(experiment),
        experiment_(&experiment),
        job_(&job),
        wanted_(std::ceil(1 / (job.precision * job.precision) - 1e-9)) {
    std::size_t variates = 0;
    for (const Publication& publication : experiment.publications)
      variates += publication.variates();
    most_tables_ = job.most_work / static_cast<double>(variates);
    most_draws_ = variates > kMostVariates ? most_tables_
                                           : std::min(wanted_ / kLeastDrawnTail, most_tables_ / 2);
  }

  Tail run(std::size_t table, Tasks& tasks) {
    const Nulls& nulls = job_->nulls;
    const Population null = nulls.of(table, experiment_->design);
    const double threshold = tie_threshold(nulls.statistic[table]);
    simulator_.draw_from(null);
    const double enough = std::ceil(wanted_ / job_->floor);  // To be sure of being at the floor.
    const auto [reaching, drawn] = draw(table, threshold, std::min(most_draws_, enough), tasks);
    if (reaching == wanted_) {
      const double p = reaching / drawn;
      return {
          .value = p, .error = p * std::sqrt((1 - p) / reaching), .accuracy = Accuracy::kPrecise};
    }
    if (drawn >= enough)
      return {.value = job_->floor, .error = 0, .accuracy = Accuracy::kUnderFloor};

    // Three standard errors above, on the scale of the root, where Poisson counts are normal.
    const double root = std::sqrt(reaching + 1);
    const Tail bound{.value = std::min(1.0, (root + 1.5) * (root + 1.5) / drawn),
                     .error = root / drawn,
                     .accuracy = Accuracy::kOutOfWork};
    if (most_draws_ == most_tables_) return bound;
    if (!splitter_) splitter_ = std::make_unique<Splitter>(*experiment_);
    const Generator generator(nulls.seed, nulls.stream(table), ~std::uint64_t{0});
    const Tail far =
        splitter_->tail(null, threshold, *job_, most_tables_ - drawn, generator, tasks);
    return far.accuracy == Accuracy::kOutOfWork && bound.value < far.value ? bound : far;
  }

 private:
  // Under this, splitting takes less time than drawing.
  static constexpr double kLeastDrawnTail = 2e-3;
  // Chains hold every variate, and with more they would get nowhere within the work allowed.
  static constexpr std::size_t kMostVariates = 4096;

  // How many replicates reached the threshold, and how many were drawn.
  std::pair<double, double> draw(std::size_t table, double threshold, double most, Tasks& tasks) {
    constexpr std::size_t kTilesBetweenPolls = 16;
    const auto width = static_cast<double>(simulator_.tile_width());
    double reaching = 0;
    double drawn = 0;
    for (std::size_t tile = 0; drawn < most; ++tile) {
      const double likely = 1.1 * (wanted_ - reaching) * (drawn + 1) / (reaching + 1);
      const double count = std::min({32 * std::ceil(likely / 32), width, std::ceil(most - drawn)});
      const auto replicates = simulator_.run({job_->nulls.seed, job_->nulls.stream(table), tile},
                                             static_cast<std::size_t>(count), tasks);
      if (const auto more = static_cast<double>(count_from(replicates, threshold));
          reaching + more < wanted_) {
        reaching += more;
        drawn += count;
        if ((tile + 1) % kTilesBetweenPolls == 0) tasks.poll();
        continue;
      }
      std::size_t used = 0;
      for (auto left = static_cast<std::size_t>(wanted_ - reaching); left > 0; ++used) {
        left -= replicates[used] >= threshold ? 1 : 0;
      }
      return {wanted_, drawn + static_cast<double>(used)};
    }
    return {reaching, drawn};
  }

  Simulator simulator_;
  std::unique_ptr<Splitter> splitter_;
  const Experiment* experiment_;
  const TailJob* job_;
  double wanted_;
  double most_tables_;
  double most_draws_;
};

inline void find_tails(const Experiment& experiment, const TailJob& job,
                       const Execution& execution) {
  constexpr std::size_t kUsualReplicates = 500;
  for_ranges(
      job.nulls.statistic.size(), grain_for(kUsualReplicates * experiment.design.cells()),
      execution, [&] { return TailFinder(experiment, job); },
      [&](TailFinder& finder, Tasks& tasks, std::size_t begin, std::size_t end) {
        for (std::size_t table = begin; table < end; ++table) {
          const Tail tail = finder.run(table, tasks);
          job.tails[3 * table] = tail.value;
          job.tails[3 * table + 1] = tail.error;
          job.tails[3 * table + 2] = static_cast<double>(tail.accuracy);
        }
      });
}

}  // namespace dpchisq::DPCHISQ_ISA
