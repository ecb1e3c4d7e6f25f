#include "bindings/convert.hpp"
#include "sampling/binomial_search.hpp"
#include "simulation/ranking.hpp"

namespace dpchisq::bindings {
namespace {

// `terms` has three numbers for each term, in the order of the cells: its cell, law and repeats.
Publication make_publication(NoiseKind kind, const std::vector<double>& scales, std::size_t cells,
                             const Array<std::int64_t>& terms,
                             const std::array<double, 5>& stages) {
  Publication result{.cells = cells,
                     .laws = {},
                     .starts = {},
                     .terms = {},
                     .stages = {stages[0], stages[1], stages[2], stages[3], stages[4]}};
  const auto numbers = view(terms);
  require(!scales.empty() && numbers.size() % 3 == 0);
  std::size_t noised = numbers.empty() ? cells : 0;
  for (std::size_t i = 0; i < numbers.size(); i += 3) {
    const auto cell = static_cast<std::size_t>(numbers[i]);
    const NoiseTerm term{.law = static_cast<std::size_t>(numbers[i + 1]),
                         .repeats = static_cast<std::size_t>(numbers[i + 2])};
    require(cell < cells && cell + 1 >= result.starts.size() && term.law < scales.size());
    result.starts.resize(cell + 1, result.terms.size());
    result.terms.push_back(term);
    noised += term.repeats;
  }
  if (!numbers.empty()) result.starts.resize(cells + 1, result.terms.size());
  for (const double scale : scales) result.laws.emplace_back(kind, scale, noised);
  return result;
}

Model make_model(std::string hypothesis, Statistic statistic, std::vector<std::size_t> shape,
                 const std::vector<Array<double>>& constants, std::vector<double> variance,
                 std::vector<Publication> publications, double direction) {
  Design design{.hypothesis = std::move(hypothesis),
                .statistic = statistic,
                .shape = std::move(shape),
                .constants = {},
                .variance = std::move(variance),
                .direction = direction};
  for (const auto& array : constants)
    design.constants.emplace_back(view(array).begin(), view(array).end());
  require(design.cells() >= 2 && design.groups() > 0 && design.groups() == publications.size());
  for (const Publication& each : publications)
    require(each.cells * design.groups() == design.cells());
  return {.design = std::move(design), .publications = std::move(publications)};
}

template <class Count, auto kKernel>
Array<Count> sample_counts(double n, const Array<double>& p, const Publication& publication,
                           std::size_t size, Seed seed, std::size_t workers) {
  require(p.size() > 0 && publication.cells == view(p).size());
  auto out = make_array<Count>(size * view(p).size());
  run(workers, active_kernels().*kKernel, Population{.n = {&n, 1}, .p = view(p)}, publication, seed,
      writable(out));
  return out;
}

Array<double> sample_statistic(const Model& model, const Array<double>& n, const Array<double>& p,
                               std::size_t size, Seed seed, std::size_t workers,
                               const py::object& progress) {
  const Design& design = model.design;
  require(view(n).size() == design.groups() && view(p).size() == design.cells());
  auto out = make_array<double>(size);
  run_watched(workers, progress, active_kernels().sample_statistic, model,
              Population{.n = view(n), .p = view(p)}, seed, writable(out));
  return out;
}

py::tuple observe(const Model& model, const Array<double>& tables, const Array<double>& n,
                  std::size_t workers) {
  const Design& design = model.design;
  const std::size_t count = view(tables).size() / design.cells();
  require(view(n).size() == count * design.groups());
  auto statistic = make_array<double>(count);
  auto parameters = make_array<double>(count * active_kernels().count_parameters(design));
  run(workers, active_kernels().observe, design,
      Observation{.tables = view(tables),
                  .n = view(n),
                  .statistic = writable(statistic),
                  .parameters = writable(parameters)});
  return py::make_tuple(statistic, parameters);
}

// Sizes, probabilities, statistics, a seed and places.
using NullArrays =
    std::tuple<Array<double>, Array<double>, Array<double>, Seed, Array<std::int64_t>>;

Nulls view_nulls(const Design& design, const NullArrays& arrays) {
  const auto& [n, p, statistic, seed, places] = arrays;
  const std::size_t count = view(statistic).size();
  require(view(n).size() == count * design.groups() && view(places).size() == count);
  require(view(p).size() == count * design.cells() || view(p).size() == design.cells());
  return {.n = view(n),
          .p = view(p),
          .statistic = view(statistic),
          .seed = seed,
          .places = view(places)};
}

py::tuple rank_tables(const Model& model, const NullArrays& arrays, std::size_t replicates,
                      std::size_t rank, bool stop_early, std::size_t workers,
                      const py::object& progress) {
  const Nulls nulls = view_nulls(model.design, arrays);
  require(rank >= 1 && rank <= replicates);
  auto reaching = make_array<std::int64_t>(nulls.statistic.size());
  auto critical = make_array<double>(nulls.statistic.size());
  run_watched(workers, progress, active_kernels().rank_tables, model,
              RankingJob{.nulls = nulls,
                         .replicates = replicates,
                         .rank = rank,
                         .stop_early = stop_early,
                         .reaching = writable(reaching),
                         .critical = writable(critical)});
  return py::make_tuple(reaching, critical);
}

Array<double> find_tails(const Model& model, const NullArrays& arrays, double precision,
                         double floor, double most_work, std::size_t workers,
                         const py::object& progress) {
  const Nulls nulls = view_nulls(model.design, arrays);
  require(precision > 0 && precision < 1 && floor > 0 && most_work > 0);
  auto tails = make_array<double>(3 * nulls.statistic.size());
  run_watched(workers, progress, active_kernels().find_tails, model,
              TailJob{.nulls = nulls,
                      .precision = precision,
                      .floor = floor,
                      .most_work = most_work,
                      .tails = writable(tails)});
  return tails;
}

Array<double> find_bounds(Contrast contrast, const Array<double>& rows, const Array<double>& noise,
                          const Array<double>& moments, const Array<double>& estimate, double least,
                          double most, double tail, Seed seed, std::size_t workers) {
  const std::size_t each = contrast == Contrast::kRate ? 1 : 2;
  const std::size_t count = view(estimate).size();
  require(view(rows).size() == 2 * each * count && view(moments).size() == 3 * each);
  auto bounds = make_array<double>(2 * count);
  run(workers, active_kernels().find_bounds,
      IntervalJob{.contrast = contrast,
                  .rows = view(rows),
                  .noise = view(noise),
                  .noise_moments = view(moments),
                  .estimate = view(estimate),
                  .least = least,
                  .most = most,
                  .tail = tail,
                  .seed = seed,
                  .bounds = writable(bounds)});
  return bounds;
}

Standing rank_one_table(const Array<double>& replicates, double statistic, std::size_t rank) {
  const auto values = view(replicates);
  require(rank >= 1 && rank <= values.size());
  const WithoutGil released;
  return standing_among(values, statistic, rank);
}

Array<double> binomial_quantiles(const Array<double>& z, double trials, double p) {
  auto out = make_array<double>(view(z).size());
  active_kernels().binomial_quantiles(view(z), trials, p, writable(out));
  return out;
}

Array<double> screen_binomial(const Array<std::int32_t>& bits, const Array<double>& trials,
                              double p, int reach) {
  require(bits.size() == trials.size());
  auto out = make_array<double>(view(bits).size());
  active_kernels().screen_binomial(view(bits), view(trials), p, reach, writable(out));
  return out;
}

Array<double> noise_from_bits(NoiseKind kind, double scale, const Array<std::int32_t>& bits,
                              Seed seed) {
  auto out = make_array<double>(view(bits).size());
  active_kernels().noise_from_bits(NoiseLaw(kind, scale, 2), view(bits), seed, writable(out));
  return out;
}

}  // namespace

void bind_simulation(py::module_& module) {
  py::enum_<NoiseKind>(module, "NoiseKind")
      .value("none", NoiseKind::kNone)
      .value("laplace", NoiseKind::kLaplace)
      .value("gaussian", NoiseKind::kGaussian)
      .value("discrete_laplace", NoiseKind::kDiscreteLaplace)
      .value("discrete_gaussian", NoiseKind::kDiscreteGaussian)
      .value("zero_sum_laplace", NoiseKind::kZeroSumLaplace);
  py::enum_<Statistic>(module, "Statistic")
      .value("pearson", Statistic::kPearson)
      .value("projected", Statistic::kProjected)
      .value("rule_of_five", Statistic::kRuleOfFive);
  py::enum_<Contrast>(module, "Contrast")
      .value("rate", Contrast::kRate)
      .value("difference", Contrast::kDifference)
      .value("ratio", Contrast::kRatio)
      .value("odds_ratio", Contrast::kOddsRatio);
  py::class_<Publication>(module, "Publication").def(py::init(&make_publication));
  py::class_<Model>(module, "Design").def(py::init(&make_model));

  module.def("sample_whole_counts", sample_counts<std::int64_t, &Kernels::sample_whole_counts>);
  module.def("sample_real_counts", sample_counts<double, &Kernels::sample_real_counts>);
  module.def("sample_statistic", sample_statistic);
  module.def("observe", observe);
  module.def("rank_tables", rank_tables);
  module.def("find_tails", find_tails);
  module.def("find_bounds", find_bounds);
  module.def("rank_one_table", rank_one_table);
  module.def("binomial_quantiles", binomial_quantiles);
  module.def("screen_binomial", screen_binomial);
  module.def("noise_from_bits", noise_from_bits);
  module.def("normal_quantile", normal_quantile);
  module.def("draw_floor",
             [](std::size_t cells, Seed seed) { return active_kernels().draw_floor(cells, seed); });
}

}  // namespace dpchisq::bindings
