// Drawing a middling triangle with a warp.
//
// Most of a triangle's box misses it. So the lanes first sift the boxes of all layers with the quick test, gathering
// what passes in shared memory, and then share that out evenly for the whole test.
#pragma once

#include "triangles.h"

namespace cuvis {

constexpr int kSiftedSamples = 512;

// The layer in the pass, the row and the column, in 4, 14 and 14 bits.
CUVIS_INLINE unsigned pack(const Pass& pass, const Spot& spot) {
  return static_cast<unsigned>(spot.layer - pass.first_layer) << 28 | spot.row << 14 | spot.column;
}

CUVIS_INLINE Spot unpack(const Pass& pass, unsigned packed) {
  return {pass.first_layer + static_cast<int>(packed >> 28), static_cast<int>(packed & 0x3FFFu),
          static_cast<int>(packed >> 14 & 0x3FFFu)};
}

template <class Triangle>
struct Sieve {
  struct LayerBox {
    typename Triangle::Anchor anchor;  // at its top left
    int left, top, width, area;
    float inverse_width;
  } boxes[kPassSamples];
  unsigned passed[kSiftedSamples];
  unsigned passed_count;  // over all that the warp has drawn, so that it need never be reset
};

// Calls visit(passed, count) for each lot of samples that pass the quick test. `sifted` follows Sieve::passed_count.
template <class Triangle, class Visit>
CUVIS_INLINE void sift(const Pass& pass, const Context& context, const Triangle& triangle, Sieve<Triangle>& sieve,
                       unsigned& sifted, Tally& tally, Visit visit) {
  if (lane_index() < pass.layers) {
    const int layer = pass.first_layer + lane_index();
    const Box box = triangle.layer_pixels(pass, context, layer);
    const int width = max(box.right - box.left + 1, 1);
    auto& own = sieve.boxes[lane_index()];
    own.anchor = triangle.anchor(context, {layer, box.left, box.top});
    own.left = box.left, own.top = box.top, own.width = width, own.area = area_of(box);
    own.inverse_width = 1.0f / to_float(width);
  }
  __syncwarp();
  int unsifted = 0;
  for (int layer = 0; layer < pass.layers; ++layer) unsifted += sieve.boxes[layer].area;

  int layer = 0, index = lane_index();  // the boxes are walked as one list, a warp's width at a time
  do {
    for (int turn = lane_index(); turn < min(unsifted, kSiftedSamples); turn += kWarpLanes, index += kWarpLanes) {
      while (index >= sieve.boxes[layer].area) index -= sieve.boxes[layer++].area;
      const auto& box = sieve.boxes[layer];
      // Exact for any middling box: the half keeps the quotient further from a whole number than its rounding.
      const int down = static_cast<int>((to_float(index) + 0.5f) * box.inverse_width),
                across = index - down * box.width;
      const Spot spot{pass.first_layer + layer, box.left + across, box.top + down};
      const Key* current = pass.keys + sample_index(pass, triangle.source, spot);
      if (triangle.may_cover(context, box.anchor, across, down, spot, current, tally)) {
        sieve.passed[atomicAdd(&sieve.passed_count, 1u) - sifted] = pack(pass, spot);
      }
    }
    __syncwarp();
    const int count = static_cast<int>(sieve.passed_count - sifted);
    visit(sieve.passed, count);
    sifted += count, unsifted -= kSiftedSamples;
    __syncwarp();
  } while (unsifted > 0);
}

template <class Triangle>
CUVIS_INLINE void draw_by_warps(const Pass& pass, const Job* jobs, Sieve<Triangle>& sieve) {
  const unsigned count = lesser(pass.fill->middling, pass.capacity.middling);
  if (grid_warp() >= count || pass.status->overflowed) return;
  unsigned sifted = 0;
  if (lane_index() == 0) sieve.passed_count = 0;
  Tally tally;
  for (unsigned entry = grid_warp(); entry < count; entry += grid_warps()) {
    const Triangle triangle = static_cast<const Triangle*>(pass.middling)[entry];
    const Context context(jobs, triangle.source.job, triangle.source.draw);
    sift(pass, context, triangle, sieve, sifted, tally, [&](const unsigned* passed, int passed_count) {
      for (int index = lane_index(); index < passed_count; index += kWarpLanes) {
        draw_sample(pass, context, triangle, unpack(pass, passed[index]), tally);
      }
    });
  }
  tally.report(pass);
}

// Hits that wait for their alpha test. A leaf has too few samples to fill a warp, so many triangles' hits are gathered.
struct PendingHits {
  static constexpr unsigned kRoom = 2 * kWarpLanes;
  struct Hit {
    Key key;
    Source source;
    unsigned spot;
  } ring[kRoom];

  CUVIS_INLINE void settle(const Pass& pass, const Job* jobs, unsigned first, unsigned end) {
    __syncwarp();
    if (static_cast<unsigned>(lane_index()) < end - first) {
      const Hit hit = ring[(first + lane_index()) % kRoom];
      const Spot spot = unpack(pass, hit.spot);
      if (passes_mask(Context(jobs, hit.source.job, hit.source.draw), hit.source, spot)) {
        atomicMin(pass.keys + sample_index(pass, hit.source, spot), hit.key);
      }
    }
    __syncwarp();
  }
};

template <class Triangle>
CUVIS_INLINE void draw_delicate_by_warps(const Pass& pass, const Job* jobs, Sieve<Triangle>& sieve,
                                         PendingHits& pending) {
  const unsigned count = lesser(pass.fill->delicate, pass.capacity.delicate);
  if (grid_warp() >= count || pass.status->overflowed) return;
  unsigned sifted = 0, gathered = 0, settled = 0;
  if (lane_index() == 0) sieve.passed_count = 0;
  Tally tally;
  for (unsigned entry = grid_warp(); entry < count; entry += grid_warps()) {
    const Triangle& triangle = static_cast<const Triangle*>(pass.delicate)[entry];
    const Context context(jobs, triangle.source.job, triangle.source.draw);
    sift(pass, context, triangle, sieve, sifted, tally, [&](const unsigned* passed, int passed_count) {
      for (int index = lane_index(); index - lane_index() < passed_count; index += kWarpLanes) {
        Key key = kNoHit;
        if (index < passed_count) {
          const Spot spot = unpack(pass, passed[index]);
          const int sample = sample_index(pass, triangle.source, spot);
          key = triangle.template key<true>(context, spot, tally);
          if (!improves(pass, sample, pass.keys[sample], key)) key = kNoHit;
        }
        const unsigned hits = __ballot_sync(kAllLanes, key != kNoHit);
        if (key != kNoHit) {
          pending.ring[(gathered + lanes_before(hits)) % PendingHits::kRoom] = {key, triangle.source, passed[index]};
        }
        gathered += __popc(hits);
        if (gathered - settled >= kWarpLanes) pending.settle(pass, jobs, settled, gathered), settled += kWarpLanes;
      }
    });
  }
  pending.settle(pass, jobs, settled, gathered);
  tally.report(pass);
}

}  // namespace cuvis
