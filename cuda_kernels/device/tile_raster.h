// Drawing a tile's large triangles with a block.
//
// A tile is 4x8 patches of 8x4 pixels, and each warp owns one row of patches, so its keys need no atomics. The lanes
// first test 8 triangles against the 4 patches at once: early out, early in and hi-Z. Then, for each pair that is
// left, each lane takes one pixel of the patch.
#pragma once

#include "triangles.h"

namespace cuvis {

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
CUVIS_INLINE void draw_patch_row(const Pass& pass, const Job* jobs, int layer, unsigned first, unsigned end,
                                 PatchRow& row, Tally& tally) {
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
      const Context context(jobs, job, triangle.source.draw);
      if (has_pixels(intersect(triangle.pixels(pass), own_patch))) {
        overlap = triangle.overlap(context, layer, own_patch, farthest);
      }
    }
    tally.tiles_culled += overlap == Overlap::kHidden;
    touched = __ballot_sync(kAllLanes, overlap >= Overlap::kSome);
    const unsigned covered = Triangle::kCanCoverAll && touched ? __ballot_sync(kAllLanes, overlap == Overlap::kAll) : 0;

    for (unsigned rest = touched; rest;) {
      const int slot = (__ffs(rest) - 1) / kPatches;
      const Triangle triangle = large[pass.pairs[batch + slot]];
      const Context context(jobs, job, triangle.source.draw);
      const auto anchor = triangle.anchor(context, first_spot);
      const unsigned own = rest & ((1u << kPatches) - 1) << slot * kPatches;
      rest ^= own;
      for (unsigned pairs = own; pairs; pairs &= pairs - 1) {
        const int pair = __ffs(pairs) - 1, patch = pair % kPatches;
        const Spot spot{layer, first_spot.column + patch * kPatchWidth, first_spot.row};
        Key& current = row.keys[patch][lane];
        if (current == kFinished) continue;
        if (covered >> pair & 1) {
          ++tally.samples_tested;
        } else if (!triangle.may_cover(context, anchor, patch * kPatchWidth, 0, spot, &current, tally)) {
          continue;
        }
        const Key key = triangle.template key<Delicate>(context, spot, tally);
        const int sample = first_sample + patch * kPatchWidth;
        if (improves(pass, sample, current, key) && (!Delicate || passes_mask(context, triangle.source, spot))) {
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
CUVIS_INLINE void draw_by_tiles(const Pass& pass, const Job* jobs, PatchRow& row) {
  if (pass.fill->large == 0 || pass.status->overflowed) return;
  const unsigned* const list = pass.tile_starts + (Delicate ? tile_count(pass) : 0) + blockIdx.x;
  if (list[0] == list[1]) return;
  Tally tally;
  for (int layer = blockIdx.y; layer < pass.layers; layer += gridDim.y) {
    draw_patch_row<Triangle, Delicate>(pass, jobs, pass.first_layer + layer, list[0], list[1], row, tally);
  }
  tally.report(pass);
}

}  // namespace cuvis
