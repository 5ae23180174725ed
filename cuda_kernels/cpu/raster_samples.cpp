// The five-dimensional test, with a triangle and a sample of its own in each lane.
#include <algorithm>

#include "swept.h"

namespace cuvis {
namespace {

// A ticket names a triangle and a sample. From the low bits up it holds the triangle's lane, the sample's lane and
// block, and its row of Tile::jitter_rows.
constexpr int kLaneShift = 4, kBlockShift = 8, kRowShift = 16;

// Without Timed, the draw stands still throughout the exposure.
template <bool Timed>
class SampleTester {
 public:
  SampleTester(Tile& tile, const Swept& swept, unsigned lanes)
      : tile_(tile),
        swept_(swept),
        lanes_(lanes),
        rows_(tile.jitter_rows()),
        per_layer_(1.0f / to_float(pattern_stride(tile.job->view))),
        first_id_(tile.job->items[swept.draw->item].first_triangle) {}

  // Notes the samples of the listed blocks that may lie within `all`, wherever in their pixels they are.
  CUVIS_BULKY void collect(const Pairs& blocks, int layer, const Sweep<float>& all) {
    const Tile& tile = tile_;
    const View view = tile.job->view;
    const Draw draw = *swept_.draw;
    const Sweep<Floats> wider{{all.centre[0], all.centre[1]},
                              {all.half[0] + 0.5f, all.half[1] + 0.5f},
                              {all.velocity[0], all.velocity[1]},
                              all.defocus,
                              all.nearest};
    const float* table = layer_patterns(*tile.job, tile.first_layer + layer);
    const size_t stride = pattern_stride(view);
    const Keys* keys = tile.keys[layer];
    const Ints rows = lane_numbers() + Ints(layer * pattern_stride(view));
    const Ints lanes = rows << kRowShift | lane_numbers() << kLaneShift;
    int size = size_;
    for (const int *pair = blocks.pair, *end = pair + blocks.size; pair < end; ++pair) {
      const int block = *pair, pattern = tile.patterns[block];
      const auto row = [&](int k) { return Floats::load(table + pattern + k * stride); };
      const Sample<Floats> sample{tile.x[column_of(block)], tile.y[row_of(block)], row(kLensX), row(kLensY),
                                  time_at(view, tile.rows[row_of(block)], row(kTime))};
      const Mask kept = wider.nearest <= keys[block].depth &&
                        (Timed ? is_during(draw, sample.time) && may_hit(wider, sample, progress_at(draw, sample.time))
                               : may_hit(wider, sample));
      compress(kept, lanes + Ints(pattern << kRowShift | block << kBlockShift), samples_ + size);
      size += count(kept);
      if (CUVIS_SELDOM(size > kSamples - kLanes)) size_ = std::exchange(size, 0), finish();
    }
    size_ = size;
  }

  // Tests the samples noted so far.
  CUVIS_BULKY void finish() {
    const size_t size = std::exchange(size_, 0);
    if (!size) return;
    const View view = tile_.job->view;
    const Draw draw = *swept_.draw;
    Sample<Floats> samples[kSamples / kLanes];  // with progress for time
    Ints(0).store(samples_ + size);
    for (size_t at = 0; at < size; at += kLanes) {
      Sample<Floats> sample = look_up(view, Ints::load(samples_ + at));
      sample.x = select(lane_numbers() < Ints(int(size - at)), sample.x, Floats(NAN));
      sample.time = progress_at(draw, sample.time);
      samples[at / kLanes] = sample;
    }
    size_t total = 0;
    for_each_lane(lanes_, [&](int lane) {
      const Sweep<Floats> sweep = spread_lane(swept_.sweep, lane);
      const Sample<Floats>* sample = samples;
      for (size_t at = 0; at < size; at += kLanes, ++sample) {
        const Mask kept = Timed ? may_hit(sweep, *sample, sample->time) : may_hit(sweep, *sample);
        compress(kept, Ints::load(samples_ + at) | Ints(lane), tickets_ + total);
        total += count(kept);
      }
      if (total > kSamples) test(int(std::exchange(total, 0)));
    });
    test(int(total));
  }

 private:
  static constexpr int kSamples = 512, kTickets = 2 * kSamples + kLanes;

  // The hits are listed first, since lanes that share a sample must be written one after the other.
  struct Hits {
    int size = 0;
    int place[kTickets];  // of the depth in Tile::keys, in floats
    int depth[kTickets];  // its bits, which order as it does, since it is not negative
    int id[kTickets];
  };

  CUVIS_INLINE Sample<Floats> look_up(const View& view, const Ints& ticket) const {
    Floats row[8];
    load_row<8>(rows_, ticket >> kRowShift, row);
    const Ints x = (ticket >> (kBlockShift - 2) & Ints(60)) | (ticket >> kLaneShift & Ints(3));
    const Ints y = (ticket >> (kBlockShift + 2) & Ints(60)) | (ticket >> (kLaneShift + 2) & Ints(3));
    return sample_at(view, to_float(x + Ints(tile_.window.left)), to_float(y + Ints(tile_.window.top)),
                     {{row[0], row[1], row[2], row[3], Timed ? row[kTime] : Floats(0.0f)}});
  }

  template <class Pick>
  CUVIS_INLINE Crossing<Floats> cross(const View& view, const Draw& draw, Pick pick,
                                      const Sample<Floats>& sample) const {
    const MovingTriangle<Floats> moving = map_lanes(swept_.moving, pick);
    return crossing_of(Timed ? corners_at(moving, progress_at(draw, sample.time)) : moving.begin, ray_of(view, sample));
  }

  CUVIS_INLINE void add(Hits& hits, const Ints& ticket, const Mask& hit, const Floats& depth) const {
    constexpr int kKeysLength = sizeof(Keys) / sizeof(float), kLayerLength = (kTileBlocks + 1) * kKeysLength;
    static_assert(kLayerLength * sizeof(float) == sizeof tile_.keys[0]);
    const Floats layer = floor((to_float(ticket >> kRowShift) + Floats(0.5f)) * Floats(per_layer_));
    const Ints within =
        (ticket >> kBlockShift & Ints(kTileBlocks - 1)) * Ints(kKeysLength) | (ticket >> kLaneShift & Ints(kLanes - 1));
    const int size = hits.size;
    compress(hit, round_to_int(layer * Floats(kLayerLength)) + within, hits.place + size);
    compress(hit, bits_of(depth), hits.depth + size);
    compress(hit, pick(swept_.triangle, ticket & Ints(kLanes - 1)) + Ints(first_id_), hits.id + size);
    hits.size = size + count(hit);
  }

  // The whole test, for any triangles.
  CUVIS_BULKY void test_vector(int at, int total, Hits& hits) {
    const Job& job = *tile_.job;
    const Draw& draw = *swept_.draw;
    const Ints ticket = Ints::load(tickets_ + at), lane = ticket & Ints(kLanes - 1),
               triangle = pick(swept_.triangle, lane);
    const Sample<Floats> sample = look_up(job.view, ticket);
    Crossing<Floats> crossing = cross(job.view, draw, PickLanes<>{lane}, sample);
    const Mask open = lane_numbers() < Ints(total - at);
    Mask hit = covers(crossing, draw.cull, open);
    if (tile_.counting) {
      tile_.count_tests(first_id_ + triangle[0], open, hit);
      for (int k = 1; k < kLanes; ++k) tile_.mark_tested(first_id_ + triangle[k]);
    }
    const Floats depth = key_depth(job, draw, triangle, pick(swept_.moving.magnitude, lane), sample, crossing, hit);
    if (job.items[draw.item].alpha_cutoff > 0.0f && any(hit)) hit = hit && passes_cutoff(job, draw, triangle, sample);
    add(hits, ticket, hit, depth);
  }

  CUVIS_BULKY void test(int total) {
    if (!total) return;
    Ints(tickets_[total - 1]).store(tickets_ + total);
    View view = tile_.job->view;
    view.projection = kPerspective;
    const Draw draw = *swept_.draw;
    const bool quick = swept_.ordinary && !tile_.counting;
    Hits hits;
    int slow[kTickets / kLanes], slow_count = 0;
    for (int at = 0; at < total; at += kLanes) {
      const Ints ticket = Ints::load(tickets_ + at);
      const auto test_quickly = [&](auto pick) __attribute__((always_inline)) {
        const Crossing<Floats> crossing = cross(view, draw, pick, look_up(view, ticket));
        if (CUVIS_SELDOM(any(is_tied(crossing.edge)))) return void(slow[slow_count++] = at);
        add(hits, ticket, covers_or_ties(crossing.edge, draw.cull) && lane_numbers() < Ints(total - at),
            covered_depth(crossing));
      };
      // Tickets come in the order of their triangles.
      const int first = min(tickets_[at] & (kLanes - 1), kLanes - 4), last = tickets_[at + kLanes - 1] & (kLanes - 1);
      if (!quick) {
        slow[slow_count++] = at;
      } else if (kFewPickQuicker && last < first + 4) {
        test_quickly(PickLanes<4>{ticket & Ints(kLanes - 1), first});
      } else {
        test_quickly(PickLanes<>{ticket & Ints(kLanes - 1)});
      }
    }
    for (int k = 0; k < slow_count; ++k) test_vector(slow[k], total, hits);
    tile_.peeling ? write<true>(hits) : write<false>(hits);
  }

  template <bool Peeling>
  CUVIS_INLINE void write(const Hits& hits) {
    const auto key_of = [](int depth, int id) {
      return static_cast<long long>(uint64_t{unsigned(depth)} << 32 | unsigned(id));
    };
    const auto key_in = [&](const char* keys) {
      int depth, id;
      std::memcpy(&depth, keys, sizeof depth), std::memcpy(&id, keys + sizeof(Floats), sizeof id);
      return key_of(depth, id);
    };
    char* const keys = reinterpret_cast<char*>(tile_.keys);
    const char* const floor = reinterpret_cast<const char*>(tile_.floor);
    for (size_t k = 0, size = hits.size; k < size; ++k) {
      const size_t place = unsigned(hits.place[k]) * sizeof(float);
      const long long offered = key_of(hits.depth[k], hits.id[k]), least = std::min(offered, key_in(keys + place));
      if (Peeling && offered <= key_in(floor + place)) continue;
      const int depth = int(least >> 32), id = int(least);
      std::memcpy(keys + place, &depth, sizeof depth), std::memcpy(keys + place + sizeof(Floats), &id, sizeof id);
    }
  }

  Tile& tile_;
  const Swept& swept_;
  const unsigned lanes_;
  const float* const rows_;
  const float per_layer_;  // 1 over the rows of a layer
  const int first_id_;
  int size_ = 0;
  alignas(64) int samples_[kSamples + kLanes];  // tickets with no triangle
  alignas(64) int tickets_[kTickets];
};

template <bool Timed>
void test_samples(Tile& tile, Pairs& pairs, const Swept& swept, unsigned lanes, const Sweep<float>& all) {
  const Job& job = *tile.job;
  SampleTester<Timed> tester(tile, swept, lanes);
  for_each_lane(swept.layers, [&](int layer) {
    const PixelBox<int> pixels =
        pixels_under(job.view, all, job.layers[tile.first_layer + layer], swept.cells[layer], tile.window);
    if (!has_pixels(pixels)) return;
    const PixelBox<int> blocks = tile.blocks_of(pixels);
    const Mask columns = Mask::from_bits(lane_range(blocks.left, blocks.right));
    pairs.size = 0;
    for (int row = blocks.top; row <= blocks.bottom; ++row) {
      const Mask open = columns && Floats(all.nearest) <= Floats::load(tile.farthest + row * kLanes);
      pairs.add_row(0, row, open);
      tile.mark_stale(row, open);
    }
    tester.collect(pairs, layer, all);
  });
  tester.finish();
}

}  // namespace

void test_samples(Tile& tile, Pairs& pairs, const Swept& swept, unsigned lanes, const Sweep<float>& all) {
  const Draw& draw = *swept.draw;
  const bool timed = moves(draw) || draw.time_begin > 0.0f || draw.time_end <= 1.0f;
  timed ? test_samples<true>(tile, pairs, swept, lanes, all) : test_samples<false>(tile, pairs, swept, lanes, all);
}

}  // namespace cuvis
