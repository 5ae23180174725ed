// Transform: lays a form out in clusters when it is set, and in each frame keeps the clusters that may be seen.
#include "device/keys.h"
#include "shared/bounds.h"
#include "shared/cluster.h"

namespace cuvis {

// Callers' arrays

CUVIS_INLINE float from_half(unsigned bits) {
  const unsigned magnitude = (bits & 0x7FFFu) << 13, special = (bits & 0x7C00u) == 0x7C00u ? 0x7F800000u : 0u;
  const float value = float_from_bits(static_cast<int>(magnitude | special)) * 0x1p112f;  // moves the exponent's bias
  return bits & 0x8000u ? -value : value;
}

CUVIS_INLINE double value_at(const Strided& array, long long index) {
  long long offset = 0;
  CUVIS_UNROLL
  for (int axis = kAxes - 1; axis >= 0; --axis) {
    if (array.shape[axis] == 1) continue;
    offset += index % array.shape[axis] * array.strides[axis];
    index /= array.shape[axis];
  }
  const auto as = [&](auto type) { return static_cast<const decltype(type)*>(array.data)[offset]; };
  const int bytes = array.value_bytes;
  using Byte = unsigned char;
  using Short = unsigned short;
  if (array.kind == kFloatValues) return bytes == 8 ? as(0.0) : bytes == 4 ? as(0.0f) : from_half(as(Short{}));
  const Count bits = bytes == 8 ? as(Count{}) : bytes == 4 ? as(0u) : bytes == 2 ? as(Short{}) : as(Byte{});
  if (array.kind == kUnsignedValues) return static_cast<double>(bits);
  return static_cast<double>(static_cast<long long>(bits << (64 - 8 * bytes)) >> (64 - 8 * bytes));
}

// Copies into rows that are `stride` apart, as floats or as ints. An integer that does not fit becomes -2.
extern "C" __global__ void __launch_bounds__(kBlockThreads)
    convert(const __grid_constant__ Strided from, long long count, int to_integers, int stride, void* to) {
  const int columns = from.shape[kAxes - 1];
  for (long long index = grid_thread(); index < count; index += grid_threads()) {
    const double value = value_at(from, index);
    const long long place = index / columns * stride + index % columns;
    if (to_integers) {
      static_cast<int*>(to)[place] = value >= -1.0 && value <= 2147483647.0 ? static_cast<int>(value) : -2;
    } else {
      static_cast<float*>(to)[place] = to_float(value);
    }
  }
}

extern "C" __global__ void __launch_bounds__(kBlockThreads)
    check_indices(const int* indices, long long count, int least, int end, Status* status) {
  for (long long index = grid_thread(); index < count; index += grid_threads()) {
    if (indices[index] < least || indices[index] >= end) status->bad_index = 1;
  }
}

// Forms

// A box that grows from all zeros by maxima alone: the inverted order of each low side, and the order of each high one.
struct GrowingBox {
  unsigned sides[6];

  CUVIS_INLINE void add(const Vec3<float>& p) {
    const float values[3] = {p.x, p.y, p.z};
    CUVIS_UNROLL
    for (int axis = 0; axis < 3; ++axis) {
      sides[axis] = greater(sides[axis], ~ordered(values[axis]));
      sides[3 + axis] = greater(sides[3 + axis], ordered(values[axis]));
    }
  }
  // Both are NaN while the box is empty.
  CUVIS_INLINE float low(int axis) const { return from_ordered(~sides[axis]); }
  CUVIS_INLINE float high(int axis) const { return from_ordered(sides[3 + axis]); }
};

// Grows `box`, a GrowingBox, around the finite rows.
extern "C" __global__ void __launch_bounds__(kBlockThreads)
    measure_box(const float* rows, int count, int stride, unsigned* box) {
  GrowingBox own{};
  for (long long index = grid_thread(); index < count; index += grid_threads()) {
    const float* row = rows + index * stride;
    if (abs(row[0]) < kLargest && abs(row[1]) < kLargest && abs(row[2]) < kLargest) own.add({row[0], row[1], row[2]});
  }
  CUVIS_UNROLL
  for (int side = 0; side < 6; ++side) {
    const unsigned outermost = greatest_across(own.sides[side], 1, kWarpLanes);
    if (lane_index() == 0) atomicMax(box + side, outermost);
  }
}

// The low and high corners of a GrowingBox; zeros if it is empty.
extern "C" __global__ void __launch_bounds__(kWarpLanes) read_box(const unsigned* box, float* corners) {
  const GrowingBox& grown = *reinterpret_cast<const GrowingBox*>(box);
  const int axis = threadIdx.x;
  if (axis >= 3) return;
  const bool empty = !(grown.low(axis) <= grown.high(axis));
  corners[axis] = empty ? 0.0f : grown.low(axis), corners[3 + axis] = empty ? 0.0f : grown.high(axis);
}

// Each triangle's place in the order of clusters, above its row.
extern "C" __global__ void __launch_bounds__(kBlockThreads)
    order_triangles(const __grid_constant__ Form form, const float* box, unsigned long long* order) {
  const int triangle = grid_thread();
  if (triangle >= form.triangle_count) return;
  const float scale = 1.0f / max(max3(box[3] - box[0], box[4] - box[1], box[5] - box[2]), 1e-30f);
  const unsigned place = cluster_order(load_positions<float>(form, triangle), spread<float>(box), scale);
  order[triangle] = Count{place} << 32 | static_cast<unsigned>(triangle);
}

// A warp for each cluster writes Form::corners and Form::boxes.
extern "C" __global__ void __launch_bounds__(kBlockThreads)
    gather_clusters(const __grid_constant__ Form form, float* corners, float* boxes) {
  __shared__ GrowingBox grown[kBlockWarps];
  const int cluster = grid_warp(), lane = lane_index();
  if (cluster >= form.cluster_count) return;
  GrowingBox& box = grown[warp_index()];
  if (lane < 6) box.sides[lane] = 0;
  __syncwarp();

  const int triangle = form.cluster_triangles[cluster * kClusterSize + lane];
  const Corners<float> local = load_positions<float>(form, max(triangle, 0));
  float* column = corners + static_cast<long long>(cluster) * 9 * kClusterSize + lane;
  GrowingBox own{};
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    column[3 * k * kClusterSize] = local.p[k].x;
    column[(3 * k + 1) * kClusterSize] = local.p[k].y;
    column[(3 * k + 2) * kClusterSize] = local.p[k].z;
    own.add(local.p[k]);
  }
  if (triangle >= 0 && is_finite(local)) {
    CUVIS_UNROLL
    for (int side = 0; side < 6; ++side) atomicMax(&box.sides[side], own.sides[side]);
  }
  __syncwarp();
  if (lane < 3) {
    box_side(box.low(lane), box.high(lane), boxes[lane * form.box_stride + cluster],
             boxes[(3 + lane) * form.box_stride + cluster]);
  }
}

// Frames

struct FoundCluster {
  Run run;
  int cluster;
  Box pixels;
  float nearest;
  bool visible;
};

CUVIS_INLINE int find_run(const Pass& pass, Count index) {
  int low = 0;
  for (int count = pass.run_count; count > 1;) {
    const int half = count / 2;
    low += pass.first_clusters[low + half] <= index ? half : 0;
    count -= half;
  }
  return low;
}

CUVIS_INLINE bool has_samples_in_pass(const Pass& pass, const Job& job, const Draw& draw, const Box& box) {
  Cell cell;
  for (int layer = pass.first_layer; layer < pass.first_layer + pass.layers; ++layer) {
    if (cell_of(job.view, job.layers[layer], draw, box.top, box.bottom, cell)) return true;
  }
  return false;
}

// `index` counts the clusters of every draw of every job.
CUVIS_INLINE FoundCluster find_cluster(const Pass& pass, Count index) {
  const int run_index = find_run(pass, index), cluster = static_cast<int>(index - pass.first_clusters[run_index]);
  const Run run = pass.runs[run_index];
  const Job& job = pass.jobs[run.job];
  if (job.view.projection == kClipSpace) return {run, cluster, band_of(pass), -kLargest, !pass.status->bad_index};

  const Draw& draw = job.draws[run.draw];
  const Form &first = job.forms[job.poses[draw.pose_begin].form], &last = job.forms[job.poses[draw.pose_end].form];
  float begin[6], end[6];
  CUVIS_UNROLL
  for (int k = 0; k < 6; ++k) {
    begin[k] = first.boxes[k * first.box_stride + cluster], end[k] = last.boxes[k * last.box_stride + cluster];
  }
  const ClusterBounds<float> bounds = bound_cluster(job, draw, begin, end);
  const Box pixels = intersect(bounds.pixels, band_of(pass));
  const bool visible = bounds.visible && has_pixels(pixels) &&
                       (job.items[draw.item].draw_count == 1 || has_samples_in_pass(pass, job, draw, pixels));
  return {run, cluster, pixels, bounds.nearest, visible};
}

// One block ranks a sample of the clusters by depth, and ends the waves so that each reaches four times as many.
extern "C" __global__ void __launch_bounds__(kWideBlockThreads) choose_waves(const __grid_constant__ Pass pass) {
  __shared__ unsigned depths[kWideBlockThreads];
  const int self = threadIdx.x;
  const FoundCluster found = find_cluster(pass, pass.first_clusters[pass.run_count] * self / kWideBlockThreads);
  const unsigned depth = depths[self] = found.visible ? ordered(found.nearest) : ~0u;
  const int visible = __syncthreads_count(found.visible);
  int rank = 0;
  for (int other = 0; other < kWideBlockThreads; ++other) rank += depths[other] < depth + (other < self ? 1ull : 0ull);
  for (int wave = 0; wave + 1 < pass.waves; ++wave) {
    if (rank == visible >> 2 * (pass.waves - 1 - wave)) pass.wave_ends[wave] = depth;
  }
}

CUVIS_INLINE bool is_in_wave(const Pass& pass, unsigned depth) {
  return (pass.wave == 0 || depth > pass.wave_ends[pass.wave - 1]) &&
         (pass.wave + 1 == pass.waves || depth <= pass.wave_ends[pass.wave]);
}

// A thread for each cluster of the slice queues those of the wave that are in the band and not behind hi-Z.
extern "C" __global__ void __launch_bounds__(kBlockThreads) cull_clusters(const __grid_constant__ Pass pass) {
  const Count total = pass.first_clusters[pass.run_count], slices = pass.slices;
  Tally tally;
  for (Count start = grid_warp() * kWarpLanes; start * slices + pass.slice < total; start += grid_threads()) {
    const Count index = (start + lane_index()) * slices + pass.slice;
    FoundCluster found{};
    if (index < total) found = find_cluster(pass, index);
    bool kept = found.visible && is_in_wave(pass, ordered(found.nearest));
    if (kept && is_behind_hi_z(pass, found.run.job, found.pixels, found.nearest)) {
      tally.tiles_culled += area_of(squares_under(pass, found.pixels, kTileSide));
      kept = false;
    }
    const unsigned place = reserve(kept, kept ? &pass.fill->clusters : nullptr);
    if (kept && fits(pass, place, pass.capacity.clusters)) {
      const unsigned rows = found.pixels.top | found.pixels.bottom << 16;
      pass.clusters[place] = {found.run.job, found.run.draw, found.cluster, rows};
    }
  }
  tally.report(pass);
}

}  // namespace cuvis
