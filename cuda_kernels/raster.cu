// Raster: a warp for each middling triangle, and a block for each layer of a tile for the large ones. Both leave the
// least key at each sample. Hi-Z is made from those keys between waves.
#include "device/triangles.h"

namespace cuvis {

// Warps
//
// Most of a triangle's box misses it. So the lanes first sift the boxes of all layers with the quick test, gathering
// what passes in shared memory, and then share that out evenly for the whole test.

constexpr int kSiftedSamples = 512;

struct Sieve {
  struct LayerBox {
    int left, top, width, area;
    float inverse_width;
  } boxes[kPassSamples];
  unsigned passed[kSiftedSamples];  // layer in the pass, row and column, in 4, 14 and 14 bits
  unsigned passed_count;            // over all that the warp has drawn, so that it need never be reset
};

// Walks the layers' boxes as one list, a warp's width at a time.
struct SieveCursor {
  int layer = 0, index = lane_index();

  CUVIS_INLINE void skip_finished_boxes(const Pass& pass, const Sieve& sieve) {
    while (layer < pass.layers && index >= sieve.boxes[layer].area) index -= sieve.boxes[layer++].area;
  }

  CUVIS_INLINE Spot spot(const Pass& pass, const Sieve& sieve) const {
    const Sieve::LayerBox& box = sieve.boxes[layer];
    // Exact for any middling box: the half keeps the quotient further from a whole number than its rounding.
    const int row = static_cast<int>((to_float(index) + 0.5f) * box.inverse_width);
    return {pass.first_layer + layer, box.left + index - row * box.width, box.top + row};
  }
};

template <class Triangle, bool Delicate>
CUVIS_INLINE void draw_by_warps(const Pass& pass, Sieve& sieve) {
  const unsigned count = Delicate ? lesser(pass.fill->delicate, pass.capacity.delicate)
                                  : lesser(pass.fill->middling, pass.capacity.middling);
  if (grid_warp() >= count || pass.status->overflowed) return;
  if (lane_index() == 0) sieve.passed_count = 0;
  unsigned drawn = 0;
  Tally tally;
  for (unsigned entry = grid_warp(); entry < count; entry += grid_warps()) {
    const Triangle triangle = static_cast<const Triangle*>(Delicate ? pass.delicate : pass.middling)[entry];
    const Context context(pass, triangle.source.job, triangle.source.draw);
    if (lane_index() < pass.layers) {
      const Box box = triangle.layer_pixels(pass, context, pass.first_layer + lane_index());
      const int width = max(box.right - box.left + 1, 1);
      sieve.boxes[lane_index()] = {box.left, box.top, width, area_of(box), 1.0f / to_float(width)};
    }
    __syncwarp();
    int unsifted = 0;
    for (int layer = 0; layer < pass.layers; ++layer) unsifted += sieve.boxes[layer].area;

    SieveCursor cursor;
    do {
      for (int turn = lane_index(); turn < min(unsifted, kSiftedSamples); turn += kWarpLanes) {
        cursor.skip_finished_boxes(pass, sieve);
        const Spot spot = cursor.spot(pass, sieve);
        if (triangle.may_cover(context, spot, pass.keys + sample_index(pass, triangle.source, spot), tally)) {
          const unsigned packed = static_cast<unsigned>(cursor.layer) << 28 | spot.row << 14 | spot.column;
          sieve.passed[atomicAdd(&sieve.passed_count, 1u) - drawn] = packed;
        }
        cursor.index += kWarpLanes;
      }
      __syncwarp();
      const unsigned passed = sieve.passed_count - drawn;
      for (unsigned index = lane_index(); index < passed; index += kWarpLanes) {
        const unsigned packed = sieve.passed[index];
        const Spot spot{pass.first_layer + static_cast<int>(packed >> 28), static_cast<int>(packed & 0x3FFFu),
                        static_cast<int>(packed >> 14 & 0x3FFFu)};
        draw_sample<Delicate>(pass, context, triangle, spot, tally);
      }
      drawn += passed, unsifted -= kSiftedSamples;
      __syncwarp();
    } while (unsifted > 0);
  }
  tally.report(pass);
}

// Tiles
//
// A tile is 4x8 patches of 8x4 pixels, and each warp owns one row of patches, so its keys need no atomics. The lanes
// first test 8 triangles against the 4 patches at once: early out, early in and hi-Z. Then, for each pair that is
// left, each lane takes one pixel of the patch.

constexpr int kPatchWidth = 8, kPatchHeight = 4;
constexpr int kPatches = kTileSide / kPatchWidth, kTrianglesAtOnce = kWarpLanes / kPatches;

struct PatchRow {
  Key keys[kPatches][kWarpLanes];
  unsigned hi_z[kPatches][kTrianglesAtOnce];  // the farthest depth in each run of four pixels
};

// The farthest depth in the patch that this lane tests triangles against.
CUVIS_INLINE unsigned refresh_hi_z(PatchRow& row) {
  const int patch = lane_index() % kPatches, part = lane_index() / kPatches;
  constexpr int kRun = kWarpLanes / kTrianglesAtOnce;
  __syncwarp();
  unsigned farthest = 0;
  CUVIS_UNROLL
  for (int k = 0; k < kRun; ++k) farthest = greater(farthest, depth_of(row.keys[patch][part * kRun + k]));
  row.hi_z[patch][part] = farthest;
  __syncwarp();
  CUVIS_UNROLL
  for (int k = 0; k < kTrianglesAtOnce; ++k) farthest = greater(farthest, row.hi_z[patch][k]);
  return farthest;
}

// Draws the pairs from `first` up to `end`.
template <class Triangle, bool Delicate>
CUVIS_INLINE void draw_patch_row(const Pass& pass, int layer, unsigned first, unsigned end, PatchRow& row,
                                 Tally& tally) {
  const int lane = lane_index();
  const int tile_row = blockIdx.x / pass.tiles_x, job = tile_row / pass.tiles_y;
  const int left = blockIdx.x % pass.tiles_x * kTileSide;
  const int top = pass.top + tile_row % pass.tiles_y * kTileSide + warp_index() * kPatchHeight;
  if (top >= pass.top + pass.rows) return;

  const Spot first_spot{layer, left + lane % kPatchWidth, top + lane / kPatchWidth};
  const int first_sample = sample_index(pass, job, layer - pass.first_layer, first_spot.column, first_spot.row);
  CUVIS_UNROLL
  for (int patch = 0; patch < kPatches; ++patch) {
    const bool inside = first_spot.column + patch * kPatchWidth < pass.width && first_spot.row < pass.top + pass.rows;
    row.keys[patch][lane] = inside ? pass.keys[first_sample + patch * kPatchWidth] : kFinished;
  }

  const Triangle* const large = static_cast<const Triangle*>(pass.large);
  const int patch_left = left + lane % kPatches * kPatchWidth;
  const Box own_patch{patch_left, top, patch_left + kPatchWidth - 1, top + kPatchHeight - 1};
  unsigned farthest = 0, changed = 0, touched = 1;
  for (unsigned batch = first; batch < end; batch += kTrianglesAtOnce) {
    if (touched) farthest = refresh_hi_z(row);
    Overlap overlap = Overlap::kNone;
    if (batch + lane / kPatches < end) {
      const Triangle& triangle = large[pass.pairs[batch + lane / kPatches]];
      const Context context(pass, job, triangle.source.draw);
      const Box box = intersect(triangle.pixels(pass), own_patch);
      if (has_pixels(box)) {
        const bool hidden = farthest < ordered(triangle.nearest(context, box));
        tally.tiles_culled += hidden;
        if (!hidden) overlap = triangle.overlap(context, layer, own_patch);
      }
    }
    touched = __ballot_sync(kAllLanes, overlap != Overlap::kNone);
    const unsigned covered = Triangle::kCanCoverAll && touched ? __ballot_sync(kAllLanes, overlap == Overlap::kAll) : 0;

    for (unsigned rest = touched; rest;) {
      const int slot = (__ffs(rest) - 1) / kPatches;
      const Triangle triangle = large[pass.pairs[batch + slot]];
      const Context context(pass, job, triangle.source.draw);
      const unsigned own = rest & ((1u << kPatches) - 1) << slot * kPatches;
      rest ^= own;
      for (unsigned pairs = own; pairs; pairs &= pairs - 1) {
        const int pair = __ffs(pairs) - 1, patch = pair % kPatches;
        const Spot spot{layer, first_spot.column + patch * kPatchWidth, first_spot.row};
        Key& current = row.keys[patch][lane];
        if (current == kFinished) continue;
        if (covered >> pair & 1) {
          ++tally.samples_tested;
        } else if (!triangle.may_cover(context, spot, &current, tally)) {
          continue;
        }
        const Key key = triangle.template key<Delicate>(context, spot, tally);
        const int sample = first_sample + patch * kPatchWidth;
        if (key < current && is_wanted<Delicate>(pass, context, triangle.source, spot, sample, key)) {
          current = key, changed |= 1u << patch;
        }
      }
    }
  }
  CUVIS_UNROLL
  for (int patch = 0; patch < kPatches; ++patch) {
    if (changed >> patch & 1) pass.keys[first_sample + patch * kPatchWidth] = row.keys[patch][lane];
  }
}

// The grid's x is the tile, over all jobs. Its y strides over the layers, so that few tiles still fill the device.
template <class Triangle, bool Delicate>
CUVIS_INLINE void draw_by_tiles(const Pass& pass, PatchRow& row) {
  if (pass.fill->large == 0 || pass.status->overflowed) return;
  const unsigned* const list = pass.tile_starts + (Delicate ? tile_count(pass) : 0) + blockIdx.x;
  if (list[0] == list[1]) return;
  Tally tally;
  for (int layer = blockIdx.y; layer < pass.layers; layer += gridDim.y) {
    draw_patch_row<Triangle, Delicate>(pass, pass.first_layer + layer, list[0], list[1], row, tally);
  }
  tally.report(pass);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads) warps_sharp(const __grid_constant__ Pass pass) {
  __shared__ Sieve sieves[kBlockWarps];
  draw_by_warps<Sharp, false>(pass, sieves[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 1) warps_sharp_delicate(const __grid_constant__ Pass pass) {
  __shared__ Sieve sieves[kBlockWarps];
  draw_by_warps<Sharp, true>(pass, sieves[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 4) warps_blurred(const __grid_constant__ Pass pass) {
  __shared__ Sieve sieves[kBlockWarps];
  draw_by_warps<Blurred, false>(pass, sieves[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    warps_blurred_delicate(const __grid_constant__ Pass pass) {
  __shared__ Sieve sieves[kBlockWarps];
  draw_by_warps<Blurred, true>(pass, sieves[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kWideBlockThreads, 3) tiles_sharp(const __grid_constant__ Pass pass) {
  __shared__ PatchRow rows[kTileSide / kPatchHeight];
  draw_by_tiles<Sharp, false>(pass, rows[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kWideBlockThreads, 1)
    tiles_sharp_delicate(const __grid_constant__ Pass pass) {
  __shared__ PatchRow rows[kTileSide / kPatchHeight];
  draw_by_tiles<Sharp, true>(pass, rows[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kWideBlockThreads, 2) tiles_blurred(const __grid_constant__ Pass pass) {
  __shared__ PatchRow rows[kTileSide / kPatchHeight];
  draw_by_tiles<Blurred, false>(pass, rows[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kWideBlockThreads, 1)
    tiles_blurred_delicate(const __grid_constant__ Pass pass) {
  __shared__ PatchRow rows[kTileSide / kPatchHeight];
  draw_by_tiles<Blurred, true>(pass, rows[warp_index()]);
}

// Hi-Z

// A block for each tile, a warp for each row of its cells, and a lane for each column of pixels.
extern "C" __global__ void __launch_bounds__(kBlockThreads) build_hi_z(const __grid_constant__ Pass pass) {
  __shared__ unsigned by_warp[kBlockWarps];
  const int tile_x = blockIdx.x % pass.tiles_x, tile_row = blockIdx.x / pass.tiles_x, job = tile_row / pass.tiles_y;
  const int column = tile_x * kTileSide + lane_index();
  const int top = tile_row % pass.tiles_y * kTileSide + warp_index() * kHiZSide, end = min(top + kHiZSide, pass.rows);
  unsigned farthest = 0;
  for (int layer = 0; layer < pass.layers && column < pass.width && farthest != depth_of(kNoHit); ++layer) {
    for (int row = top; row < end; ++row) {
      farthest = greater(farthest, depth_of(pass.keys[sample_index(pass, job, layer, column, pass.top + row)]));
    }
  }
  farthest = greatest_across(farthest, 1, kHiZSide);
  if (lane_index() % kHiZSide == 0) {
    pass.fine_z[(tile_row * kCellsInTile + warp_index()) * pass.tiles_x * kCellsInTile + column / kHiZSide] = farthest;
  }
  farthest = greatest_across(farthest, kHiZSide, kWarpLanes);
  if (lane_index() == 0) by_warp[warp_index()] = farthest;
  __syncthreads();
  if (threadIdx.x != 0) return;
  for (const unsigned other : by_warp) farthest = greater(farthest, other);
  pass.coarse_z[blockIdx.x] = farthest;
}

static_assert(kBlockWarps == kCellsInTile && kTileSide == kWarpLanes, "as build_hi_z takes them");

}  // namespace cuvis
