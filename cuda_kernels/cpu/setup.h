// Sets up sharp triangles, a vector at a time.
#pragma once

#include "../shared/clip.h"
#include "bin.h"
#include "transform.h"

namespace cuvis {

CUVIS_INLINE Triangle<float> lane_of(const Triangle<Floats>& batch, int lane) {
  Triangle<float> one;
  for (int k = 0; k < kLanes; ++k) {
    std::memcpy(reinterpret_cast<char*>(&one) + 4 * k, reinterpret_cast<const char*>(&batch) + 4 * (k * kLanes + lane),
                4);
  }
  return one;
}

// The range of a sharp job's sample positions within a pixel.
inline PixelBox<int> subpixel_range(const Job& job) {
  PixelBox<int> range{kSubpixels, kSubpixels, 0, 0};
  for (int k = 0; k < job.view.samples; ++k) {
    const int x = subpixel_offset(job.layers[k], kOffsetX), y = subpixel_offset(job.layers[k], kOffsetY);
    range = {min(range.left, x), min(range.top, y), max(range.right, x), max(range.bottom, y)};
  }
  return range;
}

// A Sink has `window`, `offsets` (the subpixel range), and `take` for a batch and for one triangle, with their pixels.
template <class Sink>
CUVIS_RARE void set_up_clipped(const Job& job, int draw_index, Ints triangle, unsigned lanes, Sink& sink) {
  const Draw& draw = job.draws[draw_index];
  for_each_lane(lanes, [&](int lane) {
    Polygon polygon;
    clip_triangle(job, draw, triangle[lane], polygon);
    for (int k = 0; k < polygon.pieces; ++k) {
      Triangle<float> piece{{}, job.items[draw.item].first_triangle + triangle[lane], draw_index, polygon.plane, 0.0f};
      if (!piece_of(polygon, k, piece.outline)) continue;
      const PixelBox<int> pixels = intersect(pixels_under(piece.outline, sink.offsets), sink.window);
      if (has_pixels(pixels)) sink.take(piece, pixels);
    }
  });
}

// Lanes with a negative triangle are empty.
template <class Sink>
CUVIS_INLINE void set_up(const Job& job, int draw_index, const Ints& triangle, const Vec4<Floats> (&corners)[3],
                         Sink& sink) {
  const View& view = job.view;
  const Draw& draw = job.draws[draw_index];
  const Item& item = job.items[draw.item];
  const Projected<Floats> projected[3] = {project(view, corners[0]), project(view, corners[1]),
                                          project(view, corners[2])};
  const Mask filled = triangle >= Ints(0), inside = projected[0].inside && projected[1].inside && projected[2].inside;
  const unsigned clipped = any(filled && !inside) ? bits_of(filled && !inside && may_be_seen(view, corners)) : 0;

  Triangle<Floats> batch;
  batch.outline = outline_of(view, projected);
  const PixelBox<Ints> pixels = intersect(pixels_under(batch.outline, sink.offsets), sink.window);
  Mask active = filled && inside && has_pixels(pixels);
  if (any(active)) {
    active = orient(batch.outline, draw.cull, active);
    batch.plane = plane_of(item, projected[0], projected[1], projected[2]);
    batch.id = triangle + Ints(item.first_triangle), batch.draw = Ints(draw_index), batch.unused = Floats(0.0f);
    sink.take(batch, pixels, active);
  }
  if (clipped) set_up_clipped(job, draw_index, triangle, clipped, sink);
}

template <class Sink>
CUVIS_BULKY void set_up_cluster(const Job& job, int draw_index, int cluster, Sink& sink) {
  const View& view = job.view;
  const Draw& draw = job.draws[draw_index];
  const Pose& pose = job.poses[draw.pose_begin];
  const Form& form = job.forms[pose.form];
  for (int batch = 0; batch < kClusterBatches; ++batch) {
    const Ints triangle = cluster_triangles(form, cluster, batch);
    const Corners<Floats> c = place(view, job.items[draw.item], pose, triangle, cluster_corners(form, cluster, batch));
    set_up(job, draw_index, triangle, {homogeneous(view, c.p[0]), homogeneous(view, c.p[1]), homogeneous(view, c.p[2])},
           sink);
  }
}

// The triangles from `first` on, of a job in clip space.
template <class Sink>
CUVIS_BULKY void set_up_clip_space(const Job& job, int first, Sink& sink) {
  const View& view = job.view;
  const Ints row = lane_numbers() + Ints(first);
  const Mask filled = row < Ints(job.forms->triangle_count);
  Floats clip[3][4];
  load_corners<4>(job.forms->vertices, job.forms->triangles, select(filled, row, Ints(first)), clip);
  set_up(job, 0, select(filled, row, Ints(-1)),
         {homogeneous<Floats>(view, clip[0]), homogeneous<Floats>(view, clip[1]), homogeneous<Floats>(view, clip[2])},
         sink);
}

}  // namespace cuvis
