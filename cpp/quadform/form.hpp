// The law of Q = sum_j weight_j chi2(df_j, nc_j) + sd Z, arranged for evaluation.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace dpchisq {

struct Term {
  double weight;
  double df;
  double nc;
};

// What turns the cumulant function of diag(D) into that of diag(D) - sqrt(p) sqrt(p)', where
// D = 1 + E and p sums to 1. By the determinant lemma it replaces the factor 1 - 2 s D_top by
//
//   g(s) = p_top (1 - 2 s E_top) + (1 - 2 s D_top) (constant + sum_j share_j / (1 - 2 s D_j))
//
// with share = p / D and constant = sum p E / D over the other cells. The eigenvalues interlace
// the D, so g has no zero left of the form's first singularity and its argument stays within pi.
struct Coupling {
  double top_p = 0;
  double top_excess = 0;
  double top_diagonal = 0;
  double constant = 0;
  std::vector<double> diagonal;
  std::vector<double> share;

  // g(c), c g'(c) and c^2 g''(c).
  [[nodiscard]] std::array<double, 3> at(double c) const;
};

struct Form {
  Form(std::vector<Term> terms, double normal_sd);

  // The form whose weights are the eigenvalues of diag(1 + excess) - sqrt(p) sqrt(p)'. Each entry
  // stands for `count` equal cells. There are two entries or more, with `excess` falling strictly.
  static Form diagonal_less_rank_one(std::span<const double> excess, std::span<const double> p,
                                     std::span<const double> count);

  // Whether side * Q, for a side of 1 or -1, can be positive.
  [[nodiscard]] bool reaches(double side) const { return sd > 0 || top(side) > 0; }
  [[nodiscard]] double top(double side) const { return side > 0 ? largest : 0.0 - least; }

  // All but `scale` are in units of `scale`, a power of two, so that scaling rounds nothing.
  double scale = 1;
  // Central terms of one degree of freedom, which need no logarithm each. Positive ones first.
  std::vector<double> simple;
  std::size_t positive_simple = 0;
  std::vector<Term> general;
  std::optional<Coupling> coupling;
  double sd = 0;
  double mean = 0;
  double variance = 0;
  double third_cumulant = 0;  // Roughly, if there is a coupling.
  double largest = 0;         // At least 0.
  double least = 0;           // At most 0.
  double total_df = 0;
  // If Q has one sign, P(|Q| <= x) is exp(log_origin) x^(total_df / 2) to double precision for all
  // x below exp(log_near_origin).
  double log_origin = 0;
  double log_near_origin = 0;
};

enum class FormFunction : std::uint8_t { kSf, kCdf, kLogSf, kLogCdf, kPdf, kIsf, kPpf };

struct FormJob {
  std::span<const Form> forms;
  // The form for each point; empty if there is only one.
  std::span<const std::int64_t> which;
  FormFunction function;
  std::span<const double> x;
  // The relative error at which refinement stops.
  double tolerance;
  std::span<double> value;
  // The estimated relative error of the probability or density; for a logarithm below -1, of that.
  std::span<double> error;
  // How many contour integrals each point took; 1 for a point that shared them.
  std::span<std::int64_t> evaluations;
};

}  // namespace dpchisq
