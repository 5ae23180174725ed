// The labels of the surface at a pixel's centre. They come from the triangle's id by way of double, so that their
// precision owes nothing to the key's.
#pragma once

#include "setup.h"
#include "surface.h"

namespace cuvis {

// The hit itself, unless snapping gave the pixel to a triangle so thin that its plane leads far away from it.
template <class F>
CUVIS_INLINE PreciseHit<F> hit_on_triangle(const Crossing<DoubleOf<F>>& crossing) {
  using D = DoubleOf<F>;
  PreciseHit<F> hit = precise_hit<F>(crossing);
  const F b0 = to_float(D(1.0f) - hit.b1 - hit.b2), b1 = to_float(hit.b1), b2 = to_float(hit.b2);
  const F depth = to_float(hit.depth), least(-0.25f);
  const auto astray = !(b0 >= least && b1 >= least && b2 >= least && depth >= hit.nearest && depth <= hit.farthest);
  if (!any(astray)) return hit;
  F clamped1, clamped2;
  clamp_weights(b0, b1, b2, clamped1, clamped2);
  hit.b1 = select(astray, to_double(clamped1), hit.b1), hit.b2 = select(astray, to_double(clamped2), hit.b2);
  hit.depth = interpolate(crossing.c.p[0].z, crossing.c.p[1].z, crossing.c.p[2].z, hit.b1, hit.b2);
  return hit;
}

template <class F>
CUVIS_INLINE Vec3<F> barycentrics_of(const PreciseHit<F>& hit) {
  return {to_float(DoubleOf<F>(1.0f) - hit.b1 - hit.b2), to_float(hit.b1), to_float(hit.b2)};
}

// For a line or a point, from the weights in half of its quad to those of its own ends.
template <class F>
CUVIS_INLINE Vec3<F> own_weights(const Item& item, const IntOf<F>& triangle, const Vec3<F>& b) {
  if (item.primitive == kTriangles) return b;
  const F along = item.primitive == kLines ? select((triangle & 1) == 0, b.z, b.y + b.z) : F(0.0f);
  return {F(1.0f) - along, along, F(0.0f)};
}

// For a job in clip space.
template <class F>
CUVIS_BULKY Vec3<F> clip_barycentrics(const Job& job, const IntOf<F>& triangle, const F& x, const F& y) {
  using D = DoubleOf<F>;
  F clip[3][4];
  load_corners<4>(job.forms->vertices, job.forms->triangles, triangle, clip);
  Corners<D> moved;
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    const Vec4<D> p = homogeneous<D>(job.view, clip[k]);
    moved.p[k] = {p.x - p.w * to_double(x), p.y - p.w * to_double(y), p.w};
  }
  return barycentrics_of(hit_on_triangle<F>(crossing_of(moved)));
}

template <class F>
CUVIS_INLINE Vec3<DoubleOf<F>> point_of(const Corners<DoubleOf<F>>& c, const PreciseHit<F>& hit) {
  return interpolate(c.p[0], c.p[1], c.p[2], hit.b1, hit.b2);
}

template <class F>
CUVIS_INLINE Vec3<F> precise_world_position(const Job& job, const Draw& draw, const IntOf<F>& triangle, const F& time,
                                            const PreciseHit<F>& hit) {
  using D = DoubleOf<F>;
  const auto at = [&](const Pose& pose) {
    const Corners<D> local = to_double(load_positions<F>(job.forms[pose.form], triangle));
    return transform_point(pose.world_from_local, point_of(local, hit));
  };
  Vec3<D> p = at(job.poses[draw.pose_begin]);
  if (moves(draw)) p = lerp(p, at(job.poses[draw.pose_end]), to_double(progress_at(draw, time)));
  const double* origin = job.view.origin;
  return {to_float(p.x + D(origin[0])), to_float(p.y + D(origin[1])), to_float(p.z + D(origin[2]))};
}

// Where flow runs to: the same items at another time or from another camera, and the ids that its pixels show.
struct FlowTarget {
  const Job* job;
  const int* ids;  // null unless flow_visible is wanted
};

// Whether a point of the target is hidden by the surface that the pixel it lands in shows. Two planes that meet in a
// crease each pass in front of the other on one side, so the other must be in front both at the point and at the
// pixel's centre; or else be far in front as a whole, since a plane seen edge-on says little. Both are taken at the
// point's instant, though under a rolling shutter that pixel has another: or a moving surface would hide itself.
template <class F>
CUVIS_BULKY MaskOf<F> is_hidden(const Job& target, int item, const IntOf<F>& other_id, const MaskOf<F>& active,
                                const Corners<DoubleOf<F>>& own, const F& depth, const Sample<F>& point,
                                const Sample<F>& centre) {
  const View& view = target.view;
  const auto depth_along = [&](const Corners<DoubleOf<F>>& corners, const Sample<F>& sample) {
    return precise_hit<F>(crossing_of(corners, ray_of(view, sample)));
  };
  const F pixel = F(view.pixel_size) * divisor(view, depth), margin = F(0.25f) * pixel;
  const F own_at_centre = to_float(depth_along(own, centre).depth);
  MaskOf<F> hidden(false);
  for_each_draw(
      target, other_id, point.time, active,
      [&](const Draw& draw, const auto& lanes, const auto& triangle) {
        const auto other = precise_corners(target, draw, triangle, point.time);
        const PreciseHit<F> at_point = depth_along(other, point);
        const auto in_front = to_float(at_point.depth) < depth - margin &&
                              to_float(depth_along(other, centre).depth) < own_at_centre - margin;
        hidden = hidden || (lanes && (in_front || at_point.farthest < depth - F(16.0f) * pixel));
      },
      item);
  return hidden;
}

template <class F>
CUVIS_INLINE MaskOf<F> is_culled(const Draw& draw, const Crossing<DoubleOf<F>>& crossing) {
  if (draw.cull == kCullNone) return MaskOf<F>(false);
  const F area = to_float(edge_sum(crossing));
  return draw.cull == kCullClockwise ? area > F(0.0f) : area < F(0.0f);
}

template <class F>
struct Flow {
  F x, y;
  MaskOf<F> visible;
};

// A point that ends behind the camera has no flow. `from` is the point in the source's view space.
// Snapping can draw a sliver that `faced_away` already, so only the others can turn away.
template <class F>
CUVIS_BULKY Flow<F> flow_of(const View& source, const FlowTarget& target, int item, const IntOf<F>& id,
                            const MaskOf<F>& active, const F& time, const PreciseHit<F>& hit,
                            const Vec3<DoubleOf<F>>& from, const MaskOf<F>& faced_away) {
  using D = DoubleOf<F>;
  using I = IntOf<F>;
  const Job& job = *target.job;
  const View& view = job.view;
  const F zero(0.0f), width(to_float(view.width)), height(to_float(view.height)), half(0.5f);
  Flow<F> flow{zero, zero, MaskOf<F>(false)};
  for_each_draw(
      job, id, time, active,
      [&](const Draw& draw, const MaskOf<F>& lanes, const I& triangle) {
        const Corners<D> corners = precise_corners(job, draw, triangle, time);
        const Vec3<D> to = point_of(corners, hit);
        const D was = D(1.0f) / divisor(source, from.z), now = D(1.0f) / divisor(view, to.z);
        const F depth = to_float(to.z), x = to_float(to.x * now), y = to_float(to.y * now);
        // Each image's pixels count from its own corner.
        const D shift_x(0.5f * to_float(view.width - source.width)),
            shift_y(0.5f * to_float(view.height - source.height));
        const F right = to_float(to.x * now - from.x * was + shift_x),
                down = to_float(to.y * now - from.y * was + shift_y);
        const auto ahead = lanes && divisor(view, depth) > zero && abs(right) + abs(down) < F(kLargest);
        flow.x = select(ahead, right, flow.x), flow.y = select(ahead, down, flow.y);
        if (!target.ids) return;

        const F column = floor(x + width * half), row = floor(y + height * half);
        const Sample<F> point{x, y, zero, zero, time};
        const auto turned = !faced_away && is_culled<F>(draw, crossing_of(corners, ray_of(view, point)));
        const auto in_view = ahead && !turned && column >= zero && column < width && row >= zero && row < height &&
                             depth >= F(view.near_depth) && depth <= F(view.far_depth);
        const I pixel =
            round_to_int(select(in_view, row, zero)) * I(view.width) + round_to_int(select(in_view, column, zero));
        const I other = gather(target.ids, pixel);
        auto contested = in_view && other >= I(0) && other != id;
        if (any(contested)) {
          contested = is_hidden(job, item, other, contested, corners, depth, point,
                                {centred(column, view.width), centred(row, view.height), zero, zero, time});
        }
        flow.visible = flow.visible || (in_view && !contested);
      },
      item);
  return flow;
}

// Calls store(output, channel count, channel, value) for each label that `outputs` asks for, with the lanes of one
// draw. The value is an F, an IntOf<F> or, for flow_visible, a MaskOf<F>.
template <class F, class Store>
CUVIS_INLINE void label(const Job& job, const FlowTarget& target, const Outputs& outputs, const Draw& draw,
                        const MaskOf<F>& lanes, const IntOf<F>& triangle, const Sample<F>& sample, Store store) {
  using I = IntOf<F>;
  const Item& item = job.items[draw.item];
  const auto store_vector = [&](float* output, const Vec3<F>& v) {
    store(output, 3, 0, v.x), store(output, 3, 1, v.y), store(output, 3, 2, v.z);
  };
  if (outputs.instance_id) store(outputs.instance_id, 1, 0, I(item.instance_id));
  if (outputs.triangle_id) store(outputs.triangle_id, 1, 0, item.primitive == kTriangles ? triangle : triangle >> 1);
  const bool surface = outputs.normal || outputs.albedo || outputs.uv, flows = outputs.flow || outputs.flow_visible;
  if (!(surface || flows || outputs.depth || outputs.barycentrics || outputs.position)) return;

  const auto corners = precise_corners(job, draw, triangle, sample.time);
  const auto crossing = crossing_of(corners, ray_of(job.view, sample));
  const auto faced_away = is_culled<F>(draw, crossing);
  const PreciseHit<F> hit = hit_on_triangle<F>(crossing);
  if (outputs.depth) store(outputs.depth, 1, 0, to_float(hit.depth));
  if (outputs.barycentrics) store_vector(outputs.barycentrics, own_weights(item, triangle, barycentrics_of(hit)));
  if (outputs.position) store_vector(outputs.position, precise_world_position(job, draw, triangle, sample.time, hit));
  if (flows) {
    const Flow<F> flow = flow_of(job.view, target, draw.item, triangle + I(item.first_triangle), lanes, sample.time,
                                 hit, point_of(corners, hit), faced_away);
    if (outputs.flow) store(outputs.flow, 2, 0, flow.x), store(outputs.flow, 2, 1, flow.y);
    if (outputs.flow_visible) store(outputs.flow_visible, 1, 0, flow.visible);
  }
  if (!surface) return;

  Site<F> site(job, draw, triangle);
  locate(site, sample);
  set_precisely(site, MaskOf<F>(true), hit.b1, hit.b2);
  Details<F> details(site);
  const auto finite = [](const F& value) { return select(abs(value) < F(kLargest), value, F(0.0f)); };
  if (outputs.uv) {
    for (int k = 0; k < 2; ++k) store(outputs.uv, 2, k, finite(fine_attribute(site, site.vertex, kVertexUv + k)));
  }
  if (outputs.albedo) {
    const Vec3<F> albedo = base_color<true>(site, details).rgb;
    const F zero(0.0f);
    store_vector(outputs.albedo,
                 {max(finite(albedo.x), zero), max(finite(albedo.y), zero), max(finite(albedo.z), zero)});
  }
  if (outputs.normal) {
    const Vec3<F> normal = shading_normal<true>(site, details, local_normal(site));
    store_vector(outputs.normal, {finite(normal.x), finite(normal.y), finite(normal.z)});
  }
}

}  // namespace cuvis
