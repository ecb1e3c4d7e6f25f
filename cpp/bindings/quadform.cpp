#include <algorithm>

#include "bindings/convert.hpp"

namespace dpchisq::bindings {
namespace {

struct Forms {
  std::vector<Form> forms;
};

// One form for each entry of `sd`, from the rows of the other three.
Forms from_terms(const Array<double>& weights, const Array<double>& df, const Array<double>& nc,
                 const Array<double>& sd) {
  require(df.size() == weights.size() && nc.size() == weights.size());
  Forms result;
  result.forms.reserve(view(sd).size());
  std::size_t next = 0;
  for (const double normal_sd : view(sd)) {
    std::vector<Term> terms(view(weights).size() / view(sd).size());
    for (Term& term : terms) {
      term = {.weight = view(weights)[next], .df = view(df)[next], .nc = view(nc)[next]};
      ++next;
    }
    result.forms.emplace_back(std::move(terms), normal_sd);
  }
  return result;
}

Forms diagonal_less_rank_one(const Array<double>& excess, const Array<double>& p,
                             const Array<double>& count) {
  require(p.size() >= 2 && excess.size() == p.size() && count.size() == p.size());
  return {{Form::diagonal_less_rank_one(view(excess), view(p), view(count))}};
}

py::tuple evaluate(const Forms& self, FormFunction function, const Array<double>& x,
                   const Array<std::int64_t>& which, double tolerance, std::size_t workers) {
  const std::size_t size = view(x).size();
  require(which.size() == x.size() || (which.size() == 0 && self.forms.size() == 1));
  require(std::all_of(view(which).begin(), view(which).end(), [&](std::int64_t index) {
    return static_cast<std::size_t>(index) < self.forms.size();
  }));
  auto value = make_array<double>(size);
  auto error = make_array<double>(size);
  auto evaluations = make_array<std::int64_t>(size);
  const FormJob job{.forms = self.forms,
                    .which = view(which),
                    .function = function,
                    .x = view(x),
                    .tolerance = tolerance,
                    .value = writable(value),
                    .error = writable(error),
                    .evaluations = writable(evaluations)};
  run(workers, active_kernels().evaluate_forms, job);
  double worst = 0;
  for (const double each : job.error) worst = each <= worst ? worst : each;
  return py::make_tuple(value, error, evaluations, worst);
}

}  // namespace

void bind_quadform(py::module_& module) {
  py::enum_<FormFunction>(module, "FormFunction")
      .value("sf", FormFunction::kSf)
      .value("cdf", FormFunction::kCdf)
      .value("logsf", FormFunction::kLogSf)
      .value("logcdf", FormFunction::kLogCdf)
      .value("pdf", FormFunction::kPdf)
      .value("isf", FormFunction::kIsf)
      .value("ppf", FormFunction::kPpf);
  py::class_<Forms>(module, "Forms")
      .def(py::init(&from_terms))
      .def_static("diagonal_less_rank_one", diagonal_less_rank_one)
      .def("evaluate", evaluate);
}

}  // namespace dpchisq::bindings
