// The exponent K(s) - s q at s = c (1 + z), less its value at c, for a vector of complex z.
#pragma once

#include "quadform/saddle.hpp"

namespace dpchisq::DPCHISQ_ISA {

struct Complex {
  Real re;
  Real im;
};

XSIMD_INLINE Complex operator*(Complex a, Complex b) {
  return {.re = fms(a.re, b.re, a.im * b.im), .im = fma(a.re, b.im, a.im * b.re)};
}

XSIMD_INLINE Real norm(Complex a) { return fma(a.re, a.re, a.im * a.im); }

class Integrand {
 public:
  void centre(const Form& form, double c, double q) {
    // Beyond this many degrees of freedom, or this noncentrality, a term's linear part would cancel
    // against s q and cost digits. It is taken out and summed in extended precision.
    constexpr double kMassive = 1e3;
    form_ = &form;
    c_ = c;
    simple_.clear();
    Real sizes(0.0);
    for_simple_terms(form, c, [&](Real reach) {
      simple_.push_back(reach / (1.0 - reach));
      sizes += abs(simple_.back());
    });
    linear_size_ = reduce_add(sizes);
    const long double wide_c = c;
    const long double normal = form.sd * wide_c * form.sd * wide_c;
    long double drift = normal - wide_c * q;
    long double removed = normal;
    general_.clear();
    for (const Term& term : form.general) {
      const long double r = 1 / (1 - 2 * wide_c * term.weight);
      const long double u = 2 * wide_c * term.weight * r;
      const long double linear = 0.5L * u * (term.df + term.nc * r);
      const bool massive = term.df + term.nc * r > kMassive;
      general_.push_back({.u = static_cast<double>(u),
                          .half_df = 0.5 * term.df,
                          .half_nc = static_cast<double>(0.5L * term.nc * r),
                          .massive = massive});
      if (massive) {
        drift += linear;
        removed += std::abs(linear);
      } else {
        linear_size_ += 2 * std::abs(static_cast<double>(linear));
      }
    }
    drift_ = static_cast<double>(drift);
    half_normal_ = static_cast<double>(0.5L * normal);
    linear_size_ += std::abs(drift_) + 4 * kExtendedGain * static_cast<double>(removed);
    const double reach = 2 * std::abs(c) * form.top(c);
    nearest_ = reach / (1 - reach);
    if (form.coupling) coupling_scale_ = 1 / form.coupling->at(c)[0];
  }

  // The reciprocal of the distance in z to the first singularity beyond c.
  [[nodiscard]] double nearest() const { return nearest_; }

  // The exponent's rounding error at a distance from c, in units of epsilon.
  [[nodiscard]] double rounding(double distance) const {
    const auto terms = static_cast<double>(form_->simple.size() + general_.size());
    return 8 + 2 * std::sqrt(terms) + 2 * linear_size_ * distance;
  }

  // Needs z.im > 0. `reach` bounds |z|.
  [[nodiscard]] Complex exponent(Complex z, double reach) const {
    const Complex normal = Complex{.re = z.re * half_normal_, .im = z.im * half_normal_} * z;
    Complex sum{.re = fma(z.re, Real(drift_), normal.re), .im = fma(z.im, Real(drift_), normal.im)};
    const std::span<const double> u(lanes(simple_.data()), form_->simple.size());
    add_simple(u.first(form_->positive_simple), c_ > 0 ? 1 : -1, z, reach, sum);
    add_simple(u.subspan(form_->positive_simple), c_ > 0 ? -1 : 1, z, reach, sum);
    for (const General& term : general_) add_general(term, z, sum);
    if (form_->coupling) add_coupling(*form_->coupling, z, sum);
    return sum;
  }

 private:
  struct General {
    double u;
    double half_df;
    double half_nc;
    bool massive;
  };

  // Adds -1/2 sum log(1 - u z), for u all of one sign, with a single logarithm. Each factor turns
  // the product the same way by less than pi, so sign changes of its imaginary part count half
  // turns. The product is rescaled by a power of two before it can overflow.
  void add_simple(std::span<const double> u, double sign, Complex z, double reach,
                  Complex& sum) const {
    if (u.empty()) return;
    const int bits = 1 + std::ilogb(2 + std::max(nearest_, 1.0) * reach);
    const auto run = static_cast<std::size_t>(std::max(1, 480 / bits));
    const Real turn = z.im * sign;
    Complex product{.re = Real(1.0), .im = Real(0.0)};
    Word half_turns(0);
    Real twos(0.0);
    for (std::size_t first = 0;;) {
      for (const double each : u.subspan(first, std::min(run, u.size() - first))) {
        const Complex next =
            product * Complex{.re = fnma(z.re, Real(each), Real(1.0)), .im = turn * each};
        half_turns += (as_word(next.im) ^ as_word(product.im)) >> 63;
        product = next;
      }
      first += run;
      if (first >= u.size()) break;
      const Word biased = as_word(max(abs(product.re), abs(product.im))) >> 52;
      const Real down = as_real((Word(2046) - biased) << 52);
      product = {.re = product.re * down, .im = product.im * down};
      twos += to_real(biased) - 1023.0;
    }
    const Real facing = as_real(as_word(product.re) ^ (half_turns << 63));
    const Real angle =
        fma(to_real(half_turns), Real(std::numbers::pi), atan2(abs(product.im), facing));
    sum.re -= fma(twos, Real(0.5 * std::numbers::ln2), 0.25 * positive_log(norm(product)));
    sum.im += angle * (0.5 * sign);
  }

  static void add_general(const General& term, Complex z, Complex& sum) {
    const Complex w{.re = z.re * term.u, .im = z.im * term.u};
    const Complex factor{.re = 1.0 - w.re, .im = -w.im};
    Complex log{.re = 0.5 * log1p(fma(w.re, w.re - 2.0, w.im * w.im)),
                .im = atan2(factor.im, factor.re)};
    const Real scale = term.half_nc / norm(factor);
    Complex noncentral = w * Complex{.re = factor.re * scale, .im = w.im * scale};
    if (term.massive) {
      noncentral = noncentral * w;
      // log(1 - w) + w, by its series where the two would cancel.
      Complex series{.re = Real(0.0), .im = Real(0.0)};
      for (int k = 10; k >= 2; --k)
        series = Complex{.re = series.re - 1.0 / k, .im = series.im} * w;
      series = series * w;
      const Mask near = norm(w) < 4e-4;
      log = {.re = select(near, series.re, log.re + w.re),
             .im = select(near, series.im, log.im + w.im)};
    }
    sum.re += fnma(log.re, Real(term.half_df), noncentral.re);
    sum.im += fnma(log.im, Real(term.half_df), noncentral.im);
  }

  void add_coupling(const Coupling& coupling, Complex z, Complex& sum) const {
    const Complex twice_s{.re = (1.0 + z.re) * (2 * c_), .im = z.im * (2 * c_)};
    const auto factor = [&](double weight) {
      return Complex{.re = fnma(twice_s.re, Real(weight), Real(1.0)), .im = twice_s.im * -weight};
    };
    Complex rest{.re = Real(coupling.constant), .im = Real(0.0)};
    for (std::size_t j = 0; j < coupling.share.size(); ++j) {
      const Complex below = factor(coupling.diagonal[j]);
      const Real scale = inverse(norm(below)) * coupling.share[j];
      rest = {.re = fma(below.re, scale, rest.re), .im = fnma(below.im, scale, rest.im)};
    }
    rest = rest * factor(coupling.top_diagonal);
    const Complex own = factor(coupling.top_excess);
    const Complex g{.re = fma(own.re, Real(coupling.top_p), rest.re) * coupling_scale_,
                    .im = fma(own.im, Real(coupling.top_p), rest.im) * coupling_scale_};
    sum.re -= 0.25 * log(norm(g));
    sum.im -= 0.5 * atan2(g.im, g.re);
  }

  const Form* form_ = nullptr;
  double c_ = 0;
  Reals simple_;
  std::vector<General> general_;
  double drift_ = 0;
  double half_normal_ = 0;
  double linear_size_ = 0;
  double nearest_ = 0;
  double coupling_scale_ = 1;
};

}  // namespace dpchisq::DPCHISQ_ISA
