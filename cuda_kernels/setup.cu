// Setup: a warp for each visible cluster and a lane for each triangle, which is placed, culled and bounded. One with
// few samples to test is drawn by its lane at once. The others are queued by size, for a warp or for tiles.
#include "device/triangles.h"
#include "shared/clip.h"

namespace cuvis {

enum Route : unsigned { kDropped, kSmall, kMiddling, kDelicate, kLarge, kToClip };

// Stats only: marks a triangle that samples will be tested against, in whichever pass, band or draw.
CUVIS_INLINE void note_seen(const Pass& pass, const Context& context, const Source& source, bool seen) {
  if (!pass.tally) return;
  if (seen) {
    const int id = context.item.first_triangle + source.triangle;
    const unsigned bit = 1u << id % 32;
    seen = !(atomicOr(pass.seen + static_cast<long long>(source.job) * pass.seen_stride + id / 32, bit) & bit);
  }
  add_to_tally(pass, kTrianglesSeen, seen);
}

template <class Triangle>
CUVIS_INLINE void enqueue(const Pass& pass, const Context& context, Route route, const Triangle& triangle) {
  note_seen(pass, context, triangle.source, route != kDropped && route != kToClip);
  Fill* fill = pass.fill;
  const unsigned place = reserve(route, route == kMiddling   ? &fill->middling
                                        : route == kDelicate ? &fill->delicate
                                        : route == kLarge    ? &fill->large
                                        : route == kToClip   ? &fill->clipped
                                                             : nullptr);
  if (route == kToClip) {
    if (fits(pass, place, pass.capacity.clipped)) pass.clipped[place] = triangle.source;
  } else if (route != kDropped && route != kSmall) {
    const Fill& room = pass.capacity;
    void* queue = route == kLarge ? pass.large : route == kDelicate ? pass.delicate : pass.middling;
    if (fits(pass, place, route == kLarge ? room.large : route == kDelicate ? room.delicate : room.middling)) {
      static_cast<Triangle*>(queue)[place] = triangle;
    }
  }
}

template <class Triangle>
CUVIS_INLINE Route route_by_size(const Pass& pass, const Context& context, const Triangle& triangle, const Box& box,
                                 int samples, int most_for_warp, Tally& tally) {
  if (samples == 0) return kDropped;
  if (is_behind_hi_z(pass, triangle.source.job, box, triangle.nearest(context, box))) {
    tally.tiles_culled += area_of(squares_under(pass, box, kTileSide));
    return kDropped;
  }
  if (samples > most_for_warp) return kLarge;
  return triangle.is_delicate(context) ? kDelicate : samples > kSmallSamples ? kMiddling : kSmall;
}

// One loop, not two, so that lanes with boxes of different shapes stay together.
template <class Triangle>
CUVIS_INLINE void draw_box(const Pass& pass, const Context& context, const Triangle& triangle, int layer,
                           const Box& box, Tally& tally) {
  if (!has_pixels(box)) return;
  const auto anchor = triangle.anchor(context, {layer, box.left, box.top});
  for (int across = 0, down = 0; down <= box.bottom - box.top;) {
    const Spot spot{layer, box.left + across, box.top + down};
    const Key* current = pass.keys + sample_index(pass, triangle.source, spot);
    if (triangle.may_cover(context, anchor, across, down, spot, current, tally)) {
      draw_sample(pass, context, triangle, spot, tally);
    }
    const bool wraps = spot.column == box.right;
    across = wraps ? 0 : across + 1, down += wraps;
  }
}

CUVIS_INLINE int triangle_of_lane(const Form& form, int cluster) {
  const int place = cluster * kClusterSize + lane_index();
  if (form.cluster_triangles) return form.cluster_triangles[place];
  return place < form.triangle_count ? place : -1;
}

// Each of the nine loads is one coalesced row of the cluster.
CUVIS_INLINE Corners<float> placed_corners(const Context& context, int pose_index, int cluster, int triangle) {
  const Pose& pose = context.job.poses[pose_index];
  const float* column = context.job.forms[pose.form].corners + static_cast<long long>(cluster) * 9 * kClusterSize;
  const auto corner = [&](int k) {
    const float* x = column + 3 * k * kClusterSize + lane_index();
    return Vec3<float>{x[0], x[kClusterSize], x[2 * kClusterSize]};
  };
  return place<float>(context.job.view, context.item, pose, triangle, {{corner(0), corner(1), corner(2)}});
}

// Sharp

// The range of the samples' places in a pixel.
CUVIS_INLINE Box sample_offsets(const Pass& pass, const Job& job) {
  Box range{kSubpixels, kSubpixels, 0, 0};
  for (int layer = pass.first_layer; layer < pass.first_layer + pass.layers; ++layer) {
    const int x = subpixel_offset(job.layers[layer], kOffsetX), y = subpixel_offset(job.layers[layer], kOffsetY);
    range = {min(range.left, x), min(range.top, y), max(range.right, x), max(range.bottom, y)};
  }
  return range;
}

CUVIS_INLINE Route route_sharp(const Pass& pass, const Context& context, const Sharp& triangle, const Box& box,
                               Tally& tally) {
  const int samples = min(area_of(box), kMiddlingSharpPixels + 1) * pass.layers;
  return route_by_size(pass, context, triangle, box, samples, kMiddlingSharpPixels * pass.layers, tally);
}

CUVIS_INLINE Route set_up(const Pass& pass, const Context& context, int cluster, const Box& offsets, Sharp& triangle,
                          Tally& tally) {
  const View& view = context.job.view;
  Vec4<float> corners[3];
  if (view.projection == kClipSpace) {
    float clip[3][4];
    load_corners<4>(context.job.forms->vertices, context.job.forms->triangles, triangle.source.triangle, clip);
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) corners[k] = homogeneous<float>(view, clip[k]);
  } else {
    const Corners<float> placed = placed_corners(context, context.draw.pose_begin, cluster, triangle.source.triangle);
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) corners[k] = homogeneous(view, placed.p[k]);
  }
  const Projected<float> c[3] = {project(view, corners[0]), project(view, corners[1]), project(view, corners[2])};
  if (!(c[0].inside && c[1].inside && c[2].inside)) return may_be_seen(view, corners) ? kToClip : kDropped;
  triangle.outline = outline_of(view, c);
  const Box box = intersect(pixels_under(triangle.outline, offsets), band_of(pass));
  if (!has_pixels(box) || !orient<float>(triangle.outline, context.draw.cull, true)) return kDropped;
  triangle.plane = plane_of(context.item, c[0], c[1], c[2]);
  return route_sharp(pass, context, triangle, box, tally);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 6)
    setup_sharp(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  const unsigned count = lesser(pass.fill->clusters, pass.capacity.clusters);
  if (grid_warp() >= count) return;
  const Box offsets = sample_offsets(pass, jobs[0]);  // sharp jobs share the standard pattern
  Tally tally;
  for (unsigned entry = grid_warp(); entry < count; entry += grid_warps()) {
    const VisibleCluster visible = pass.clusters[entry];
    const Context context(jobs, visible.job, visible.draw);
    const Job& job = context.job;
    const int form = job.view.projection == kClipSpace ? 0 : job.poses[context.draw.pose_begin].form;
    Sharp triangle{};
    triangle.source = {visible.job, visible.draw, triangle_of_lane(job.forms[form], visible.cluster)};
    const Route route =
        triangle.source.triangle < 0 ? kDropped : set_up(pass, context, visible.cluster, offsets, triangle, tally);
    enqueue(pass, context, route, triangle);
    if (route != kSmall) continue;
    for (int layer = pass.first_layer; layer < pass.first_layer + pass.layers; ++layer) {
      draw_box(pass, context, triangle, layer, triangle.layer_pixels(pass, context, layer), tally);
    }
  }
  tally.report(pass);
}

// A thread for each triangle that crosses near, far or the guard band. It has a kernel of its own because it works in
// double and in local memory.
extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    setup_clipped(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  const unsigned count = lesser(pass.fill->clipped, pass.capacity.clipped);
  if (grid_warp() * kWarpLanes >= count) return;
  const Box offsets = sample_offsets(pass, jobs[0]);
  Tally tally;
  for (unsigned start = grid_warp() * kWarpLanes; start < count; start += grid_threads()) {
    Sharp triangle{};
    triangle.source = pass.clipped[lesser(start + lane_index(), count - 1)];
    const Context context(jobs, triangle.source.job, triangle.source.draw);
    Polygon polygon{};
    if (start + lane_index() < count) clip_triangle(context.job, context.draw, triangle.source.triangle, polygon);
    triangle.plane = polygon.plane;
    for (int piece = 0; __any_sync(kAllLanes, piece < polygon.pieces); ++piece) {
      Route route = kDropped;
      if (piece < polygon.pieces && piece_of(polygon, piece, triangle.outline)) {
        const Box box = intersect(pixels_under(triangle.outline, offsets), band_of(pass));
        route = route_sharp(pass, context, triangle, box, tally);
      }
      enqueue(pass, context, route == kSmall ? kMiddling : route, triangle);
    }
  }
  tally.report(pass);
}

static_assert(kMostPieces == kPolygonCorners - 2, "the host sizes the queues by this");

// Stochastic

// The cell of each layer for one cluster, and a bit for each layer in which the cluster's draw has samples.
struct Cells {
  const Cell* by_layer;
  unsigned present;
  Box window;

  template <class Visit>
  CUVIS_INLINE void for_each_box(const Pass& pass, const Job& job, const Sweep<float>& sweep, Visit visit) const {
    for (unsigned rest = present; rest; rest &= rest - 1) {
      const int index = __ffs(rest) - 1, layer = pass.first_layer + index;
      visit(layer, pixels_under(job.view, sweep, job.layers[layer], by_layer[index], window));
    }
  }
};

CUVIS_INLINE Route set_up(const Pass& pass, const Context& context, int cluster, const Cells& cells,
                          Stochastic& triangle, Tally& tally) {
  const View& view = context.job.view;
  const Draw& draw = context.draw;
  const Corners<float> begin = placed_corners(context, draw.pose_begin, cluster, triangle.source.triangle);
  const Corners<float> end =
      moves(draw) ? placed_corners(context, draw.pose_end, cluster, triangle.source.triangle) : begin;
  triangle.moving = moving_triangle(view, begin, end);
  bool active = true;
  triangle.sweep = sweep_of(view, begin, end, triangle.moving.magnitude, active);
  if (!active) return kDropped;

  const int most_for_warp = kMiddlingStochasticPixels * __popc(cells.present);
  int samples = 0;
  Box all{pass.width, cells.window.bottom + 1, -1, -1};
  cells.for_each_box(pass, context.job, triangle.sweep, [&](int, const Box& box) {
    if (!has_pixels(box)) return;
    samples += min(area_of(box), most_for_warp + 1);
    all = {min(all.left, box.left), min(all.top, box.top), max(all.right, box.right), max(all.bottom, box.bottom)};
  });
  triangle.left = static_cast<short>(all.left), triangle.top = static_cast<short>(all.top);
  triangle.right = static_cast<short>(all.right), triangle.bottom = static_cast<short>(all.bottom);
  if (samples > 0 && draw.cull != kCullNone && view.bounding == kBoundAuto) {
    const Cell exposure{{0.0f, 0.0f}, {view.lens_extent[0], view.lens_extent[1]}, 0.5f, 0.5f + kRounding};
    if (!triangle.may_touch(context, exposure, all)) return kDropped;
  }
  return route_by_size(pass, context, triangle, all, samples, most_for_warp, tally);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 4)
    setup_stochastic(const __grid_constant__ Pass pass, const Job* __restrict__ jobs) {
  __shared__ Cell cells_of_warp[kBlockWarps][kPassSamples];
  const unsigned count = lesser(pass.fill->clusters, pass.capacity.clusters);
  if (grid_warp() >= count) return;
  Cell* const by_layer = cells_of_warp[warp_index()];
  Tally tally;
  for (unsigned entry = grid_warp(); entry < count; entry += grid_warps()) {
    const VisibleCluster visible = pass.clusters[entry];
    const Context context(jobs, visible.job, visible.draw);
    const Job& job = context.job;
    const Box window{0, static_cast<int>(visible.rows & 0xFFFFu), pass.width - 1, static_cast<int>(visible.rows >> 16)};
    __syncwarp();
    const bool present =
        lane_index() < pass.layers && cell_of(job.view, job.layers[pass.first_layer + lane_index()], context.draw,
                                              window.top, window.bottom, by_layer[lane_index()]);
    const Cells cells{by_layer, __ballot_sync(kAllLanes, present), window};
    __syncwarp();

    Stochastic triangle{};
    const Form& form = job.forms[job.poses[context.draw.pose_begin].form];
    triangle.source = {visible.job, visible.draw, triangle_of_lane(form, visible.cluster)};
    const Route route =
        triangle.source.triangle < 0 ? kDropped : set_up(pass, context, visible.cluster, cells, triangle, tally);
    enqueue(pass, context, route, triangle);
    if (route != kSmall) continue;
    cells.for_each_box(pass, job, triangle.sweep,
                       [&](int layer, const Box& box) { draw_box(pass, context, triangle, layer, box, tally); });
  }
  tally.report(pass);
}

}  // namespace cuvis
