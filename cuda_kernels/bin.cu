// Bin: a counting sort of the large triangles into tiles. Count, prefix sum, then the same walk again to scatter.
#include "device/triangles.h"

namespace cuvis {

template <class Triangle>
CUVIS_INLINE bool touches(const Pass& pass, const Context& context, const Triangle& triangle, const Box& box, int tile,
                          Tally& tally) {
  const unsigned farthest = pass.has_hi_z ? pass.coarse_z[tile] : depth_of(kNoHit);
  bool hidden = false;
  for (int layer = pass.first_layer; layer < pass.first_layer + pass.layers; ++layer) {
    const Overlap overlap = triangle.overlap(context, layer, box, farthest);
    if (overlap >= Overlap::kSome) return true;
    hidden |= overlap == Overlap::kHidden;
  }
  tally.tiles_culled += hidden;
  return false;
}

// A warp for each triangle and region, and a lane for each tile. The grid's y is the region, so that no warp's work
// grows past one region however large the triangle is.
template <class Triangle>
CUVIS_INLINE void bin_triangles(const Pass& pass, bool scatter) {
  const unsigned count = lesser(pass.fill->large, pass.capacity.large);
  if (grid_warp() >= count) return;
  const int regions_x = (pass.tiles_x + kRegionTiles - 1) / kRegionTiles;
  const int region_x = blockIdx.y % regions_x * kRegionTiles, region_y = blockIdx.y / regions_x * kRegionTiles;
  const Box region{region_x, region_y, region_x + kRegionTiles - 1, region_y + kRegionTiles - 1};
  Tally tally;
  for (unsigned entry = grid_warp(); entry < count; entry += grid_warps()) {
    const Triangle& triangle = static_cast<const Triangle*>(pass.large)[entry];
    const Box pixels = triangle.pixels(pass), tiles = intersect(squares_under(pass, pixels, kTileSide), region);
    for (int index = lane_index(); index < area_of(tiles); index += kWarpLanes) {
      const Context context(pass.jobs, triangle.source.job, triangle.source.draw);
      const int across = tiles.right - tiles.left + 1, x = tiles.left + index % across, y = tiles.top + index / across;
      const int left = x * kTileSide, top = pass.top + y * kTileSide,
                tile = tile_index(pass, triangle.source.job, x, y);
      const Box box = intersect(pixels, Box{left, top, left + kTileSide - 1, top + kTileSide - 1});
      if (!touches(pass, context, triangle, box, tile, tally)) continue;
      const int list = triangle.is_delicate(context) ? tile_count(pass) + tile : tile;
      // Scattering counts back down, which leaves the counts at zero for the next slice.
      const unsigned before = atomicAdd(pass.tile_counts + list, scatter ? ~0u : 1u);
      if (!scatter) continue;
      const unsigned place = pass.tile_starts[list + 1] - before;
      if (place < pass.capacity.pairs) pass.pairs[place] = entry;
    }
  }
  if (scatter) tally.report(pass);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads) bin_sharp(const __grid_constant__ Pass pass, int scatter) {
  bin_triangles<Sharp>(pass, scatter);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads)
    bin_stochastic(const __grid_constant__ Pass pass, int scatter) {
  bin_triangles<Stochastic>(pass, scatter);
}

CUVIS_INLINE unsigned saturated(Count count) { return count < ~0u ? static_cast<unsigned>(count) : ~0u; }

// One block. Each thread sums a run of lists, the sums are scanned, and each thread writes its run's starts.
extern "C" __global__ void __launch_bounds__(kWideBlockThreads) sum_tiles(const __grid_constant__ Pass pass) {
  __shared__ Count warp_sums[kWideBlockThreads / kWarpLanes];
  if (pass.fill->large == 0) return;
  const int lists = kTileLists * tile_count(pass), run = (lists - 1) / kWideBlockThreads + 1;
  const int first = min(static_cast<int>(threadIdx.x) * run, lists), end = min(first + run, lists);
  Count own = 0;
  for (int list = first; list < end; ++list) own += pass.tile_counts[list];

  Count up_to_own = own;
  for (int distance = 1; distance < kWarpLanes; distance *= 2) {
    const Count below = __shfl_up_sync(kAllLanes, up_to_own, distance);
    if (lane_index() >= distance) up_to_own += below;
  }
  if (lane_index() == kWarpLanes - 1) warp_sums[warp_index()] = up_to_own;
  __syncthreads();
  Count start = up_to_own - own;
  for (int warp = 0; warp < warp_index(); ++warp) start += warp_sums[warp];

  for (int list = first; list < end; ++list) {
    pass.tile_starts[list] = saturated(start);
    start += pass.tile_counts[list];
  }
  if (threadIdx.x == kWideBlockThreads - 1) {
    pass.fill->pairs = pass.tile_starts[lists] = saturated(start);
    if (start > pass.capacity.pairs) pass.status->overflowed = 1;
  }
}

}  // namespace cuvis
