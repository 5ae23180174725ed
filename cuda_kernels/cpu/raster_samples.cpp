// The five-dimensional test, with a triangle and a sample of its own in each lane.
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
      : tile_(tile), swept_(swept), lanes_(lanes), rows_(tile.jitter_rows()) {}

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
    const Ints lanes = (lane_numbers() + Ints(layer * pattern_stride(view))) << kRowShift | lane_numbers()
                                                                                                << kLaneShift;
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
      Sample<Floats> sample = look_up(view, Ints::load(samples_ + at)).sample;
      sample.x = select(lane_numbers() < Ints(int(size - at)), sample.x, Floats(NAN));
      sample.time = progress_at(draw, sample.time);
      samples[at / kLanes] = sample;
    }
    size_t total = 0;
    for_each_lane(lanes_, [&](int lane) {
      const Sweep<Floats> sweep = map_lanes(swept_.sweep, SpreadLane(swept_, lane));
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

  struct Found {
    Sample<Floats> sample;
    Ints layer;
  };

  CUVIS_INLINE Found look_up(const View& view, const Ints& ticket) const {
    Floats row[8];
    load_row<8>(rows_, ticket >> kRowShift, row);
    const Ints x = (ticket >> (kBlockShift - 2) & Ints(60)) | (ticket >> kLaneShift & Ints(3));
    const Ints y = (ticket >> (kBlockShift + 2) & Ints(60)) | (ticket >> (kLaneShift + 2) & Ints(3));
    return {sample_at(view, to_float(x + Ints(tile_.window.left)), to_float(y + Ints(tile_.window.top)),
                      {{row[0], row[1], row[2], row[3], row[4]}}),
            round_to_int(row[kPatternRows])};
  }

  CUVIS_BULKY void test(int total) {
    Tile& tile = tile_;
    const Job& job = *tile.job;
    const Draw& draw = *swept_.draw;
    const Item& item = job.items[draw.item];
    Ints(0).store(tickets_ + total);
    // The hits are listed first, since lanes that share a sample must be written one after the other.
    float depths[kTickets];
    int hits = 0;
    for (int at = 0; at < total; at += kLanes) {
      const Ints ticket = Ints::load(tickets_ + at), lane = ticket & Ints(kLanes - 1);
      const Mask open = lane_numbers() < Ints(total - at);
      const Found found = look_up(job.view, ticket);
      const MovingTriangle<Floats> moving = map_lanes(swept_.moving, PickLanes{lane});
      const Ints triangle = pick(swept_.triangle, select(open, lane, Ints(__builtin_ctz(lanes_))));
      const Corners<Floats> corners = Timed ? corners_at(moving, progress_at(draw, found.sample.time)) : moving.begin;
      Crossing<Floats> crossing = crossing_of(corners, ray_of(job.view, found.sample));
      Mask hit = covers(crossing, draw.cull, open);
      if (CUVIS_SELDOM(tile.counting)) count_tests(triangle + Ints(item.first_triangle), open, hit);
      const Floats depth = swept_.ordinary
                               ? covered_depth(crossing)
                               : key_depth(job, draw, triangle, moving.magnitude, found.sample, crossing, hit);
      if (item.alpha_cutoff > 0.0f && any(hit)) hit = hit && passes_cutoff(job, draw, triangle, found.sample);
      compress(hit, depth, depths + hits);
      // A hit's ticket has its layer in place of its row. It stays behind the tickets that are still to be read.
      compress(hit, found.layer << kRowShift | (ticket & Ints(0xFFFF)), tickets_ + hits);
      hits += count(hit);
    }
    const bool peeling = tile.peeling;
    const int first_id = item.first_triangle;
    for (int k = 0; k < hits; ++k) {
      const unsigned ticket = tickets_[k], layer = ticket >> kRowShift;
      const unsigned lane = ticket >> kLaneShift & (kLanes - 1), block = ticket >> kBlockShift & (kTileBlocks - 1);
      const int id = first_id + swept_.triangle[ticket % kLanes];
      const Keys& floor = tile.floor[layer][block];
      if (peeling && !is_nearer(floor.depth[lane], floor.id[lane], depths[k], id)) continue;
      float& held_depth = reinterpret_cast<float*>(&tile.keys[layer][block].depth)[lane];
      int& held_id = reinterpret_cast<int*>(&tile.keys[layer][block].id)[lane];
      // No branch, since which one wins is anyone's guess.
      const int wins = (depths[k] < held_depth) | ((depths[k] == held_depth) & (id < held_id));
      held_id ^= (held_id ^ id) & -wins, held_depth = min(depths[k], held_depth);
      tile.stale[block] = 1;
    }
  }

  CUVIS_RARE void count_tests(Ints id, Mask tests, Mask hits) {
    tile_.count_tests(id[0], tests, hits);
    for_each_lane(bits_of(tests), [&](int lane) { tile_.mark_tested(id[lane]); });
  }

  Tile& tile_;
  const Swept& swept_;
  const unsigned lanes_;
  const float* const rows_;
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
      pairs.add_row(0, row, columns && Floats(all.nearest) <= Floats::load(tile.farthest + row * kLanes));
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
