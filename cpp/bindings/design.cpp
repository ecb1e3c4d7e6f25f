// What the core is told about a statistic and its tables.
#include "bindings/convert.hpp"

namespace dpchisq::bindings {
namespace {

LinearMap make_map(std::vector<std::size_t> starts, std::vector<std::size_t> columns,
                   std::vector<double> weights) {
  require(std::is_sorted(starts.begin(), starts.end()) && columns.size() == weights.size());
  require(starts.empty() || starts.back() == columns.size());
  return {
      .starts = std::move(starts), .columns = std::move(columns), .weights = std::move(weights)};
}

Keys make_keys(double base, const std::vector<double>& chances,
               const std::vector<std::int32_t>& changes, std::size_t period) {
  Keys keys{.base = base,
            .slots = {},
            .width = 0,
            .period = period,
            .chances = chances,
            .changes = changes};
  if (changes.empty()) return keys;
  require(chances.size() % changes.size() == 0 && period > 0);
  require(period * changes.size() <= chances.size());
  keys.tabulate();
  return keys;
}

void check_views(const Publication& publication) {
  const auto reads_under = [](const LinearMap& map, std::size_t rows) {
    for (const std::size_t column : map.columns) require(column < rows);
  };
  std::size_t rows = 0;
  for (const Publication& view : publication.views) {
    require(view.views.empty() && (view.sums.rows() == 0 || view.sums.rows() == view.cells));
    reads_under(view.sums, publication.cells);
    rows += view.cells;
  }
  for (const LinearMap& map : publication.maps) {
    reads_under(map, rows);
    rows = map.rows();
  }
  require(publication.views.empty() || rows == publication.cells);
}

// `terms` has three numbers for each term, in the order of the cells: its cell, law and repeats.
Publication make_publication(NoiseKind kind, const std::vector<double>& scales, std::size_t cells,
                             const Array<std::int64_t>& terms, const Stages& stages, Keys keys,
                             std::vector<Publication> views, std::vector<LinearMap> maps,
                             LinearMap sums) {
  Publication result{.cells = cells,
                     .laws = {},
                     .starts = {},
                     .terms = {},
                     .stages = stages,
                     .keys = std::move(keys),
                     .views = std::move(views),
                     .maps = std::move(maps),
                     .sums = std::move(sums)};
  require(stages.thresholds.empty() || stages.thresholds.size() == cells);
  check_views(result);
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

template <class To, class From>
std::vector<To> copied(const Array<From>& array) {
  return {view(array).begin(), view(array).end()};
}

Shuffle make_shuffle(const Array<std::int64_t>& cells, const Array<std::int64_t>& starts,
                     std::size_t columns, bool associated, bool alleles) {
  Shuffle shuffle{.cells = copied<std::size_t>(cells),
                  .starts = copied<std::size_t>(starts),
                  .columns = columns,
                  .associated = associated,
                  .alleles = alleles};
  for (const std::size_t cell : shuffle.cells) require(cell < shuffle.cells.size());
  for (std::size_t k = 1; k < shuffle.starts.size(); ++k) {
    const std::size_t begin = shuffle.starts[k - 1], end = shuffle.starts[k];
    require(begin < end && end <= shuffle.cells.size() &&
            (columns == 0 || (end - begin) % columns == 0));
  }
  require(!associated || (columns > 1 && shuffle.starts.size() > 1));
  require(!alleles || shuffle.cells.size() == 3);
  return shuffle;
}

Model make_model(const Array<double>& offset, bool own_offsets, const Array<std::int64_t>& starts,
                 const Array<std::int64_t>& columns, const Array<double>& values,
                 const std::vector<Array<std::int64_t>>& margins, double least, std::size_t tested,
                 const Array<std::int64_t>& strata) {
  Model model{.offset = copied<double>(offset),
              .own_offsets = own_offsets,
              .starts = copied<std::size_t>(starts),
              .columns = copied<std::size_t>(columns),
              .values = copied<double>(values),
              .margins = {},
              .least = least,
              .tested = tested,
              .strata = copied<std::size_t>(strata)};
  for (const auto& margin : margins) model.margins.push_back(copied<std::size_t>(margin));
  return model;
}

Observation make_observation(std::vector<bool> known, const Array<double>& variance,
                             const Array<double>& under, const Array<double>& most,
                             const Array<double>& least, const Array<double>& weights) {
  return {.known = std::move(known),
          .variance = copied<double>(variance),
          .under = copied<double>(under),
          .most = copied<double>(most),
          .least = copied<double>(least),
          .weights = copied<double>(weights)};
}

Experiment make_experiment(std::string evaluator, Statistic statistic,
                           std::vector<std::size_t> shape, Model model, Observation observation,
                           std::vector<Publication> publications, double direction,
                           const Alone& alone) {
  Design design{.evaluator = std::move(evaluator),
                .statistic = statistic,
                .shape = std::move(shape),
                .model = std::move(model),
                .observation = std::move(observation),
                .direction = direction,
                .alone = alone};
  require(design.cells() >= 2 && design.groups() > 0 && design.groups() == publications.size());
  for (const Publication& each : publications)
    require(each.cells * design.groups() == design.cells());
  return {
      .design = std::move(design), .publications = std::move(publications), .own_statistic = {}};
}

}  // namespace

void bind_design(py::module_& module) {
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
      .value("rule_of_five", Statistic::kRuleOfFive)
      .value("largest_residual", Statistic::kLargestResidual)
      .value("bounded", Statistic::kBounded);
  using py::literals::operator""_a;
  py::class_<Stages>(module, "Stages")
      .def(py::init<double, double, double, std::vector<double>, double, double, double, bool,
                    bool>(),
           py::kw_only(), "round_terms_to"_a, "round_to"_a, "least"_a, "thresholds"_a,
           "suppressed"_a, "hidden_from"_a, "hidden_to"_a, "exact_zeros"_a, "halves_up"_a);
  py::class_<Keys>(module, "Keys")
      .def(py::init(&make_keys), py::kw_only(), "base"_a, "chances"_a, "changes"_a, "period"_a);
  py::class_<LinearMap>(module, "LinearMap")
      .def(py::init(&make_map), py::kw_only(), "starts"_a, "columns"_a, "weights"_a);
  py::class_<Publication>(module, "Publication")
      .def(py::init(&make_publication), py::kw_only(), "kind"_a, "scales"_a, "cells"_a, "terms"_a,
           "stages"_a, "keys"_a, "views"_a, "maps"_a, "sums"_a);
  py::class_<Shuffle>(module, "Shuffle")
      .def(py::init(&make_shuffle), py::kw_only(), "cells"_a, "starts"_a, "columns"_a,
           "associated"_a, "alleles"_a);
  py::class_<Model>(module, "Model")
      .def(py::init(&make_model), py::kw_only(), "offset"_a, "own_offsets"_a, "starts"_a,
           "columns"_a, "values"_a, "margins"_a, "least"_a, "tested"_a, "strata"_a);
  py::class_<Observation>(module, "Observation")
      .def(py::init(&make_observation), py::kw_only(), "known"_a, "variance"_a, "under"_a, "most"_a,
           "least"_a, "weights"_a);
  py::class_<Alone>(module, "Alone")
      .def(py::init<double, double, double, double, std::size_t, bool>(), py::kw_only(), "tuning"_a,
           "steps"_a, "offset"_a, "unit"_a, "columns"_a, "centres_empty"_a);
  py::class_<Experiment>(module, "Design")
      .def(py::init(&make_experiment), py::kw_only(), "evaluator"_a, "statistic"_a, "shape"_a,
           "model"_a, "observation"_a, "publications"_a, "direction"_a, "alone"_a);
}

}  // namespace dpchisq::bindings
