// The evaluators, by the names that Python gives them. Each header is listed here and nowhere else.
#pragma once

#include "statistics/alone.hpp"
#include "statistics/contrast.hpp"
#include "statistics/fit.hpp"
#include "statistics/general.hpp"
#include "statistics/hardy_weinberg.hpp"
#include "statistics/homogeneity.hpp"
#include "statistics/independence.hpp"
#include "statistics/signed.hpp"
#include "statistics/strength.hpp"
#include "statistics/weighted.hpp"

namespace dpchisq::DPCHISQ_ISA {

inline std::unique_ptr<Evaluator> make_two_sided(const Design& design) {
  if (!design.observation.weights.empty()) return make_weighted(design);
  if (design.evaluator == "goodness_of_fit") return make_fit(design);
  if (design.evaluator == "independence") return make_independence(design);
  if (design.evaluator == "homogeneity") return make_homogeneity(design);
  if (design.evaluator == "hardy_weinberg") return make_hardy_weinberg(design);
  if (design.evaluator == "general") return make_general(design);
  if (design.evaluator == "strength") return make_strength(design);
  if (design.evaluator == "completion") return std::make_unique<CompletionEvaluator>(design);
  if (design.evaluator == "share") return make_contrast(design, Contrast::kShare);
  if (design.evaluator == "difference") return make_contrast(design, Contrast::kDifference);
  if (design.evaluator == "ratio") return make_contrast(design, Contrast::kRatio);
  if (design.evaluator == "odds_ratio") return make_contrast(design, Contrast::kOddsRatio);
  if (design.evaluator == "capped_fit" || design.evaluator == "deviation")
    return make_alone(design);
  throw std::invalid_argument("dpchisq._core: no evaluator is named " + design.evaluator);
}

inline std::unique_ptr<Evaluator> make_evaluator(const Design& design) {
  if (design.direction == 0) return make_two_sided(design);
  return std::make_unique<SignedEvaluator>(design, make_two_sided(design));
}

}  // namespace dpchisq::DPCHISQ_ISA
