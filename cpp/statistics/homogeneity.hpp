// Homogeneity of groups with public sizes n_g and noise variances v_g.
//
// The shared probabilities p are the precision-weighted mean of the groups' proportions, each
// projected onto the simplex. With r_g the group's counts less n_g p and less their mean, the
// projected statistic is the minimum over delta, summing to zero, of
//
//   sum_g (r_g - n_g delta)' M_g (r_g - n_g delta),   M_g = diag(1 / D_g) + kappa_g u_g u_g'
//
// where M_g is the metric of goodness of fit (see fit.hpp). The matrix of the normal equations is
// diagonal plus one rank for each group. It is factored directly or by Woodbury's identity,
// whichever is smaller, so the cost is O(r c min(r, c)).
#pragma once

#include "projection/lanes.hpp"
#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

inline void write_fit(std::span<const double> n, std::span<const Real> p, Real*& fit) {
  for (const double people : n) {
    for (const Real& share : p) *fit++ = share * people;
  }
}

class HomogeneityEvaluator final : public StoringEvaluator {
 public:
  explicit HomogeneityEvaluator(const Design& design)
      : StoringEvaluator(design),
        design_(&design),
        groups_(design.rows()),
        columns_(design.columns()),
        order_(std::min(groups_, columns_)),
        n_(groups_),
        inverse_n_(groups_),
        slopes_(groups_),
        roots_(groups_),
        pooling_(groups_),
        excess_(groups_),
        p_(columns_),
        diagonal_(columns_),
        load_(columns_),
        matrix_(design.statistic == Statistic::kProjected ? order_ * order_ : 0),
        first_(order_),
        second_(order_) {}

  void set_sizes(std::span<const double> n) override {
    copy_all(n, n_.begin());
    for (std::size_t g = 0; g < groups_; ++g) {
      const double v = design_->observation.variance[g];
      inverse_n_[g] = 1 / n[g];
      slopes_[g] = n[g] / (n[g] / static_cast<double>(columns_) + v);
      roots_[g] = std::sqrt(v / n[g]);
    }
    set_pooling(design_->observation.variance, columns_, n, pooling_);
  }

  void finish(std::span<Real> out, Real* fit, Tasks& tasks) override {
    for (std::size_t v = 0; v < out.size(); ++v) {
      const std::span<Real> w = tables(v);
      pool(w);
      out[v] =
          design_->statistic == Statistic::kProjected
              ? with_constant(columns_, [&](auto columns) { return projected(columns, w, tasks); })
              : pearson(w);
      if (fit != nullptr) write_fit(n_, p_, fit);
    }
  }

 private:
  void pool(std::span<const Real> w) {
    fill_all(p_, Real(0.0));
    for (std::size_t g = 0; g < groups_; ++g) {
      const std::span<const Real> row = w.subspan(g * columns_, columns_);
      const Projection projection(row, Real(n_[g]));
      for (std::size_t j = 0; j < columns_; ++j) {
        p_[j] = fma(projection(row[j]), Real(pooling_[g]), p_[j]);
      }
      excess_[g] = projection.excess();
    }
    to_probabilities(p_);
  }

  [[nodiscard]] Real pearson(std::span<const Real> w) const {
    Real total(0.0);
    for (std::size_t j = 0; j < columns_; ++j) {
      Real sum(0.0);
      for (std::size_t g = 0; g < groups_; ++g) {
        const Real e = fnma(p_[j], Real(n_[g]), w[g * columns_ + j]);
        sum = fma(e * inverse_n_[g], e, sum);
      }
      total += sum / p_[j];
    }
    return total;
  }

  // Overwrites `w` with the low-rank factor of the normal equations.
  template <class Size>
  DPCHISQ_APART Real projected(Size columns, std::span<Real> w, Tasks& tasks) {
    for (std::size_t j = 0; j < columns; ++j) diagonal_[j] = load_[j] = Real(0.0);
    Real total(0.0);
    for (std::size_t g = 0; g < groups_; ++g) total += add_group(columns, g, &w[g * columns]);

    // Scale the diagonal to 1. `diagonal_` becomes the scaled vector of ones.
    for (std::size_t j = 0; j < columns; ++j) {
      diagonal_[j] = inverse_sqrt(diagonal_[j]);
      load_[j] *= diagonal_[j];
      for (std::size_t g = 0; g < groups_; ++g) w[g * columns + j] *= diagonal_[j];
    }
    const ResidualForms forms = columns <= groups_ ? inverse_forms<true>(columns, w, tasks)
                                                   : inverse_forms<false>(groups_, w, tasks);
    return max(total - forms.xx + forms.x1 * forms.x1 / forms.ones, Real(0.0));
  }

  // Adds a group to the normal equations, and returns r'Mr.
  template <class Size>
  XSIMD_INLINE Real add_group(Size columns, std::size_t g, Real* row) {
    const double n = n_[g];
    const double v = design_->observation.variance[g];
    const double even = 1 / static_cast<double>(columns);
    const double slope = slopes_[g];
    Real squares(0.0), contrast(0.0), weighted_p(0.0);
    for (std::size_t j = 0; j < columns; ++j) {
      const Real weight = inverse(fma(p_[j], Real(n), Real(v)));
      const Real r = fnma(p_[j], Real(n), row[j] - excess_[g]);
      row[j] = (even - p_[j]) * slope * weight;
      squares = fma(r * weight, r, squares);
      contrast = fma(row[j], r, contrast);
      weighted_p = fma(weight, p_[j], weighted_p);
      diagonal_[j] = fma(weight, Real(n * n), diagonal_[j]);
      load_[j] = fma(weight * n, r, load_[j]);
    }
    const Real root_kappa = inverse_sqrt(weighted_p) * roots_[g];
    contrast *= root_kappa;
    for (std::size_t j = 0; j < columns; ++j) {
      row[j] *= root_kappa * n;
      load_[j] = fma(row[j], contrast, load_[j]);
    }
    return fma(contrast, contrast, squares);
  }

  // The forms of (I + U'U)^-1 in the load and the ones.
  template <bool kDirect, class Size>
  XSIMD_INLINE ResidualForms inverse_forms(Size order, std::span<const Real> u, Tasks& tasks) {
    const std::size_t columns = kDirect ? order : columns_;
    const std::size_t length = kDirect ? groups_ : columns;
    const std::size_t apart = kDirect ? 1 : columns;
    const std::size_t step = kDirect ? columns : 1;
    for (std::size_t i = 0; i < order; ++i) {
      for (std::size_t k = 0; k <= i; ++k) {
        matrix_[i * order + k] =
            dot(&u[i * apart], &u[k * apart], length, step) + (i == k ? 1.0 : 0.0);
      }
      first_[i] = kDirect ? load_[i] : dot(&u[i * apart], load_.data(), length, 1);
      second_[i] = kDirect ? diagonal_[i] : dot(&u[i * apart], diagonal_.data(), length, 1);
      if (i >= kLongElimination) tasks.poll();
    }
    ResidualForms forms;
    if (!kDirect) {
      for (std::size_t j = 0; j < columns; ++j) forms.add(load_[j], diagonal_[j], Real(1.0));
    }
    for (std::size_t i = order; i-- > 0;) {
      const Real* row = &matrix_[i * order];
      const Real scale = inverse(row[i]);
      forms.add(first_[i], second_[i], kDirect ? scale : -scale);
      for (std::size_t j = 0; j < i; ++j) {
        const Real share = row[j] * scale;
        first_[j] = fnma(share, first_[i], first_[j]);
        second_[j] = fnma(share, second_[i], second_[j]);
        Real* target = &matrix_[j * order];
        for (std::size_t k = 0; k <= j; ++k) target[k] = fnma(share, row[k], target[k]);
      }
      if (i >= kLongElimination) tasks.poll();
    }
    return forms;
  }

  XSIMD_INLINE static Real dot(const Real* x, const Real* y, std::size_t length, std::size_t step) {
    Real sum(0.0);
    for (std::size_t i = 0; i < length; ++i) sum = fma(x[i * step], y[i * step], sum);
    return sum;
  }

  const Design* design_;
  std::size_t groups_;
  std::size_t columns_;
  std::size_t order_;
  std::vector<double> n_;
  std::vector<double> inverse_n_;
  std::vector<double> slopes_;  // Of u in p, but for the weight.
  std::vector<double> roots_;   // Of v / n.
  std::vector<double> pooling_;
  Reals excess_;
  Reals p_;
  Reals diagonal_;
  Reals load_;
  Reals matrix_;
  Reals first_;
  Reals second_;
};

// With two categories, as in an A/B test, a group is one number: half the difference of its counts.
// The projected statistic is then a weighted sum of squares about a weighted mean.
class TwoCategoryEvaluator final : public StoringEvaluator {
 public:
  explicit TwoCategoryEvaluator(const Design& design)
      : StoringEvaluator(design), design_(&design), n_(design.rows()), pooling_(design.rows()) {}

  void set_sizes(std::span<const double> n) override {
    copy_all(n, n_.begin());
    people_ = set_pooling(design_->observation.variance, 2, n, pooling_);
  }

  [[nodiscard]] Real lead(std::size_t /*vector*/, std::span<const Real> w) override {
    return (w[0] - w[1]) * n_[1] - (w[2] - w[3]) * n_[0];
  }

  void finish(std::span<Real> out, Real* fit, Tasks& /*tasks*/) override {
    const bool projected = design_->statistic == Statistic::kProjected;
    for (std::size_t v = 0; v < out.size(); ++v) {
      const std::span<const Real> w = tables(v);
      Real gap(0.0);
      for (std::size_t g = 0; g < n_.size(); ++g) {
        const Real n(n_[g]);
        gap = fma(max(min(w[2 * g] - w[2 * g + 1], n), -n), Real(pooling_[g]), gap);
      }
      std::array<Real, 2> p{0.5 * (people_ + gap), 0.5 * (people_ - gap)};
      to_probabilities(p);
      out[v] = projected ? weighted_squares(w, p[0], p[1]) : pearson(w, p[0], p[1]);
      if (fit != nullptr) write_fit(n_, p, fit);
    }
  }

 private:
  [[nodiscard]] XSIMD_INLINE Real weighted_squares(std::span<const Real> w, Real p, Real q) const {
    Real squares(0.0), load(0.0), precision(0.0);
    for (std::size_t g = 0; g < n_.size(); ++g) {
      const Real n(n_[g]);
      const Real x = 0.5 * (fnma(n, p, w[2 * g]) - fnma(n, q, w[2 * g + 1]));
      const Real weight = inverse(fma(n, p * q, Real(0.5 * design_->observation.variance[g])));
      squares = fma(weight * x, x, squares);
      load = fma(weight * n, x, load);
      precision = fma(weight * n, n, precision);
    }
    return max(squares - load * load / precision, Real(0.0));
  }

  [[nodiscard]] XSIMD_INLINE Real pearson(std::span<const Real> w, Real p, Real q) const {
    Real total(0.0);
    for (std::size_t g = 0; g < n_.size(); ++g) {
      const Real n(n_[g]);
      const Real first = fnma(n, p, w[2 * g]), second = fnma(n, q, w[2 * g + 1]);
      total = fma(fma(first * q, first, second * p * second), Real(1 / n_[g]), total);
    }
    return total / (p * q);
  }

  const Design* design_;
  double people_ = 0;
  std::vector<double> n_;
  std::vector<double> pooling_;
};

inline std::unique_ptr<Evaluator> make_homogeneity(const Design& design) {
  require(design.is_two_way() && design.groups() == design.rows() && design.has_even_noise());
  require(design.direction == 0 || design.cells() == 4);
  if (design.columns() == 2) return std::make_unique<TwoCategoryEvaluator>(design);
  return std::make_unique<HomogeneityEvaluator>(design);
}

}  // namespace dpchisq::DPCHISQ_ISA
