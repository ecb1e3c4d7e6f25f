#include "bindings/convert.hpp"
#include "sampling/binomial_search.hpp"
#include "simulation/ranking.hpp"

namespace dpchisq::bindings {
namespace {

Design make_design(Hypothesis hypothesis, Statistic statistic, std::size_t rows,
                   std::size_t columns, const Array<double>& p0, std::vector<NoiseLaw> noise) {
  const bool fit = hypothesis == Hypothesis::kFit;
  require(columns >= 2 && (fit ? rows == 1 : rows >= 2));
  require(view(p0).size() == (fit ? columns : 0));
  require(noise.size() == (hypothesis == Hypothesis::kHomogeneity ? rows : 1));
  return {.hypothesis = hypothesis,
          .statistic = statistic,
          .rows = rows,
          .columns = columns,
          .p0 = {view(p0).begin(), view(p0).end()},
          .noise = std::move(noise)};
}

template <class Count, auto kKernel>
Array<Count> sample_counts(double n, const Array<double>& p, const NoiseLaw& noise,
                           std::size_t size, Seed seed, std::size_t workers) {
  require(p.size() > 0);
  auto out = make_array<Count>(size * view(p).size());
  run(workers, active_kernels().*kKernel, Population{.n = {&n, 1}, .p = view(p)}, noise, seed,
      writable(out));
  return out;
}

Array<double> sample_statistic(const Design& design, const Array<double>& n, const Array<double>& p,
                               std::size_t size, Seed seed, std::size_t workers) {
  require(view(n).size() == design.groups() && view(p).size() == design.cells());
  auto out = make_array<double>(size);
  run(workers, active_kernels().sample_statistic, design, Population{.n = view(n), .p = view(p)},
      seed, writable(out));
  return out;
}

py::tuple observe(const Design& design, const Array<double>& tables, const Array<double>& n,
                  std::size_t workers) {
  const std::size_t count = view(tables).size() / design.cells();
  require(view(n).size() == count * design.groups());
  auto statistic = make_array<double>(count);
  auto parameters = make_array<double>(count * design.parameters());
  run(workers, active_kernels().observe, design,
      Observation{.tables = view(tables),
                  .n = view(n),
                  .statistic = writable(statistic),
                  .parameters = writable(parameters)});
  return py::make_tuple(statistic, parameters);
}

py::tuple rank_tables(const Design& design, const Array<double>& n, const Array<double>& parameters,
                      const Array<double>& statistic, std::size_t replicates, std::size_t rank,
                      bool stop_early, Seed seed, std::size_t workers) {
  const std::size_t count = view(statistic).size();
  require(view(n).size() == count * design.groups() && rank >= 1 && rank <= replicates);
  require(view(parameters).size() == count * design.parameters());
  auto reaching = make_array<std::int64_t>(count);
  auto critical = make_array<double>(count);
  run(workers, active_kernels().rank_tables, design,
      RankingJob{.n = view(n),
                 .parameters = view(parameters),
                 .statistic = view(statistic),
                 .replicates = replicates,
                 .rank = rank,
                 .stop_early = stop_early,
                 .seed = seed,
                 .reaching = writable(reaching),
                 .critical = writable(critical)});
  return py::make_tuple(reaching, critical);
}

Standing rank_one_table(const Array<double>& replicates, double statistic, std::size_t rank) {
  const auto values = view(replicates);
  require(rank >= 1 && rank <= values.size());
  const py::gil_scoped_release released;
  return standing_among(values, statistic, rank);
}

Array<double> binomial_quantiles(const Array<double>& z, double trials, double p) {
  auto out = make_array<double>(view(z).size());
  active_kernels().binomial_quantiles(view(z), trials, p, writable(out));
  return out;
}

Array<double> screen_binomial(const Array<std::int32_t>& bits, const Array<double>& trials,
                              double p) {
  require(bits.size() == trials.size());
  auto out = make_array<double>(view(bits).size());
  active_kernels().screen_binomial(view(bits), view(trials), p, writable(out));
  return out;
}

}  // namespace

void bind_simulation(py::module_& module) {
  py::enum_<NoiseKind>(module, "NoiseKind")
      .value("none", NoiseKind::kNone)
      .value("laplace", NoiseKind::kLaplace)
      .value("gaussian", NoiseKind::kGaussian)
      .value("discrete_laplace", NoiseKind::kDiscreteLaplace)
      .value("discrete_gaussian", NoiseKind::kDiscreteGaussian);
  py::enum_<Hypothesis>(module, "Hypothesis")
      .value("goodness_of_fit", Hypothesis::kFit)
      .value("independence", Hypothesis::kIndependence)
      .value("homogeneity", Hypothesis::kHomogeneity);
  py::enum_<Statistic>(module, "Statistic")
      .value("pearson", Statistic::kPearson)
      .value("projected", Statistic::kProjected)
      .value("rule_of_five", Statistic::kRuleOfFive);
  py::class_<NoiseLaw>(module, "NoiseLaw").def(py::init<NoiseKind, double, double>());
  py::class_<Design>(module, "Design").def(py::init(&make_design));

  module.def("sample_whole_counts", sample_counts<std::int64_t, &Kernels::sample_whole_counts>);
  module.def("sample_real_counts", sample_counts<double, &Kernels::sample_real_counts>);
  module.def("sample_statistic", sample_statistic);
  module.def("observe", observe);
  module.def("rank_tables", rank_tables);
  module.def("rank_one_table", rank_one_table);
  module.def("binomial_quantiles", binomial_quantiles);
  module.def("screen_binomial", screen_binomial);
  module.def("normal_quantile", normal_quantile);
  module.def("draw_floor",
             [](std::size_t cells, Seed seed) { return active_kernels().draw_floor(cells, seed); });
}

}  // namespace dpchisq::bindings
