// Draws a job: all workers bin, and then each takes whole tiles from raster to output.
#pragma once

#include <memory>

#include "labels.h"
#include "raster.h"
#include "shade.h"

namespace cuvis {

struct Request {
  Job job;
  Outputs outputs;
  // With a sharp picture that does not blend, this job may give labels from the same raster. The picture's tables then
  // hold one more layer, at the pixel's centre, unless its only sample lies there.
  const Job* labels;
  FlowTarget target;
  int depth_layers;  // in clip space
  bool counting;
};

enum Stage { kBin, kRaster, kShade, kResolve, kStages };

struct Report {
  Counts counts;
  long long triangles_culled = 0;
  double seconds[kStages] = {};  // of a worker, on average
};

// One thread's memory, and its work on one tile.
class Worker {
 public:
  Bins bins;
  Tile tile;
  double seconds[kStages];

  Worker(Pool& pool, int index) { tile.pool = &pool, tile.worker = index; }

  // Gives the time since the last call to a stage.
  void lap(Stage stage) {
    if (!tile.counting) return;
    const Clock::time_point now = Clock::now();
    seconds[stage] += std::chrono::duration<double>(now - std::exchange(lap_start_, now)).count();
  }
  void start_lap() { lap_start_ = Clock::now(); }

  void draw_tile(const Request& request, const std::vector<std::unique_ptr<Worker>>& all, int index, Rim* rim,
                 std::atomic<long long>& passes_done) {
    const Job& job = request.job;
    tile.job = &job, tile.window = TileGrid(job.view).window(index);
    agenda_.clear();
    for (const auto& worker : all) agenda_.add(worker->bins, index, tile);
    if (agenda_.size() || rim) tile.move_to(job, tile.window), agenda_.sort();
    lap(kBin);
    if (job.view.projection == kClipSpace) {
      draw_hits(request);
    } else if (request.outputs.image || request.outputs.color) {
      return draw_picture(request, rim, passes_done);
    } else {
      draw_labels(request);
    }
    ++passes_done;
  }

  void join_tile(const Request& request, int index, const Rims& rims) {
    start_lap();
    sums_.splats.join(request.job, request.outputs, index, rims, tile);
    lap(kResolve);
  }

  static int passes_of(const View& view) { return (view.samples + kPassSamples - 1) / kPassSamples; }

 private:
  void raster() {
    (tile.job->view.stochastic ? raster_stochastic : raster_sharp)(tile, pairs_, agenda_);
    lap(kRaster);
  }

  Canvas canvas() const { return {tile.window, size_t(tile.job->view.width)}; }

  void draw_hits(const Request& request) {
    clear_hits(canvas(), request.outputs, size_t(request.job.view.samples) * request.depth_layers);
    if (!agenda_.size()) return;
    tile.begin_pass(0);
    int round = 0;
    do {
      tile.check();
      raster();
      write_hits(tile, canvas(), request.outputs, request.depth_layers, round);
    } while (++round < request.depth_layers && tile.peel([](int, int) { return Mask(true); }));
  }

  void draw_labels(const Request& request) {
    clear_labels(canvas(), request.outputs);
    lap(kResolve);
    if (!agenda_.size()) return;
    tile.begin_pass(0);
    raster();
    write_labels(tile, 0, canvas(), request.target, request.outputs);
    lap(kResolve);
  }

  void raster_with_labels(const Request& request) {
    const int samples = tile.layers, centre = samples == 1 ? 0 : tile.add_layer();
    raster();
    tile.job = request.labels;
    write_labels(tile, centre, canvas(), request.target, request.outputs);
    tile.job = &request.job, tile.layers = samples;
  }

  void draw_picture(const Request& request, Rim* rim, std::atomic<long long>& passes_done) {
    const View& view = request.job.view;
    const Resolver resolver(view, request.outputs, tile.window);
    if (request.labels) clear_labels(canvas(), request.outputs);
    if (!agenda_.size() && !rim) {
      resolver.fill_background();
      passes_done += passes_of(view);
      return lap(kResolve);
    }
    // With one pass and one round, each row of blocks is finished as soon as it is shaded.
    const bool at_once = passes_of(view) == 1 && !view.blending && !rim;
    if (rim) sums_.splats.begin_tile(tile);
    if (!at_once) std::fill_n(sums_.total, kTileBlocks, no_color());
    const auto shows_through = [&](int layer, int block) {
      return sums_.transmittance[layer][block] > Floats(kOpaqueEnough);
    };
    for (int first = 0; first < view.samples; first += kPassSamples, ++passes_done) {
      tile.begin_pass(first);
      do {
        if (!at_once) tile.check();
        request.labels ? raster_with_labels(request) : raster();
        shade(resolver, at_once);
      } while (view.blending && tile.peel(shows_through));
    }
    if (rim) sums_.splats.end_tile(tile, resolver, *rim);
    for (int row = 0; !at_once && !rim && row < tile.block_rows(); ++row) {
      const Rgba<Floats>* sums[kLanes];
      for (int column = 0; column < kLanes; ++column) sums[column] = sums_.total + row * kLanes + column;
      resolver.write_row(tile, row, kAllLanes, sums);
    }
    lap(kResolve);
  }

  void shade(const Resolver& resolver, bool at_once) {
    Shader shader(tile, sums_);
    for (int row = 0; row < tile.block_rows(); ++row) {
      if (at_once) resolver.prefetch_row(row);
      const unsigned hit = shader.shade_row(row);
      lap(kShade);
      if (at_once) {
        resolver.write_row(tile, row, hit, shader.sums);
      } else if (tile.job->view.filter != kFilterBox) {
        sums_.splats.end_row(tile, row, hit);
      } else {
        for_each_lane(
            hit, [&](int column) { add_weighted(sums_.total[row * kLanes + column], *shader.sums[column], 1.0f); });
      }
      lap(kResolve);
    }
  }

  Agenda agenda_;
  Pairs pairs_;
  TileSums sums_;
  Clock::time_point lap_start_;
};

class Engine {
 public:
  Pool pool;

  explicit Engine(int threads) : pool(threads) {
    for (int k = 0; k < pool.size(); ++k) workers_.emplace_back(new Worker(pool, k));
  }

  // The share of the job at hand that is done.
  double progress() const { return static_cast<double>(passes_done_) / static_cast<double>(passes_); }

  Report draw(const Request& request) {
    const Job& job = request.job;
    const TileGrid grid(job.view);
    passes_done_ = 0, passes_ = static_cast<long long>(grid.size()) * Worker::passes_of(job.view);
    std::vector<unsigned char> tested(request.counting ? job.view.triangle_count : 0);
    for (const auto& worker : workers_) {
      worker->bins.clear(job);
      worker->tile.transposed_from = -1;
      worker->tile.counting = request.counting, worker->tile.counts = {}, worker->tile.tested = tested.data();
      std::fill_n(worker->seconds, kStages, 0.0);
    }
    bin(job, grid);

    const bool filtered = job.view.filter != kFilterBox && (request.outputs.image || request.outputs.color);
    const Rims rims = filtered ? make_rims(grid) : Rims();
    order_tiles(grid);
    pool.for_each(grid.size(), [&](int worker, size_t k) {
      const int tile = static_cast<int>(tiles_[k]);
      if (request.counting) workers_[worker]->start_lap();
      workers_[worker]->draw_tile(request, workers_, tile, filtered ? rims[tile].get() : nullptr, passes_done_);
    });
    pool.for_each(rims.size(), [&](int worker, size_t tile) {
      if (rims[tile]) workers_[worker]->join_tile(request, static_cast<int>(tile), rims);
    });
    return report(tested);
  }

 private:
  // Vectors of clusters, or of triangles in clip space, that a worker takes at once.
  static constexpr int kChunk = 8, kClipChunk = 128;

  void bin(const Job& job, const TileGrid& grid) {
    const bool in_clip_space = job.view.projection == kClipSpace;
    first_vectors_.assign(1, 0);
    for (int k = 0; k < job.view.draw_count; ++k) {
      const int count =
          in_clip_space ? job.forms->triangle_count : job.forms[job.poses[job.draws[k].pose_begin].form].cluster_count;
      first_vectors_.push_back(first_vectors_.back() + (count + kLanes - 1) / kLanes);
    }
    const long long total = first_vectors_.back();
    const long long chunk = std::max<long long>(in_clip_space ? kClipChunk : kChunk, total / (64 * pool.size()));
    std::atomic<long long> next{0};
    const auto work = [&](int index) {
      Worker& worker = *workers_[index];
      worker.start_lap();
      for (long long begin; (begin = next.fetch_add(chunk)) < total;) {
        pool.check(index);
        const long long end = std::min(begin + chunk, total);
        auto draw = std::upper_bound(first_vectors_.begin(), first_vectors_.end(), begin) - 1;
        for (; *draw < end; ++draw) {
          worker.bins.add(job, int(draw - first_vectors_.begin()), int(std::max(begin, draw[0]) - draw[0]),
                          int(std::min(end, draw[1]) - draw[0]));
        }
      }
      worker.bins.sort(grid);
      worker.lap(kBin);
    };
    total > chunk ? pool.run(work) : work(0);
  }

  size_t entries_in(int tile) const {
    size_t entries = 0;
    for (const auto& worker : workers_) entries += worker->bins.count_in(tile);
    return entries;
  }

  Rims make_rims(const TileGrid& grid) const {
    Rims rims(grid.size());
    for (int tile = 0; tile < grid.size(); ++tile) {
      if (!entries_in(tile)) continue;
      const int column = tile % grid.columns, row = tile / grid.columns;
      for (int y = max(row - 1, 0); y <= min(row + 1, grid.rows - 1); ++y) {
        for (int x = max(column - 1, 0); x <= min(column + 1, grid.columns - 1); ++x) {
          if (!rims[y * grid.columns + x]) rims[y * grid.columns + x].reset(new Rim);
        }
      }
    }
    return rims;
  }

  // With few tiles for each worker, the fullest go first, so that all finish together. Otherwise neighbours follow
  // each other, since they share clusters.
  void order_tiles(const TileGrid& grid) {
    tiles_.resize(grid.size());
    const bool few = grid.size() < 64 * pool.size();
    for (int tile = 0; tile < grid.size(); ++tile) tiles_[tile] = ~uint64_t{few ? entries_in(tile) : 0} << 32 | tile;
    if (few) std::sort(tiles_.begin(), tiles_.end());
  }

  Report report(const std::vector<unsigned char>& tested) const {
    Report sum;
    sum.triangles_culled = std::count(tested.begin(), tested.end(), 0);
    for (const auto& worker : workers_) {
      const Counts& counts = worker->tile.counts;
      sum.counts.samples_tested += counts.samples_tested, sum.counts.samples_hit += counts.samples_hit;
      sum.counts.tiles_culled += counts.tiles_culled, sum.counts.fragments_shaded += counts.fragments_shaded;
      for (int stage = 0; stage < kStages; ++stage) sum.seconds[stage] += worker->seconds[stage] / pool.size();
    }
    return sum;
  }

  std::vector<std::unique_ptr<Worker>> workers_;
  std::vector<long long> first_vectors_;  // by draw
  std::vector<uint64_t> tiles_;           // in the low half
  std::atomic<long long> passes_done_{0};
  long long passes_ = 1;
};

}  // namespace cuvis
