// The visibility buffer and its hi-Z.
#pragma once

#include "../shared/setup.h"
#include "warp.h"

namespace cuvis {

constexpr Key kNoHit = ~0ull;
constexpr Key kFinished = 0;  // a peeled sample that wants no more hits: nothing is nearer, so hi-Z culls all

constexpr int kCellsInTile = kTileSide / kHiZSide;
constexpr int kMostHiZReads = 48;

using Box = PixelBox<int>;

// Unsigned integers in the order of the floats.
CUVIS_INLINE unsigned ordered(float depth) {
  const int bits = bits_of(depth + 0.0f);
  return static_cast<unsigned>(bits) ^ (static_cast<unsigned>(bits >> 31) | 0x80000000u);
}

CUVIS_INLINE float from_ordered(unsigned order) {
  return float_from_bits(static_cast<int>(order & 0x80000000u ? order ^ 0x80000000u : ~order));
}

CUVIS_INLINE Key make_key(float depth, int id) { return Key{ordered(depth)} << 32 | static_cast<unsigned>(id); }
CUVIS_INLINE unsigned depth_of(Key key) { return static_cast<unsigned>(key >> 32); }
CUVIS_INLINE int id_of(Key key) { return static_cast<int>(key & 0xFFFFFFFFu); }
CUVIS_INLINE bool is_hit(Key key) { return key != kNoHit && key != kFinished; }

CUVIS_INLINE Box band_of(const Pass& pass) { return {0, pass.top, pass.width - 1, pass.top + pass.rows - 1}; }
CUVIS_INLINE int area_of(const Box& box) {
  return has_pixels(box) ? (box.right - box.left + 1) * (box.bottom - box.top + 1) : 0;
}

// `layer` counts from the pass's first. It is the outermost axis, so that a launch can be given only some layers. The
// host keeps a pass under 2^31 samples.
CUVIS_INLINE int sample_index(const Pass& pass, int job, int layer, int column, int row) {
  return ((layer * pass.job_count + job) * pass.rows + row - pass.top) * pass.width + column;
}

CUVIS_INLINE int tile_index(const Pass& pass, int job, int x, int y) {
  return (job * pass.tiles_y + y) * pass.tiles_x + x;
}

CUVIS_INLINE int tile_count(const Pass& pass) { return pass.job_count * pass.tiles_y * pass.tiles_x; }

// The squares of a given side that a box within the band touches.
CUVIS_INLINE Box squares_under(const Pass& pass, const Box& box, int side) {
  const auto square = [side](int pixel) { return static_cast<int>(static_cast<unsigned>(pixel) / side); };
  return {square(box.left), square(box.top - pass.top), square(box.right), square(box.bottom - pass.top)};
}

// Whether all that is already drawn in a box is strictly nearer. A box too large to tell quickly is not hidden.
CUVIS_INLINE bool is_behind_hi_z(const Pass& pass, int job, const Box& box, float nearest) {
  if (!pass.has_hi_z) return false;
  Box cells = squares_under(pass, box, kHiZSide);
  const bool fine = area_of(cells) <= kMostHiZReads;
  if (!fine) cells = squares_under(pass, box, kTileSide);
  if (area_of(cells) > kMostHiZReads) return false;
  const int scale = fine ? kCellsInTile : 1, stride = pass.tiles_x * scale;
  const unsigned* farthest = (fine ? pass.fine_z : pass.coarse_z) + job * pass.tiles_y * scale * stride;
  for (int y = cells.top; y <= cells.bottom; ++y) {
    for (int x = cells.left; x <= cells.right; ++x) {
      if (farthest[y * stride + x] >= ordered(nearest)) return false;
    }
  }
  return true;
}

// The pixel of a thread, in a grid of (strips of some rows, jobs). Each warp takes 8x4 pixels.
struct StripPixel {
  int job, column, row;
  bool inside;
};

CUVIS_INLINE StripPixel strip_pixel(const Pass& pass, int top, int rows) {
  const int column = blockIdx.x % pass.tiles_x * kTileSide + warp_index() * 8 + lane_index() % 8;
  const int row = blockIdx.x / pass.tiles_x * kStripRows + lane_index() / 8;
  return {static_cast<int>(blockIdx.y), column, top + row, column < pass.width && row < rows};
}

// Into outputs that start at the band's first kept row.
CUVIS_INLINE long long output_index(const Pass& pass, const StripPixel& pixel) {
  return (pixel.job * pass.kept_rows + pixel.row - pass.kept_top) * pass.width + pixel.column;
}

// Readies a sample for the next round, which finds the least key above this one.
CUVIS_INLINE void peel_sample(const Pass& pass, int sample, Key key, bool goes_on) {
  pass.floors[sample] = key;
  pass.keys[sample] = goes_on ? kNoHit : kFinished;
  if (goes_on) pass.status->unfinished = 1;
}

}  // namespace cuvis
