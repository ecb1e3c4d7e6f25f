#include "quadform/form.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

namespace dpchisq {
namespace {

// A central term with up to this many degrees of freedom is cheaper as repeated simple terms.
constexpr double kMostRepeats = 6;

// Drops empty terms, puts positive weights first, and merges neighbours of equal weight. Sorting
// finds more to merge, which repays its cost only in a long form.
std::vector<Term> merged(std::vector<Term> terms) {
  constexpr std::size_t kLeastSorted = 256;
  if (terms.size() >= kLeastSorted) {
    std::sort(terms.begin(), terms.end(),
              [](const Term& a, const Term& b) { return a.weight > b.weight; });
  } else {
    std::partition(terms.begin(), terms.end(), [](const Term& term) { return term.weight > 0; });
  }
  std::vector<Term> result;
  result.reserve(terms.size());
  for (const Term& term : terms) {
    if (term.weight == 0 || term.df == 0) continue;
    if (result.empty() || result.back().weight != term.weight) {
      result.push_back(term);
    } else {
      result.back().df += term.df;
      result.back().nc += term.nc;
    }
  }
  return result;
}

// The part of log_origin that depends on the total degrees of freedom alone.
double log_ball(double df) {
  return -0.5 * df * std::numbers::ln2 - std::lgamma(0.5 * df + 1);  // NOLINT(concurrency-*)
}

}  // namespace

std::array<double, 3> Coupling::at(double c) const {
  double sum = constant;
  double first = 0;
  double second = 0;
  for (std::size_t j = 0; j < diagonal.size(); ++j) {
    const double reach = 2 * c * diagonal[j];
    const double r = 1 / (1 - reach);
    const double u = reach * r;
    sum += share[j] * r;
    first += share[j] * r * u;
    second += 2 * share[j] * r * u * u;
  }
  const double slope = -2 * c * top_diagonal;
  const double own = -2 * c * top_excess * top_p;
  return {top_p + own + (1 + slope) * sum, own + slope * sum + (1 + slope) * first,
          2 * slope * first + (1 + slope) * second};
}

Form::Form(std::vector<Term> terms, double normal_sd) {
  terms = merged(std::move(terms));
  double size = normal_sd;
  for (const Term& term : terms) size = std::max(size, std::abs(term.weight));
  if (size == 0) return;
  scale = std::ldexp(1.0, std::ilogb(size));
  sd = normal_sd / scale;
  variance = sd * sd;
  double steepness = 0;
  double product = 1;  // Of simple weights whose logarithms have yet to be taken.
  simple.reserve(terms.size());
  for (Term& term : terms) {
    term.weight /= scale;
    if (term.weight == 0) continue;
    largest = std::max(largest, term.weight);
    least = std::min(least, term.weight);
    mean += term.weight * (term.df + term.nc);
    variance += 2 * term.weight * term.weight * (term.df + 2 * term.nc);
    third_cumulant += 8 * term.weight * term.weight * term.weight * (term.df + 3 * term.nc);
    total_df += term.df;
    const double weight = std::abs(term.weight);
    if (term.df == 1 && product * weight > 1e-200 && product < 1e200) {
      product *= weight;
    } else {
      log_origin -= 0.5 * term.df * std::log(weight);
    }
    log_origin -= 0.5 * term.nc;
    steepness += (term.df + term.nc) / std::abs(term.weight);
    if (term.nc == 0 && term.df <= kMostRepeats && term.df == std::floor(term.df)) {
      for (int k = 0; k < term.df; ++k) simple.push_back(term.weight);
      if (term.weight > 0) positive_simple = simple.size();
    } else {
      general.push_back(term);
    }
  }
  log_origin += log_ball(total_df) - 0.5 * std::log(product);
  log_near_origin = std::log(1e-17 / steepness);
}

Form Form::diagonal_less_rank_one(std::span<const double> excess, std::span<const double> p,
                                  std::span<const double> count) {
  std::vector<Term> terms;
  terms.reserve(p.size());
  for (std::size_t j = 0; j < p.size(); ++j) {
    terms.push_back({.weight = 1 + excess[j], .df = count[j] - (j == 0 ? 1 : 0), .nc = 0});
  }
  Form form(std::move(terms), 0);
  const double unit = 1 / form.scale;
  Coupling& coupling = form.coupling.emplace();
  coupling.top_p = p[0] * count[0];
  coupling.top_excess = excess[0] * unit;
  coupling.top_diagonal = (1 + excess[0]) * unit;
  double weighted_diagonal = coupling.top_p * coupling.top_diagonal;
  for (std::size_t j = 1; j < p.size(); ++j) {
    coupling.diagonal.push_back((1 + excess[j]) * unit);
    coupling.share.push_back(p[j] * count[j] / (1 + excess[j]));
    coupling.constant += coupling.share.back() * excess[j];
    weighted_diagonal += p[j] * count[j] * coupling.diagonal.back();
  }
  form.mean += coupling.top_excess;
  form.variance +=
      2 * (coupling.top_diagonal * coupling.top_diagonal + unit * (unit - 2 * weighted_diagonal));
  const double determinant =
      coupling.top_p * coupling.top_excess + coupling.top_diagonal * coupling.constant;
  form.log_origin +=
      log_ball(form.total_df + 1) - log_ball(form.total_df) - 0.5 * std::log(determinant);
  form.total_df += 1;
  // No eigenvalue is below the least excess.
  form.log_near_origin = std::log(1e-17 * excess.back() * unit / form.total_df);

  // The largest eigenvalue is the zero of g between the two largest D, unless the top cell repeats.
  if (count[0] == 1) {
    double low = coupling.diagonal[0];
    double high = coupling.top_diagonal;
    while (high - low > 2 * std::numeric_limits<double>::epsilon() * high) {
      const double middle = 0.5 * (low + high);
      (coupling.at(0.5 / middle)[0] > 0 ? high : low) = middle;
    }
    form.largest = high;
  }
  return form;
}

}  // namespace dpchisq
