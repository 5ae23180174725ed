// Raster: a warp for each middling triangle, and a block for each layer of a tile for the large ones. Both leave the
// least key at each sample. Hi-Z is made from those keys between waves.
#include "device/tile_raster.h"
#include "device/warp_raster.h"

namespace cuvis {

// Here and in setup, `jobs` repeats Pass::jobs. Only on a parameter does __restrict__ tell the compiler that no atomic
// changes a view, and that it may keep one in registers through the inner loops.

extern "C" __global__ void __launch_bounds__(kBlockThreads)
    warps_sharp(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ Sieve<Sharp> sieves[kBlockWarps];
  draw_by_warps(pass, jobs, sieves[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    warps_sharp_delicate(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ Sieve<Sharp> sieves[kBlockWarps];
  __shared__ PendingHits pending[kBlockWarps];
  draw_delicate_by_warps(pass, jobs, sieves[warp_index()], pending[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 4)
    warps_stochastic(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ Sieve<Stochastic> sieves[kBlockWarps];
  draw_by_warps(pass, jobs, sieves[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    warps_stochastic_delicate(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ Sieve<Stochastic> sieves[kBlockWarps];
  __shared__ PendingHits pending[kBlockWarps];
  draw_delicate_by_warps(pass, jobs, sieves[warp_index()], pending[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kWideBlockThreads, 3)
    tiles_sharp(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ PatchRow rows[kTileSide / kPatchHeight];
  draw_by_tiles<Sharp, false>(pass, jobs, rows[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kWideBlockThreads, 1)
    tiles_sharp_delicate(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ PatchRow rows[kTileSide / kPatchHeight];
  draw_by_tiles<Sharp, true>(pass, jobs, rows[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kWideBlockThreads, 2)
    tiles_stochastic(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ PatchRow rows[kTileSide / kPatchHeight];
  draw_by_tiles<Stochastic, false>(pass, jobs, rows[warp_index()]);
}

extern "C" __global__ void __launch_bounds__(kWideBlockThreads, 1)
    tiles_stochastic_delicate(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ PatchRow rows[kTileSide / kPatchHeight];
  draw_by_tiles<Stochastic, true>(pass, jobs, rows[warp_index()]);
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
