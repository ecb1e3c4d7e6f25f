// Evaluates a distribution function at many points.
#pragma once

#include "quadform/quantile.hpp"

namespace dpchisq::DPCHISQ_ISA {

inline Evaluated evaluate_form(const Form& form, FormFunction function, double x,
                               Contour& contour) {
  using enum FormFunction;
  const double side = function == kSf || function == kLogSf || function == kIsf ? 1 : -1;
  if (function == kIsf || function == kPpf) return quantile(form, side, x, contour);
  // The density of a difference with two degrees of freedom or fewer has a pole at zero.
  if (function == kPdf && x == 0 && form.sd == 0 && form.total_df <= 2 && form.largest > 0 &&
      form.least < 0) {
    return {.value = kInfinity};
  }
  const Tails tails = tails_at(form, x, contour);
  Evaluated result{.error = tails.relative_error(side), .evaluations = 1};
  if (function == kLogSf || function == kLogCdf) {
    result.value = tails.log_probability(side);
    result.error /= std::max(1.0, -result.value);
    return result;
  }
  if (function == kPdf) {
    result.value = std::exp(tails.log_density - tails.log_unit);
    result.error = tails.error;
  } else {
    result.value = tails.probability(side);
  }
  if (result.value == 0 && tails.log_tail < -700) result.error = 0;  // It underflows in any case.
  return result;
}

inline void evaluate_forms(const FormJob& job, const Execution& execution) {
  if (job.x.empty()) return;
  const std::size_t terms = job.forms[0].simple.size() + 16 * job.forms[0].general.size();
  for_ranges(job.x.size(), grain_for(16 * (terms + 64)), execution,
             [&](Tasks& tasks, std::size_t begin, std::size_t end) {
               Contour contour(job.tolerance, job.function, tasks);
               for (std::size_t i = begin; i < end; ++i) {
                 const auto form = job.which.empty() ? 0 : static_cast<std::size_t>(job.which[i]);
                 const Evaluated result =
                     evaluate_form(job.forms[form], job.function, job.x[i], contour);
                 job.value[i] = result.value;
                 job.error[i] = result.error;
                 job.evaluations[i] = result.evaluations;
               }
             });
}

}  // namespace dpchisq::DPCHISQ_ISA
