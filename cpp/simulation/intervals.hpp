// Confidence bounds for a contrast, by inverting a one-sided test whose null is simulated.
//
// At each value tried, the rows' events are drawn at the fitted rates, given their sizes, and the
// job's sample of noise is added. Every value gets the same random numbers.
#pragma once

#include "sampling/multinomial.hpp"
#include "simulation/jobs.hpp"
#include "simulation/ranking.hpp"

namespace dpchisq::DPCHISQ_ISA {

class BoundFinder {
 public:
  explicit BoundFinder(const IntervalJob& job)
      : job_(&job), rows_used_(job.contrast == Contrast::kRate ? 1 : 2) {}

  // `side` is -1 for the lower bound and 1 for the upper.
  double find(std::size_t table, double side, Tasks& tasks) {
    // In standard deviations of the score, the bound is within this of the estimate.
    constexpr double kFarthest = 64;
    constexpr double kResolution = 0.004;
    table_ = table;
    side_ = side;
    for (std::size_t i = 0; i < rows_used_; ++i) {
      const double* row = &job_->rows[(table * rows_used_ + i) * 2];
      const double* noise = &job_->noise_moments[i * 3];
      rows_[i] = {row[0], row[1], noise[0], noise[1], noise[2]};
    }
    const double end = side < 0 ? job_->least : job_->most;
    if (!rejects(end, tasks)) return end;
    double inner = job_->estimate[table];
    double outer = end;
    // The search halves the distance in the score, which is nearly the same at any sample size.
    for (double near = 0, far = kFarthest; far - near > kResolution;) {
      const double middle = 0.5 * (near + far);
      const double theta = reaching(middle, inner, outer);
      const bool rejected = rejects(theta, tasks);
      (rejected ? far : near) = middle;
      (rejected ? outer : inner) = theta;
    }
    return outer;
  }

 private:
  // The value between the two at which the score is so many standard deviations out.
  [[nodiscard]] double reaching(double distance, double inner, double outer) const {
    for (int step = 0; step < 50; ++step) {
      const double middle = 0.5 * (inner + outer);
      const Score score = score_at(job_->contrast, rows_, middle);
      const double beyond = -side_ * score.value - distance * score.sd;
      if (std::abs(beyond) < 1e-3 * score.sd) return middle;
      (beyond > 0 ? outer : inner) = middle;
    }
    return outer;
  }

  bool rejects(double theta, Tasks& tasks) {
    const Score score = score_at(job_->contrast, rows_, theta);
    const double threshold = -side_ * score.value - 1e-9 * score.sd;
    for (std::size_t i = 0; i < rows_used_; ++i) {
      plans_[i].assign(std::nearbyint(rows_[i].size()),
                       std::array{score.rate[i], 1 - score.rate[i]});
    }
    const std::size_t replicates = job_->noise.size() / (2 * rows_used_);
    double reached = 0;
    for (std::size_t done = 0; done < replicates; done += kTile) {
      Generator generator(job_->seed, table_, done);
      fill_all(scores_, Real(0.0));
      for (std::size_t i = 0; i < rows_used_; ++i)
        add_row(i, score, &job_->noise[2 * i * replicates + done], replicates, generator, tasks);
      reached += static_cast<double>(count_from({lanes(scores_.data()), kTile}, threshold));
      // Far from the bound, a few tiles leave no doubt.
      const double expected = job_->tail * static_cast<double>(done + kTile);
      if (std::abs(reached - expected) > 5 * std::sqrt(expected) + 3) return reached < expected;
    }
    return reached + 1 <= job_->tail * static_cast<double>(replicates + 1);
  }

  void add_row(std::size_t i, const Score& score, const double* noise, std::size_t replicates,
               Generator& generator, Tasks& tasks) {
    const double p = score.rate[i];
    const double weight = -side_ * score.weight[i];
    const double mean = p * std::nearbyint(rows_[i].size());
    sampler_.draw(plans_[i], generator, kTile, tasks, [&](std::size_t cell, CellCounts counts) {
      if (cell != 0) return;
      double* __restrict scores = lanes(scores_.data());
      for (std::size_t k = 0; k < kTile; ++k) {
        scores[k] += weight * ((counts.centre - mean) + counts.differences[k] + noise[k] -
                               p * noise[replicates + k]);
      }
    });
  }

  TableSampler sampler_;
  Tile scores_{};
  const IntervalJob* job_;
  std::size_t rows_used_;
  std::size_t table_ = 0;
  double side_ = 0;
  std::array<NoisyRow, 2> rows_{};
  std::array<MultinomialPlan, 2> plans_;
};

inline void find_bounds(const IntervalJob& job, const Execution& execution) {
  require(job.noise.size() % (kTile * (job.contrast == Contrast::kRate ? 2 : 4)) == 0);
  for_ranges(
      job.bounds.size(), 1, execution, [&] { return BoundFinder(job); },
      [&](BoundFinder& finder, Tasks& tasks, std::size_t bound, std::size_t /*end*/) {
        job.bounds[bound] = finder.find(bound / 2, bound % 2 == 0 ? -1 : 1, tasks);
      });
}

}  // namespace dpchisq::DPCHISQ_ISA
