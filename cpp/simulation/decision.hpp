// The decisions of Monte Carlo tests, each from no more replicates than settle it.
#pragma once

#include "simulation/monte_carlo.hpp"

namespace dpchisq::DPCHISQ_ISA {

inline bool rejects(Simulator& simulator, const Design& design, const DecisionJob& job,
                    std::size_t table, Tasks& tasks) {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  constexpr std::size_t kTilesBetweenPolls = 16;
  if (job.nulls.statistic[table] == kInfinity) return false;
  simulator.draw_from(job.nulls.of(table, design));
  const double threshold = tie_threshold(job.nulls.statistic[table]);
  // Under the rule of five any replicate can void the test, so a rejection needs them all.
  const bool can_fail = design.statistic == Statistic::kRuleOfFive;
  std::size_t drawn = 0, tile = 0;
  std::int64_t reaching = 0;
  for (std::size_t look = 0; look < job.looks.size(); look += 3) {
    for (const auto goal = static_cast<std::size_t>(job.looks[look]); drawn < goal;) {
      const auto replicates = simulator.run({job.nulls.seed, job.nulls.stream(table), tile++},
                                            std::min(simulator.tile_width(), goal - drawn), tasks);
      if (can_fail && count_from(replicates, kInfinity) > 0) return false;
      drawn += replicates.size();
      reaching += static_cast<std::int64_t>(count_from(replicates, threshold));
      if (tile % kTilesBetweenPolls == 0) tasks.poll();
    }
    if (reaching >= job.looks[look + 2]) return false;
    if (reaching <= job.looks[look + 1] && !can_fail) break;
  }
  return true;
}

inline void decide(const Experiment& experiment, const DecisionJob& job,
                   const Execution& execution) {
  constexpr std::size_t kUsualReplicates = 500;
  for_ranges(
      job.rejected.size(), grain_for(kUsualReplicates * experiment.design.cells()), execution,
      [&] { return Simulator(experiment); },
      [&](Simulator& simulator, Tasks& tasks, std::size_t begin, std::size_t end) {
        for (std::size_t table = begin; table < end; ++table) {
          job.rejected[table] = rejects(simulator, experiment.design, job, table, tasks) ? 1 : 0;
        }
      });
}

}  // namespace dpchisq::DPCHISQ_ISA
