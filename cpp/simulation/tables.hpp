// Simulated tables, written out by rows.
#pragma once

#include "sampling/varied.hpp"
#include "simulation/monte_carlo.hpp"

namespace dpchisq::DPCHISQ_ISA {

// Writes a tile as rows of tables. It gathers a cache line of cells first.
template <class Count>
class TableWriter {
 public:
  // Takes the cells in order. `tables` has room for whole tables, a tile or fewer.
  void put(std::size_t cell, std::size_t cells, std::span<const Real> values,
           std::span<Count> tables) {
    const std::size_t held = cell % kBlock + 1, count = tables.size() / cells;
    copy_all(values, block_[held - 1].begin());
    Count* first = &tables[cell + 1 - held];
    if (held == kBlock) {
      flush<kBlock>(0, first, cells, count);
    } else if (cell + 1 == cells) {
      if ((held & 4U) != 0) flush<4>(0, first, cells, count);
      if ((held & 2U) != 0) flush<2>(held & 4U, first, cells, count);
      if ((held & 1U) != 0) flush<1>(held & 6U, first, cells, count);
    }
  }

 private:
  static constexpr std::size_t kBlock = 8;

  template <std::size_t kWidth>
  void flush(std::size_t from, Count* first, std::size_t cells, std::size_t count) const {
    for (std::size_t i = 0; i < count; ++i) {
      for (std::size_t j = from; j < from + kWidth; ++j) {
        first[i * cells + j] = static_cast<Count>(lanes(block_[j].data())[i]);
      }
    }
  }

  // The two spare vectors keep the rows in different cache sets.
  std::array<std::array<Real, kTile / kLanes + 2>, kBlock> block_{};
};

// With one size, all tables share the population. With more, each table has its own.
template <class Count>
void sample_counts(const Population& population, const Publication& publication, Seed seed,
                   std::span<Count> out, const Execution& execution) {
  struct Tools {
    Publisher publisher;
    TableWriter<Count> writer;
    VariedSampler varied;
  };
  const std::size_t cells = publication.cells, per_tile = kTile * cells;
  const bool shared = population.n.size() == 1;
  MultinomialPlan plan;
  shared ? plan.assign(population.n[0], population.p) : plan.assign_nobody(cells);
  for_ranges(
      divide_up(out.size(), per_tile), grain_for(per_tile), execution, [] { return Tools(); },
      [&](Tools& tools, Tasks& tasks, std::size_t begin, std::size_t end) {
        for (std::size_t tile = begin; tile < end; ++tile) {
          const auto tables =
              out.subspan(tile * per_tile, std::min(per_tile, out.size() - tile * per_tile));
          const std::size_t count = tables.size() / cells;
          Generator generator(seed, 0, tile);
          const bool published =
              shared || publication.laws[0].kind != NoiseKind::kNone || !publication.views.empty();
          if (published) {
            tools.publisher.draw(plan, publication, generator, count, tasks,
                                 [&](std::size_t cell, std::span<const Real> values) {
                                   tools.writer.put(cell, cells, values, tables);
                                 });
          }
          if (shared) continue;
          const auto n = population.n.subspan(tile * kTile, count);
          const auto p = population.p.subspan(tile * per_tile, tables.size());
          published ? tools.varied.template draw<true>(n, p, generator, tables, tasks)
                    : tools.varied.template draw<false>(n, p, generator, tables, tasks);
        }
      });
}

class ReplicateWriter {
 public:
  ReplicateWriter(const Experiment& experiment, const ReplicateJob& job)
      : simulator_(experiment), design_(&experiment.design), job_(&job) {}

  void run(std::size_t table, std::size_t tile, Tasks& tasks) {
    const ReplicateJob& job = *job_;
    const std::size_t cells = design_->cells(), done = tile * simulator_.tile_width();
    const std::size_t count = std::min(simulator_.tile_width(), job.count - done);
    const std::size_t first = (table * job.count + done) * cells;
    const auto tables = job.tables.subspan(first, count * cells);
    Evaluator& evaluator = simulator_.evaluator();
    simulator_.draw_from(job.nulls.of(table, *design_));
    Generator generator(job.nulls.seed, job.nulls.stream(table), (job.round << 32U) + tile);
    simulator_.draw(generator, count, tasks, [&](std::size_t cell, std::span<const Real> values) {
      writer_.put(cell, cells, values, tables);
      if (!job.expected.empty()) evaluator.absorb(cell, values);
    });
    if (job.expected.empty()) return;
    const std::size_t stride = evaluator.layers() * cells;
    fits_.resize(vectors_for(count) * stride);
    evaluator.finish({statistics_.data(), vectors_for(count)}, fits_.data(), tasks);
    for (std::size_t i = 0; i < count; ++i) {
      const double* fit = lanes(&fits_[i / kLanes * stride]) + i % kLanes;
      double* row = &job.expected[first + i * cells];
      for (std::size_t j = 0; j < cells; ++j) row[j] = fit[j * kLanes];
    }
  }

 private:
  Simulator simulator_;
  TableWriter<double> writer_;
  Tile statistics_{};
  const Design* design_;
  const ReplicateJob* job_;
  Reals fits_;
};

inline void draw_replicates(const Experiment& experiment, const ReplicateJob& job,
                            const Execution& execution) {
  const auto evaluator = make_evaluator(experiment.design);
  require(evaluator->layers() > 0);
  const std::size_t width = evaluator->tile_width(), tiles = divide_up(job.count, width);
  for_ranges(
      job.nulls.places.size() * tiles,
      grain_for(std::min(width, job.count) * experiment.design.cells()), execution,
      [&] { return ReplicateWriter(experiment, job); },
      [&](ReplicateWriter& writer, Tasks& tasks, std::size_t begin, std::size_t end) {
        for (std::size_t k = begin; k < end; ++k) writer.run(k / tiles, k % tiles, tasks);
      });
}

}  // namespace dpchisq::DPCHISQ_ISA
