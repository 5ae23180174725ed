// The point of a triangle that a sample sees, rebuilt from the triangle's id, and its attributes.
#pragma once

#include "intersect.h"
#include "texture.h"

namespace cuvis {

constexpr int kVertexNormal = 3;  // columns of Form::vertices
constexpr int kVertexUv = 6;
constexpr int kExtraUv = 4;  // of Form::extras

template <class F>
struct Site {
  const Job& job;
  const Draw& draw;
  const Item& item;
  const Form& form;
  IntOf<F> triangle;
  F progress;
  Ray<F> ray;
  F vertex[3][8];  // at the sample's time
  Crossing<F> crossing;
  F b1, b2;
  MaskOf<F> precise;  // where fine1 and fine2 hold what float leaves out of b1 and b2
  F fine1, fine2;

  CUVIS_INLINE Site(const Job& job_, const Draw& draw_, const IntOf<F>& triangle_)
      : job(job_),
        draw(draw_),
        item(job_.items[draw_.item]),
        form(job_.forms[job_.poses[draw_.pose_begin].form]),
        triangle(triangle_) {}
  CUVIS_INLINE const Pose& begin() const { return job.poses[draw.pose_begin]; }
  CUVIS_INLINE const Pose& end() const { return job.poses[draw.pose_end]; }
  CUVIS_INLINE const Material& material() const { return job.materials[item.material]; }
  CUVIS_INLINE const Texture& texture(int map) const { return job.textures[material().maps[map]]; }
};

template <class F>
CUVIS_INLINE void set_precisely(Site<F>& site, const MaskOf<F>& lanes, const DoubleOf<F>& b1, const DoubleOf<F>& b2) {
  site.precise = lanes;
  site.b1 = select(lanes, to_float(b1), site.b1), site.b2 = select(lanes, to_float(b2), site.b2);
  site.fine1 = to_float(b1 - to_double(site.b1)), site.fine2 = to_float(b2 - to_double(site.b2));
}

// Moves weights of any scale onto the triangle. Snapping and averaging can leave a sample just outside it.
template <class F>
CUVIS_INLINE void clamp_weights(F w0, F w1, F w2, F& b1, F& b2) {
  const F zero(0.0f);
  const auto negative = w0 + w1 + w2 < zero;
  w0 = max(select(negative, -w0, w0), zero), w1 = max(select(negative, -w1, w1), zero);
  w2 = max(select(negative, -w2, w2), zero);
  const F inverse = F(1.0f) / (w0 + w1 + w2);
  b1 = saturate(w1 * inverse), b2 = saturate(w2 * inverse);
}

template <class F>
CUVIS_INLINE void locate(Site<F>& site, const Sample<F>& sample) {
  const View& view = site.job.view;
  load_corners<8>(site.form.vertices, site.form.triangles, site.triangle, site.vertex);
  Corners<F> corners = place(view, site.item, site.begin(), site.triangle, positions_of(site.vertex));
  site.progress = F(0.0f);
  if (moves(site.draw)) {
    site.progress = progress_at(site.draw, sample.time);
    Corners<F> local = positions_of(site.vertex);
    if (site.end().form != site.begin().form) {
      F later[3][8];
      load_corners<8>(site.job.forms[site.end().form].vertices, site.form.triangles, site.triangle, later);
      local = positions_of(later);
      CUVIS_UNROLL
      for (int k = 0; k < 3; ++k) {
        CUVIS_UNROLL
        for (int n = 0; n < kVertexUv; ++n) site.vertex[k][n] = lerp(site.vertex[k][n], later[k][n], site.progress);
      }
    }
    corners = lerp(corners, place(view, site.item, site.end(), site.triangle, local), site.progress);
  }
  site.ray = ray_of(view, sample);
  site.crossing = crossing_of(corners, site.ray);
  clamp_weights(site.crossing.edge[0], site.crossing.edge[1], site.crossing.edge[2], site.b1, site.b2);
  site.precise = MaskOf<F>(false), site.fine1 = site.fine2 = F(0.0f);
}

// Redoes oversized triangles in double. Only texture coordinates and positions need it.
template <class F>
CUVIS_INLINE void refine(Site<F>& site, const Sample<F>& sample) {
  const Vec3<F>* p = site.crossing.c.p;
  const F depth = interpolate(p[0].z, p[1].z, p[2].z, site.b1, site.b2);
  const auto oversized = magnitude(site.job.view, site.crossing.c) > F(kOversized) * abs(depth);
  if (!any(oversized)) return;
  const PreciseHit<F> hit = precise_hit(site.job, site.draw, site.triangle, sample);
  set_precisely(site, oversized && abs(to_float(hit.b1)) + abs(to_float(hit.b2)) < F(2.0f), hit.b1, hit.b2);
}

template <class F, int Count>
CUVIS_INLINE F attribute(const Site<F>& site, const F (&rows)[3][Count], int column) {
  return interpolate(rows[0][column], rows[1][column], rows[2][column], site.b1, site.b2);
}

template <class F>
CUVIS_RARE F interpolate_precisely(F a, F b, F c, F b1, F b2, F fine1, F fine2) {
  return to_float(interpolate(to_double(a), to_double(b), to_double(c), to_double(b1) + to_double(fine1),
                              to_double(b2) + to_double(fine2)));
}

template <class F, int Count>
CUVIS_INLINE F fine_attribute(const Site<F>& site, const F (&rows)[3][Count], int column) {
  const F rough = attribute(site, rows, column);
  if (!any(site.precise)) return rough;
  const F fine = interpolate_precisely(rows[0][column], rows[1][column], rows[2][column], site.b1, site.b2, site.fine1,
                                       site.fine2);
  return select(site.precise, fine, rough);
}

template <class F, int Count>
CUVIS_INLINE Vec3<F> vector_attribute(const Site<F>& site, const F (&rows)[3][Count], int column) {
  return {attribute(site, rows, column), attribute(site, rows, column + 1), attribute(site, rows, column + 2)};
}

template <class F, int Count>
CUVIS_INLINE Vec3<F> local_position(const Site<F>& site, const F (&rows)[3][Count]) {
  return {fine_attribute(site, rows, 0), fine_attribute(site, rows, 1), fine_attribute(site, rows, 2)};
}

// by(pose) at the sample's time.
template <class F, class By>
CUVIS_INLINE Vec3<F> at_sample_time(const Site<F>& site, By by) {
  const Vec3<F> begin = by(site.begin());
  return moves(site.draw) ? lerp(begin, by(site.end()), site.progress) : begin;
}

template <class F>
CUVIS_INLINE Vec3<F> world_position(const Site<F>& site) {
  const Vec3<F> local = local_position(site, site.vertex);
  return at_sample_time(site, [&](const Pose& pose) { return transform_point(pose.world_from_local, local); });
}

// Where the point is at the frame's own time.
template <class F>
CUVIS_INLINE Vec3<F> still_position(const Site<F>& site) {
  const Pose& pose = site.job.poses[site.item.still_pose];
  F vertex[3][4];
  load_corners<8>(site.job.forms[pose.form].vertices, site.form.triangles, site.triangle, vertex);
  return transform_point(pose.world_from_local, local_position(site, vertex));
}

template <class F>
CUVIS_INLINE Vec3<F> toward_eye(const Site<F>& site) {
  const Vec3<F> back{-site.ray.slope_x, -site.ray.slope_y, F(-1.0f)};
  return normalize(
      at_sample_time(site, [&](const Pose& pose) { return transform_direction<3>(pose.world_from_view, back); }));
}

// The coordinates of a uv set at the corners, at the site, and across a pixel.
template <class F>
struct Mapping {
  F uv[3][2];
  Footprint<F> at;
};

template <class F>
CUVIS_INLINE Mapping<F> mapping_of(const Site<F>& site, int uv_set) {
  Mapping<F> m;
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) m.uv[k][0] = site.vertex[k][kVertexUv], m.uv[k][1] = site.vertex[k][kVertexUv + 1];
  if (uv_set != 0 && site.form.extras) {
    F second[3][4];
    load_corners<8>(site.form.extras + kExtraUv, site.form.triangles, site.triangle, second);
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) m.uv[k][0] = second[k][0], m.uv[k][1] = second[k][1];
  }
  m.at.u = fine_attribute(site, m.uv, 0), m.at.v = fine_attribute(site, m.uv, 1);
  F right[3], down[3];
  edge_steps(site.job.view, site.crossing.c, right, down);
  const F inverse = F(1.0f) / edge_sum(site.crossing);
  const auto change = [&](const F(&step)[3], int column, const F& here) {
    return (step[0] * (m.uv[0][column] - here) + step[1] * (m.uv[1][column] - here) +
            step[2] * (m.uv[2][column] - here)) *
           inverse;
  };
  m.at.u_right = change(right, 0, m.at.u), m.at.v_right = change(right, 1, m.at.v);
  m.at.u_down = change(down, 0, m.at.u), m.at.v_down = change(down, 1, m.at.v);
  return m;
}

template <class F>
CUVIS_INLINE Vec3<F> local_edge(const Site<F>& site, int corner) {
  const Corners<F> local = positions_of(site.vertex);
  return local.p[corner] - local.p[0];
}

template <class F>
CUVIS_INLINE Vec3<F> world_direction(const Site<F>& site, const Vec3<F>& local) {
  return at_sample_time(site, [&](const Pose& pose) { return transform_direction<4>(pose.world_from_local, local); });
}

template <class F>
struct Tangent {
  Vec3<F> direction;  // in the world, of any length
  F handedness;
};

// A mesh without tangents takes them from each triangle's own mapping.
template <class F>
CUVIS_INLINE Tangent<F> tangent_of(const Site<F>& site, const F (&uv)[3][2]) {
  const F zero(0.0f), one(1.0f), minus_one(-1.0f);
  if (site.form.has_tangents) {
    F rows[3][4];
    load_corners<8>(site.form.extras, site.form.triangles, site.triangle, rows);
    return {world_direction(site, vector_attribute(site, rows, 0)), select(rows[0][3] < zero, minus_one, one)};
  }
  const F u1 = uv[1][0] - uv[0][0], v1 = uv[1][1] - uv[0][1], u2 = uv[2][0] - uv[0][0], v2 = uv[2][1] - uv[0][1];
  const F turn = select(cross2(u1, v1, u2, v2) < zero, minus_one, one);
  // The map's green points up the image, toward smaller v.
  return {world_direction(site, (local_edge(site, 1) * v2 - local_edge(site, 2) * v1) * turn), -turn};
}

// Those that shading reads.
CUVIS_INLINE int channels_of(const Material& material, int map) {
  if (map == kMetallicRoughnessMap) return kGreen | kBlue;
  if (map == kOcclusionMap) return kRed;
  return map == kBaseColorMap && material.blend ? kRgb | kAlpha : kRgb;
}

// What only some materials and lights need of a site, worked out when it is asked for. Shading takes any type with the
// first five of these functions, so that the CPU can work them out beforehand.
template <class F>
struct Details {
  const Site<F>& site;
  int uv_set = -1;
  Mapping<F> mapping;

  CUVIS_INLINE explicit Details(const Site<F>& site_) : site(site_) {}
  CUVIS_INLINE Vec3<F> position() const { return world_position(site); }
  CUVIS_INLINE Vec3<F> position_for_shadows() const { return still_position(site); }
  CUVIS_INLINE Tangent<F> tangent() { return tangent_of(site, mapping_for(site.texture(kNormalMap)).uv); }
  CUVIS_INLINE Rgba<F> sample(int map) { return sample(map, channels_of(site.material(), map)); }
  CUVIS_INLINE Rgba<F> vertex_color() const {
    F rows[3][4];
    load_corners<4>(site.form.colors, site.form.triangles, site.triangle, rows);
    return {vector_attribute(site, rows, 0), attribute(site, rows, 3)};
  }

  CUVIS_INLINE Rgba<F> sample(int map, int channels) {
    const Texture& texture = site.texture(map);
    return sample_texture(site.job, texture, plan_lookup(texture, mapping_for(texture).at), channels);
  }

  CUVIS_INLINE const Mapping<F>& mapping_for(const Texture& texture) {
    if (texture.uv_set != uv_set) choose(texture.uv_set);
    return mapping;
  }

  CUVIS_BULKY void choose(int set) { uv_set = set, mapping = mapping_of(site, set); }
};

// Without Textured, the code for maps is left out; the material must then have none.
template <bool Textured, class F, class Source>
CUVIS_INLINE Rgba<F> base_color(const Site<F>& site, Source& details) {
  const Material& material = site.material();
  Rgba<F> color{spread<F>(material.base_color), F(material.base_color[3])};
  const auto tint = [&](const Rgba<F>& by) { color = {color.rgb * by.rgb, color.alpha * by.alpha}; };
  if (site.form.colors) tint(details.vertex_color());
  if (Textured && material.maps[kBaseColorMap] >= 0) tint(details.sample(kBaseColorMap));
  return color;
}

template <class F>
struct AlphaDetails : Details<F> {
  using Details<F>::Details;
  CUVIS_INLINE Rgba<F> sample(int map) { return Details<F>::sample(map, kAlpha); }
};

// For an item with an alpha cutoff: whether the sample is covered.
template <class F>
CUVIS_RARE MaskOf<F> passes_cutoff(const Job& job, const Draw& draw, IntOf<F> triangle, Sample<F> sample) {
  Site<F> site(job, draw, triangle);
  locate(site, sample);
  if (site.material().maps[kBaseColorMap] >= 0) refine(site, sample);
  AlphaDetails<F> details(site);
  return base_color<true>(site, details).alpha >= F(site.item.alpha_cutoff);
}

// Tilts a unit normal by the normal map.
template <class F, class Source>
CUVIS_INLINE Vec3<F> mapped_normal(const Site<F>& site, Source& details, const Vec3<F>& normal) {
  const F two(2.0f), minus_one(-1.0f);
  const Vec3<F> mapped = details.sample(kNormalMap).rgb;
  const Tangent<F> given = details.tangent();
  Vec3<F> tangent = normalize(given.direction);
  tangent = normalize(mad(normal, -dot(normal, tangent), tangent));
  const Vec3<F> bitangent = cross(normal, tangent) * (site.draw.mirrored ? -given.handedness : given.handedness);
  const F scale(site.material().normal_scale);
  return normalize(mad(tangent, mad(mapped.x, two, minus_one) * scale,
                       mad(bitangent, mad(mapped.y, two, minus_one) * scale, normal * mad(mapped.z, two, minus_one))));
}

template <class F>
struct LocalNormal {
  Vec3<F> direction;  // of any length
  F area;             // on screen; its sign tells the side that is seen
};

template <class F>
CUVIS_INLINE Vec3<F> flat_normal(const Site<F>& site) {
  return cross(local_edge(site, 1), local_edge(site, 2));
}

// Scaled to be of unit length in the world, so that an instance interpolates as if its transform were baked in.
template <class F>
CUVIS_INLINE Vec3<F> corner_normal(const Site<F>& site, int corner) {
  const F* given = site.vertex[corner] + kVertexNormal;
  const Vec3<F> local{given[0], given[1], given[2]},
      world = transform_direction<3>(site.begin().normal_from_local, local);
  return local * inverse_sqrt(clamp(dot(world, world), F(1e-37f), F(kLargest)));
}

// normal(k) is a corner's. The result is made unit later, so the weights need not add up to 1.
template <class F, class Normal>
CUVIS_INLINE Vec3<F> mix_normals(Normal normal, const F& w0, const F& w1, const F& w2) {
  return mad(normal(0), w0, mad(normal(1), w1, normal(2) * w2));
}

// -1 where a back face is seen, and else 1.
template <class F>
CUVIS_INLINE F facing(const Draw& draw, const F& area) {
  return select(draw.mirrored ? area < F(0.0f) : area > F(0.0f), F(-1.0f), F(1.0f));
}

template <class F>
CUVIS_INLINE LocalNormal<F> local_normal(const Site<F>& site) {
  const F area = edge_sum(site.crossing);
  if (!site.form.has_normals) return {flat_normal(site), area};
  return {mix_normals([&](int k) { return corner_normal(site, k); }, F(1.0f) - site.b1 - site.b2, site.b1, site.b2),
          area};
}

// Unit, in the world, and reversed on a back face. Where there is no telling, it points at the eye. Of the site,
// this takes only its progress and ray.
template <bool Textured, class F, class Source>
CUVIS_INLINE Vec3<F> shading_normal(const Site<F>& site, Source& details, const LocalNormal<F>& local) {
  Vec3<F> normal = at_sample_time(
      site, [&](const Pose& pose) { return transform_direction<3>(pose.normal_from_local, local.direction); });
  const F squared = dot(normal, normal);
  normal = normal * inverse_sqrt(squared);
  if (Textured && site.material().maps[kNormalMap] >= 0) normal = mapped_normal(site, details, normal);
  normal = normal * facing(site.draw, local.area);
  const auto unknown = !(squared > F(1e-37f) && squared < F(kLargest));
  return CUVIS_SELDOM(any(unknown)) ? select(unknown, toward_eye(site), normal) : normal;
}

}  // namespace cuvis
