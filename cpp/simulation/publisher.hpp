// The stages from a population to published tables: counts, then noise.
#pragma once

#include "sampling/zero_sum.hpp"

namespace dpchisq::DPCHISQ_ISA {

class Publisher {
 public:
  // Calls consume(cell, values) for each cell in order, with `count` tables in the first lanes.
  template <class Consumer>
  void draw(const MultinomialPlan& plan, const NoiseLaw& law, Generator& generator,
            std::size_t count, Tasks& tasks, Consumer consume) {
    const std::size_t vectors = single_vectors_for(count);
    const bool joint = law.kind == NoiseKind::kZeroSumLaplace;
    if (joint) zero_sum_.draw(law, noise_, generator, vectors, tasks);
    sampler_.draw(plan, generator, count, tasks, [&](std::size_t cell, CellCounts counts) {
      joint ? zero_sum_.add(cell, counts, vectors, values_)
            : noise_.add(law, generator, counts, vectors, values_);
      consume(cell, std::span<const Real>(values_.data(), vectors_for(count)));
    });
  }

 private:
  TableSampler sampler_;
  CellNoise noise_;
  Tile values_{};
  ZeroSumNoise zero_sum_;
};

}  // namespace dpchisq::DPCHISQ_ISA
