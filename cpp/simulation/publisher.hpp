// The stages from a population to published tables: counts, noise, rounding, clamping, suppression.
#pragma once

#include "sampling/zero_sum.hpp"
#include "simulation/publication.hpp"

namespace dpchisq::DPCHISQ_ISA {

class Publisher {
 public:
  // Calls consume(cell, values) for each cell in order, with `count` tables in the first lanes.
  template <class Consumer>
  void draw(const MultinomialPlan& plan, const Publication& publication, Generator& generator,
            std::size_t count, Tasks& tasks, Consumer consume) {
    const std::size_t vectors = single_vectors_for(count);
    const NoiseLaw& first = publication.laws[0];
    const bool joint = first.kind == NoiseKind::kZeroSumLaplace;
    if (joint) zero_sum_.draw(first, noise_, generator, vectors, tasks);
    next_joint_ = 0;
    sampler_.draw(plan, generator, count, tasks, [&](std::size_t cell, CellCounts counts) {
      if (publication.starts.empty()) {
        add(first, generator, counts, vectors, values_);
      } else {
        add_terms(publication, cell, generator, counts, vectors, tasks);
      }
      const std::span<Real> values(values_.data(), vectors_for(count));
      apply(publication.stages, values);
      consume(cell, std::span<const Real>(values));
    });
  }

 private:
  void add(const NoiseLaw& law, Generator& generator, CellCounts counts, std::size_t vectors,
           Tile& out) {
    law.kind == NoiseKind::kZeroSumLaplace ? zero_sum_.add(next_joint_++, counts, vectors, out)
                                           : noise_.add(law, generator, counts, vectors, out);
  }

  void add_terms(const Publication& publication, std::size_t cell, Generator& generator,
                 CellCounts counts, std::size_t vectors, Tasks& tasks) {
    constexpr std::size_t kTermsBetweenPolls = 4096;
    const std::size_t count = vectors * kSingleLanes;
    for (std::size_t i = 0; i < count; ++i)
      lanes(values_.data())[i] = counts.centre + counts.differences[i];
    const CellCounts nobody{.differences = lanes(zeros_.data()), .centre = 0};
    const std::span<Real> term(term_.data(), count / kLanes);
    for (std::size_t t = publication.starts[cell]; t < publication.starts[cell + 1]; ++t) {
      for (std::size_t repeat = 1; repeat <= publication.terms[t].repeats; ++repeat) {
        add(publication.laws[publication.terms[t].law], generator, nobody, vectors, term_);
        if (publication.stages.round_terms_to > 0)
          round_term(publication.stages.round_terms_to, generator, term);
        for (std::size_t v = 0; v < term.size(); ++v) values_[v] += term[v];
        if (repeat % kTermsBetweenPolls == 0) tasks.poll();
      }
    }
  }

  // The count beneath a summed cell is not simulated, so its remainder is taken to be uniform.
  void round_term(double unit, Generator& generator, std::span<Real> term) {
    generator.fill({words_.data(), term.size()});
    for (std::size_t v = 0; v < term.size(); ++v) {
      const Real count = floor(uniform(as_word(words_[v])) * (2 * unit));
      term[v] = nearbyint((term[v] + count) / unit) * unit - count;
    }
  }

  static void apply(const Stages& stages, std::span<Real> values) {
    if (stages.round_to > 0) {
      for (Real& x : values) x = nearbyint(x / stages.round_to) * stages.round_to;
    }
    if (stages.least > Stages::kNone) {
      for (Real& x : values) x = max(x, Real(stages.least));
    }
    if (stages.threshold > Stages::kNone) {
      for (Real& x : values) x = select(x < stages.threshold, Real(stages.suppressed), x);
    }
  }

  TableSampler sampler_;
  CellNoise noise_;
  Tile values_{};
  Tile term_{};
  Tile words_{};
  SingleTile zeros_{};
  ZeroSumNoise zero_sum_;
  std::size_t next_joint_ = 0;
};

}  // namespace dpchisq::DPCHISQ_ISA
