// The five-dimensional test, with a triangle and a sample of its own in each lane.
#include "swept.h"

namespace cuvis {
namespace {

class SampleTester {
 public:
  SampleTester(Tile& tile, const Swept& swept, unsigned lanes) : tile_(tile), swept_(swept), lanes_(lanes) {}

  // Notes the samples of the listed blocks that may lie within `all`, wherever in their pixels they are.
  template <bool Timed>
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
    const Ints lanes = lane_numbers() << kPatternShift | lane_numbers() | Ints(layer * kTileBlocks * kLanes);
    int size = size_;
    for (const int *pair = blocks.pair, *end = pair + blocks.size; pair < end; ++pair) {
      const int block = *pair, pattern = tile.patterns[block];
      const auto row = [&](int k) { return Floats::load(table + pattern + k * stride); };
      const Sample<Floats> sample{tile.x[column_of(block)], tile.y[row_of(block)], row(kLensX), row(kLensY),
                                  time_at(view, tile.rows[row_of(block)], row(kTime))};
      const Mask kept = wider.nearest <= keys[block].depth &&
                        (Timed ? is_during(draw, sample.time) && may_hit(wider, sample, progress_at(draw, sample.time))
                               : may_hit(wider, sample));
      compress(kept, lanes + Ints(pattern << kPatternShift | block * kLanes), places_ + size);
      size += count(kept);
      if (CUVIS_SELDOM(size > kSamples - kLanes)) size_ = std::exchange(size, 0), finish<Timed>();
    }
    size_ = size;
  }

  // Tests the samples noted so far.
  template <bool Timed>
  CUVIS_BULKY void finish() {
    const int size = std::exchange(size_, 0);
    if (!size) return;
    look_up<Timed>(size);
    int total = 0;
    for_each_lane(lanes_, [&](int lane) {
      const Sweep<Floats> sweep = map_lanes(swept_.sweep, SpreadLane(swept_, lane));
      Ints pair = lane_numbers() << 4 | Ints(lane);
      size_t end = total;
      for (size_t at = 0; at < size_t(size); at += kLanes, pair = pair + Ints(kLanes << 4)) {
        const auto field = [&](int k) { return Floats::load(fields_[k] + at); };
        const Sample<Floats> sample{field(0), field(1), field(2), field(3), 0.0f};
        const Mask kept = Timed ? may_hit(sweep, sample, Floats::load(progress_ + at)) : may_hit(sweep, sample);
        compress(kept, pair, pairs_ + end);
        end += count(kept);
      }
      total = static_cast<int>(end);
      if (total > kSamples) test(std::exchange(total, 0));
    });
    test(total);
  }

 private:
  static constexpr int kSamples = 512, kPatternShift = 16;

  template <bool Timed>
  CUVIS_INLINE void look_up(int size) {
    const View view = tile_.job->view;
    const Draw draw = *swept_.draw;
    const float* table = layer_patterns(*tile_.job, tile_.first_layer);
    const int stride = pattern_stride(view);
    Ints(0).store(places_ + size);
    for (int at = 0; at < size; at += kLanes) {
      const Ints place = Ints::load(places_ + at);
      const Ints index =
          (place >> 12 & Ints(kPassSamples - 1)) * Ints(kPatternRows * stride) + (place >> kPatternShift);
      const Ints column = (place >> 2 & Ints(60)) | (place & Ints(3)),
                 row = (place >> 6 & Ints(60)) | (place >> 2 & Ints(3));
      const auto from = [&](int k) { return gather(table + k * stride, index); };
      const Jitter<Floats> jitter{{from(0), from(1), from(2), from(3), Timed ? from(kTime) : Floats(0.0f)}};
      const Sample<Floats> sample =
          sample_at(view, to_float(column + Ints(tile_.window.left)), to_float(row + Ints(tile_.window.top)), jitter);
      const Floats values[] = {sample.x, sample.y, sample.lens_x, sample.lens_y, sample.time};
      CUVIS_UNROLL
      for (int k = 0; k < kPatternRows; ++k) values[k].store(fields_[k] + at);
      if (Timed) progress_at(draw, sample.time).store(progress_ + at);
    }
    Floats(NAN).store(fields_[0] + size);
  }

  CUVIS_BULKY void test(int total) {
    Tile& tile = tile_;
    const Job& job = *tile.job;
    const Draw& draw = *swept_.draw;
    const Item& item = job.items[draw.item];
    Ints(pairs_[0]).store(pairs_ + total);
    // The hits are listed first, since lanes that share a sample must be written one after the other.
    int hits = 0;
    for (int at = 0; at < total; at += kLanes) {
      const Ints pair = Ints::load(pairs_ + at), lane = pair & Ints(kLanes - 1), index = pair >> 4;
      const Mask open = lane_numbers() < Ints(total - at);
      const auto field = [&](int k) { return gather(fields_[k], index); };
      const Sample<Floats> sample{field(0), field(1), field(2), field(3), moves(draw) ? field(kTime) : Floats(0.0f)};
      const MovingTriangle<Floats> moving = map_lanes(swept_.moving, PickLanes{lane});
      const Ints triangle = pick(swept_.triangle, lane);
      const Corners<Floats> corners = moves(draw) ? corners_at(moving, progress_at(draw, sample.time)) : moving.begin;
      Crossing<Floats> crossing = crossing_of(corners, ray_of(job.view, sample));
      Mask hit = covers(crossing, draw.cull, open);
      if (tile.counting) count_tests(triangle + Ints(item.first_triangle), open, hit);
      const Floats depth = swept_.ordinary ? covered_depth(crossing)
                                           : key_depth(job, draw, triangle, moving.magnitude, sample, crossing, hit);
      if (item.alpha_cutoff > 0.0f && any(hit)) hit = hit && passes_cutoff(job, draw, triangle, sample);
      compress(hit, depth, hit_depths_ + hits);
      // This stays behind the pairs that are still to be read.
      compress(hit, pair, pairs_ + hits);
      hits += count(hit);
    }
    const bool peeling = tile.peeling;
    for (int k = 0; k < hits; ++k) {
      const unsigned place = places_[pairs_[k] >> 4] & 0xFFFF, lane = place % kLanes,
                     block = place / kLanes % kTileBlocks;
      const unsigned layer = place / (kLanes * kTileBlocks);
      const int id = item.first_triangle + swept_.triangle[pairs_[k] & (kLanes - 1)];
      const float depth = hit_depths_[k];
      if (peeling && !is_nearer(tile.floor[layer][block].depth[lane], tile.floor[layer][block].id[lane], depth, id))
        continue;
      float& held_depth = reinterpret_cast<float*>(&tile.keys[layer][block].depth)[lane];
      int& held_id = reinterpret_cast<int*>(&tile.keys[layer][block].id)[lane];
      const bool wins = is_nearer(depth, id, held_depth, held_id);
      held_id ^= (held_id ^ id) & -int{wins}, held_depth = min(depth, held_depth);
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
  int size_ = 0;
  alignas(64) float fields_[kPatternRows][kSamples + kLanes];  // of a Sample
  alignas(64) float progress_[kSamples];
  int places_[kSamples + kLanes];         // a sample's pattern, and below it its layer, block and lane
  int pairs_[2 * kSamples + 2 * kLanes];  // a sample's index above a lane
  float hit_depths_[2 * kSamples + 2 * kLanes];
};

template <bool Timed>
void test_samples(Tile& tile, Pairs& pairs, const Swept& swept, unsigned lanes, const Sweep<float>& all) {
  const Job& job = *tile.job;
  SampleTester tester(tile, swept, lanes);
  for (int layer = 0; layer < tile.layers; ++layer) {
    const Layer& ranges = job.layers[tile.first_layer + layer];
    Cell cell;
    if (!cell_of(job.view, ranges, *swept.draw, tile.window.top, tile.window.bottom, cell)) continue;
    const PixelBox<int> pixels = pixels_under(job.view, all, ranges, cell, tile.window),
                        blocks = tile.blocks_of(pixels);
    if (!has_pixels(pixels)) continue;
    const Mask columns = Mask::from_bits(lane_range(blocks.left, blocks.right));
    pairs.size = 0;
    for (int row = blocks.top; row <= blocks.bottom; ++row) {
      pairs.add_row(0, row, columns && Floats(all.nearest) <= Floats::load(tile.farthest + row * kLanes));
    }
    tester.collect<Timed>(pairs, layer, all);
  }
  tester.finish<Timed>();
}

}  // namespace

void test_samples(Tile& tile, Pairs& pairs, const Swept& swept, unsigned lanes, const Sweep<float>& all) {
  const Draw& draw = *swept.draw;
  const bool timed = moves(draw) || draw.time_begin > 0.0f || draw.time_end <= 1.0f;
  timed ? test_samples<true>(tile, pairs, swept, lanes, all) : test_samples<false>(tile, pairs, swept, lanes, all);
}

}  // namespace cuvis
