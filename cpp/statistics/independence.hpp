// Independence: project the noisy table, fit the margins a and b, and measure the misfit.
//
// The projected statistic is the minimum chi-square of Kifer and Rogers (2017), linearised:
//
//   T = x'Gx + (v/d) (1'Gx)^2 / (1 - (v/d) 1'G1)
//
// Here x is the table less n a b and less its mean, and y'Gy is what remains of sum y^2 / (n p + v)
// after the weighted fit of p_ij (alpha_i + beta_j) to y. The normal equations of that fit are the
// Laplacian of a bipartite graph. The longer side is diagonal and is eliminated first, so the cost
// is O(r c min(r, c)). Each later pivot is summed from its off-diagonal entries (Grassmann, Taksar
// and Heyman 1985), so no digits cancel however uneven the margins are.
#pragma once

#include <array>
#include <limits>

#include "projection/lanes.hpp"
#include "statistics/evaluator.hpp"

namespace dpchisq::DPCHISQ_ISA {

// The one contrast of a 2 x 2 table that the margins leave free.
template <class Margin, class Table>
XSIMD_INLINE Real contrast(const Margin& a, const Margin& b, const Table& w, Real excess) {
  return a[1] * (b[1] * (w[0] - excess) - b[0] * (w[1] - excess)) -
         a[0] * (b[1] * (w[2] - excess) - b[0] * (w[3] - excess));
}

// Its sizes are constants, so the loops over it unroll.
struct TwoByTwo {
  using Table = std::span<const Real, 4>;

  explicit TwoByTwo(const Design& /*design*/) {}

  // G is g g' over the variance of g'w, for the contrast g.
  XSIMD_INLINE Real projected(Table w, Real excess, double n, double v, Tasks& /*tasks*/) const {
    const Real free = contrast(a, b, w, excess);
    const Real norm = (a[0] * a[0] + a[1] * a[1]) * (b[0] * b[0] + b[1] * b[1]);
    const Real sum = (a[1] - a[0]) * (b[1] - b[0]);
    const Real sampling = (a[0] * a[1]) * (b[0] * b[1]) * n;
    return free * free / fma(fnma(sum * 0.25, sum, norm), Real(v), sampling);
  }

  std::array<Real, 2> a{};
  std::array<Real, 2> b{};
  std::array<Real, 2> inverse_b{};
};

class AnyShape {
 public:
  using Table = std::span<const Real>;

  explicit AnyShape(const Design& design)
      : a(design.rows()),
        b(design.columns()),
        inverse_b(design.columns()),
        short_(design.statistic == Statistic::kProjected ? std::min(a.size(), b.size()) : 0),
        even_(1 / static_cast<double>(design.cells())),
        links_(short_ * short_),
        edges_(kBlock * short_),
        shares_(kBlock * short_),
        load_x_(short_),
        load_one_(short_) {}

  Real projected(Table w, Real excess, double n, double v, Tasks& tasks) {
    if (short_ == 2) return two_lines(w, excess, n, v);
    return with_constant(short_, [&](auto size) { return misfit(size, w, excess, n, v, tasks); });
  }

  Reals a;
  Reals b;
  Reals inverse_b;

 private:
  // Lines eliminated together, so that each link is loaded and stored once for several products.
  static constexpr std::size_t kBlock = 4;

  // Each line of the longer side then has one contrast y that its own parameter leaves free, and
  // the other parameter moves those in proportion to their margins.
  [[nodiscard]] XSIMD_INLINE Real two_lines(Table w, Real excess, double n, double v) const {
    const bool by_rows = b.size() == 2;
    const Reals& lines = by_rows ? a : b;
    const Real p = (by_rows ? b : a)[0], q = (by_rows ? b : a)[1];
    const std::size_t step = by_rows ? 2 : 1, apart = by_rows ? 1 : lines.size();
    const Real sampling = p * q * n, noise = fma(p, p, q * q) * v, one = q - p;
    ResidualForms forms, along;
    for (std::size_t j = 0; j < lines.size(); ++j) {
      const Real weight = inverse(fma(lines[j], sampling, noise));
      const Real y = fms(q, w[j * step] - excess, p * (w[j * step + apart] - excess));
      const Real load = lines[j] * weight;
      forms.add(y, one, weight);
      along = {fma(load, lines[j], along.xx), fma(load, y, along.x1), fma(load, one, along.ones)};
    }
    forms.add(along.x1, along.ones, -inverse(along.xx));
    return total_of(forms, v);
  }

  [[nodiscard]] XSIMD_INLINE Real total_of(const ResidualForms& forms, double v) const {
    const double share = v * even_;
    return max(forms.xx + share * forms.x1 * forms.x1 / (1.0 - share * forms.ones), Real(0.0));
  }

  template <class Size>
  DPCHISQ_APART Real misfit(Size size, Table w, Real excess, double n, double v, Tasks& tasks) {
    for (std::size_t j = 0; j < size; ++j) {
      load_x_[j] = load_one_[j] = Real(0.0);
      for (std::size_t k = 0; k < j; ++k) links_[j * size + k] = Real(0.0);
    }
    ResidualForms forms;
    const std::size_t lines = std::max(a.size(), b.size());
    for (std::size_t first = 0; first < lines; first += kBlock) {
      const std::size_t count = std::min(kBlock, lines - first);
      for (std::size_t i = 0; i < count; ++i)
        eliminate_line(size, first + i, w, excess, n, v, forms);
      link_block(size, count);
      if (short_ >= kLongElimination) tasks.poll();
    }
    eliminate_short_side(size, forms, tasks);
    return total_of(forms, v);
  }

  // Fits the parameter of one line of the longer side.
  template <class Size>
  XSIMD_INLINE void eliminate_line(Size size, std::size_t line, Table w, Real excess, double n,
                                   double v, ResidualForms& forms) {
    const bool by_rows = a.size() >= b.size();
    const std::size_t step = by_rows ? 1 : b.size();
    const Real* cells = &w[by_rows ? line * b.size() : line];
    const Real* across = by_rows ? b.data() : a.data();
    const Real margin = by_rows ? a[line] : b[line];
    Real* edges = &edges_[(line % kBlock) * size];
    Real* shares = &shares_[(line % kBlock) * size];
    Real* load_x = load_x_.data();
    Real* load_one = load_one_.data();
    Real degree(0.0), sum_x(0.0), sum_one(0.0);
    for (std::size_t j = 0; j < size; ++j) {
      const Real p = margin * across[j];
      const Real weight = 1.0 / fma(p, Real(n), Real(v));
      const Real x = fnma(p, Real(n), cells[j * step] - excess);
      forms.add(x, Real(1.0), weight);
      const Real one = weight * p;
      const Real edge = one * p;
      edges[j] = edge;
      degree += edge;
      sum_x = fma(one, x, sum_x);
      sum_one += one;
      load_x[j] = fma(one, x, load_x[j]);
      load_one[j] += one;
    }
    const Real scale = inverse(degree);
    forms.add(sum_x, sum_one, -scale);
    for (std::size_t j = 0; j < size; ++j) {
      const Real share = edges[j] * scale;
      shares[j] = share;
      load_x[j] = fnma(share, sum_x, load_x[j]);
      load_one[j] = fnma(share, sum_one, load_one[j]);
    }
  }

  // Adds the links between short-side nodes that the eliminated lines leave behind.
  template <class Size>
  XSIMD_INLINE void link_block(Size size, std::size_t count) {
    const Real* edges = edges_.data();
    for (std::size_t j = 1; j < size; ++j) {
      std::array<Real, kBlock> shares{};
      for (std::size_t i = 0; i < kBlock; ++i) {
        shares[i] = i < count ? shares_[i * size + j] : Real(0.0);
      }
      Real* row = &links_[j * size];
      for (std::size_t k = 0; k < j; ++k) {
        Real link = row[k];
        for (std::size_t i = 0; i < kBlock; ++i) link = fma(shares[i], edges[i * size + k], link);
        row[k] = link;
      }
    }
  }

  // Node 0 is left out: adding a constant to alpha and taking it from beta changes nothing.
  template <class Size>
  XSIMD_INLINE void eliminate_short_side(Size size, ResidualForms& forms, Tasks& tasks) {
    Real* links = links_.data();
    Real* load_x = load_x_.data();
    Real* load_one = load_one_.data();
    for (std::size_t node = size - 1; node > 0; --node) {
      const Real* row = &links[node * size];
      Real degree = row[0];
      for (std::size_t j = 1; j < node; ++j) degree += row[j];
      const Real scale = inverse(degree);
      forms.add(load_x[node], load_one[node], -scale);
      for (std::size_t j = 1; j < node; ++j) {
        const Real share = row[j] * scale;
        load_x[j] = fma(share, load_x[node], load_x[j]);
        load_one[j] = fma(share, load_one[node], load_one[j]);
        Real* target = &links[j * size];
        for (std::size_t k = 0; k < j; ++k) target[k] = fma(share, row[k], target[k]);
      }
      if (node >= kLongElimination) tasks.poll();
    }
  }

  std::size_t short_;
  double even_;
  Reals links_;
  Reals edges_;
  Reals shares_;
  Reals load_x_;
  Reals load_one_;
};

template <class Shape>
class IndependenceEvaluator final : public StoringEvaluator {
 public:
  explicit IndependenceEvaluator(const Design& design)
      : StoringEvaluator(design),
        shape_(design),
        statistic_(design.statistic),
        variance_(design.observation.variance[0]) {}

  void set_sizes(std::span<const double> n) override { n_ = n[0]; }

  [[nodiscard]] Real lead(std::size_t /*vector*/, std::span<const Real> w) override {
    const Projection projection(w, Real(n_));
    fit_margins(Table(w), projection);
    return contrast(shape_.a, shape_.b, w, projection.excess());
  }

  void finish(std::span<Real> out, Real* fit, Tasks& tasks) override {
    for (std::size_t v = 0; v < out.size(); ++v) {
      out[v] = evaluate(Table(tables(v)), tasks);
      if (fit == nullptr) continue;
      for (const Real& row : shape_.a) {
        for (const Real& column : shape_.b) *fit++ = row * column * n_;
      }
    }
  }

 private:
  using Table = typename Shape::Table;

  XSIMD_INLINE Real evaluate(Table w, Tasks& tasks) {
    const Projection projection(w, Real(n_));
    fit_margins(w, projection);
    if (statistic_ == Statistic::kProjected) {
      return shape_.projected(w, projection.excess(), n_, variance_, tasks);
    }
    const Real value = pearson(w);
    if (statistic_ == Statistic::kPearson) return value;
    return select(projection.smallest() < 5.0, Real(std::numeric_limits<double>::infinity()),
                  value);
  }

  XSIMD_INLINE void fit_margins(Table w, const Projection& projection) {
    auto& a = shape_.a;
    auto& b = shape_.b;
    for (Real& column : b) column = Real(0.0);
    const std::size_t columns = b.size();
    Real* column_sums = b.data();
    const Real* cell = w.data();
    for (Real& row : a) {
      Real sum(0.0);
      for (std::size_t j = 0; j < columns; ++j) {
        const Real count = projection(*cell++);
        sum += count;
        column_sums[j] += count;
      }
      row = sum;
    }
    to_probabilities(a);
    to_probabilities(b);
  }

  XSIMD_INLINE Real pearson(Table w) {
    const auto& b = shape_.b;
    auto& inverse_b = shape_.inverse_b;
    for (std::size_t j = 0; j < b.size(); ++j) inverse_b[j] = inverse(b[j]);
    Real total(0.0);
    const Real* cell = w.data();
    for (const Real& row : shape_.a) {
      const Real people = row * n_;
      Real sum(0.0);
      for (std::size_t j = 0; j < b.size(); ++j) {
        const Real e = fnma(people, b[j], *cell++);
        sum = fma(e * inverse_b[j], e, sum);
      }
      total += sum / people;
    }
    return total;
  }

  Shape shape_;
  Statistic statistic_;
  double variance_;
  double n_ = 0;
};

inline std::unique_ptr<Evaluator> make_independence(const Design& design) {
  require(design.is_two_way() && design.groups() == 1 && design.has_even_noise());
  require(design.direction == 0 || design.cells() == 4);
  if (design.cells() == 4) return std::make_unique<IndependenceEvaluator<TwoByTwo>>(design);
  return std::make_unique<IndependenceEvaluator<AnyShape>>(design);
}

}  // namespace dpchisq::DPCHISQ_ISA
