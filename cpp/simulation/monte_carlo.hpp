// The fused kernels: sampling, noise, refit and statistic, a tile of replicates at a time.
#pragma once

#include <limits>
#include <memory>

#include "simulation/jobs.hpp"
#include "simulation/publisher.hpp"
#include "simulation/ranking.hpp"
#include "statistics/registry.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Draws replicates of one design's statistic. Each thread has its own.
class Simulator {
 public:
  explicit Simulator(const Experiment& experiment)
      : design_(&experiment.design),
        evaluator_(make_evaluator(experiment.design)),
        publications_(experiment.publications),
        plans_(experiment.publications.size()) {}

  // The population must outlive this.
  void draw_from(const Population& population) {
    if (population.p.data() == drawn_from_.p.data() &&
        std::equal(population.n.begin(), population.n.end(), drawn_from_.n.begin())) {
      return;
    }
    drawn_from_ = population;
    aim_at(population);
  }

  // As `draw_from`, for a population that may have changed in place. Do not mix the two.
  void aim_at(const Population& population) {
    const std::size_t cells = design_->cells() / plans_.size();
    for (std::size_t g = 0; g < plans_.size(); ++g) {
      plans_[g].assign(population.n[g], population.p.subspan(g * cells, cells));
    }
    if (design_->model.own_offsets) evaluator_->set_offset(population.p);
    evaluator_->set_sizes(population.n);
    by_summands_ = evaluator_->takes_summands() &&
                   Publisher::is_plain_and_smooth(publications_[0], population.n[0]);
  }

  [[nodiscard]] std::size_t tile_width() const { return evaluator_->tile_width(); }

  [[nodiscard]] std::size_t layers() const { return evaluator_->layers(); }

  // The statistics of one tile; they last until the next call. `fit` is as for an evaluator.
  std::span<const double> run(Generator generator, std::size_t count, Tasks& tasks,
                              Real* fit = nullptr) {
    if (by_summands_) {
      publisher_.draw_summands(
          plans_[0], publications_[0], generator, count, tasks,
          [&](std::size_t cell, const Summands& x) { evaluator_->absorb_summands(cell, x); });
    } else {
      draw(generator, count, tasks, [&](std::size_t cell, std::span<const Real> values) {
        evaluator_->absorb(cell, values);
      });
    }
    evaluator_->finish({statistics_.data(), vectors_for(count)}, fit, tasks);
    return {lanes(statistics_.data()), count};
  }

  // Calls consume(cell, values) for each cell of a tile of published tables.
  template <class Consumer>
  void draw(Generator& generator, std::size_t count, Tasks& tasks, Consumer consume) {
    for (std::size_t g = 0; g < plans_.size(); ++g) {
      const std::size_t first = g * plans_[g].steps().size();
      publisher_.draw(
          plans_[g], publications_[g], generator, count, tasks,
          [&](std::size_t cell, std::span<const Real> values) { consume(first + cell, values); });
    }
  }

  Evaluator& evaluator() { return *evaluator_; }

 private:
  Publisher publisher_;
  Tile statistics_{};
  const Design* design_;
  std::unique_ptr<Evaluator> evaluator_;
  std::span<const Publication> publications_;
  std::vector<MultinomialPlan> plans_;
  Population drawn_from_;
  bool by_summands_ = false;
};

inline void sample_statistic(const Experiment& experiment, const Population& population, Seed seed,
                             std::span<double> out, const Execution& execution) {
  const Design& design = experiment.design;
  const std::size_t width = make_evaluator(design)->tile_width();
  for_ranges(
      divide_up(out.size(), width), grain_for(width * design.cells()), execution,
      [&] {
        Simulator simulator(experiment);
        simulator.draw_from(population);
        return simulator;
      },
      [&](Simulator& simulator, Tasks& tasks, std::size_t begin, std::size_t end) {
        for (std::size_t tile = begin; tile < end; ++tile) {
          const std::size_t count = std::min(width, out.size() - tile * width);
          copy_all(simulator.run({seed, 0, tile}, count, tasks), &out[tile * width]);
        }
      });
}

// Puts given tables through the code that the replicates go through, so that equal tables tie.
class Observer {
 public:
  Observer(const Design& design, const GivenTables& job)
      : design_(&design),
        job_(&job),
        evaluator_(make_evaluator(design)),
        fit_(evaluator_->layers() * design.cells()) {}

  // Handles up to a vector of tables of equal or unknown sizes, and returns how many.
  std::size_t run(std::size_t first, std::size_t end, Tasks& tasks) {
    const std::size_t cells = design_->cells();
    std::size_t count = 1;
    if (!job_->offsets.empty()) evaluator_->set_offset(job_->offsets.subspan(first * cells, cells));
    while (job_->offsets.empty() && count < kLanes && first + count < end &&
           std::equal(
               sizes(first).begin(), sizes(first).end(), sizes(first + count).begin(),
               [](double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); })) {
      ++count;
    }
    evaluator_->set_sizes(sizes(first));
    Real values(0.0);
    for (std::size_t cell = 0; cell < cells; ++cell) {
      for (std::size_t i = 0; i < kLanes; ++i) {
        lanes(&values)[i] = job_->tables[(first + std::min(i, count - 1)) * cells + cell];
      }
      evaluator_->absorb(cell, {&values, 1});
    }
    evaluator_->finish({&values, 1}, fit_.data(), tasks);
    for (std::size_t i = 0; i < count; ++i) {
      job_->statistic[first + i] = lanes(&values)[i];
      for (std::size_t k = 0; k < fit_.size(); ++k) {
        job_->fits[(first + i) * fit_.size() + k] = lanes(&fit_[k])[i];
      }
    }
    return count;
  }

 private:
  [[nodiscard]] std::span<const double> sizes(std::size_t table) const {
    return job_->n.subspan(table * design_->groups(), design_->groups());
  }

  const Design* design_;
  const GivenTables* job_;
  std::unique_ptr<Evaluator> evaluator_;
  Reals fit_;
};

inline std::size_t count_layers(const Design& design) { return make_evaluator(design)->layers(); }

inline void observe(const Design& design, const GivenTables& job, const Execution& execution) {
  for_ranges(
      job.statistic.size(), kLanes * grain_for(kLanes * design.cells()), execution,
      [&] { return Observer(design, job); },
      [](Observer& observer, Tasks& tasks, std::size_t begin, std::size_t end) {
        while (begin < end) begin += observer.run(begin, end, tasks);
      });
}

class Ranker {
 public:
  Ranker(const Experiment& experiment, const RankingJob& job)
      : simulator_(experiment), design_(&experiment.design), job_(&job) {}

  void run(std::size_t table, Tasks& tasks) {
    constexpr double kInfinity = std::numeric_limits<double>::infinity();
    constexpr std::size_t kTilesBetweenPolls = 16;
    const RankingJob& job = *job_;
    job.critical[table] = kInfinity;
    job.reaching[table] = static_cast<std::int64_t>(job.replicates);
    if (job.nulls.statistic[table] == kInfinity) return;

    simulator_.draw_from(job.nulls.of(table, *design_));
    const double threshold = tie_threshold(job.nulls.statistic[table]);
    const bool can_fail = design_->statistic == Statistic::kRuleOfFive;
    const std::size_t width = simulator_.tile_width();
    std::size_t reaching = 0;
    replicates_.clear();
    for (std::size_t tile = 0, left = job.replicates; left > 0; ++tile) {
      const auto drawn = simulator_.run({job.nulls.seed, job.nulls.stream(table), tile},
                                        std::min(width, left), tasks);
      left -= drawn.size();
      if (can_fail && count_from(drawn, kInfinity) > 0) return;
      reaching += count_from(drawn, threshold);
      replicates_.insert(replicates_.end(), drawn.begin(), drawn.end());
      if ((tile + 1) % kTilesBetweenPolls == 0) tasks.poll();
    }
    job.reaching[table] = static_cast<std::int64_t>(reaching);
    job.critical[table] = from_the_top(replicates_, job.rank, scratch_);
  }

 private:
  Simulator simulator_;
  const Design* design_;
  const RankingJob* job_;
  std::vector<double> replicates_;
  std::vector<double> scratch_;
};

inline void rank_tables(const Experiment& experiment, const RankingJob& job,
                        const Execution& execution) {
  for_ranges(
      job.reaching.size(), grain_for(job.replicates * experiment.design.cells()), execution,
      [&] { return Ranker(experiment, job); },
      [](Ranker& ranker, Tasks& tasks, std::size_t begin, std::size_t end) {
        for (std::size_t table = begin; table < end; ++table) ranker.run(table, tasks);
      });
}

}  // namespace dpchisq::DPCHISQ_ISA
