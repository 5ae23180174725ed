// glTF's metallic-roughness model under punctual lights and a sky over a ground.
#pragma once

#include "sample.h"

namespace cuvis {

constexpr float kInversePi = 0.318309886f;
constexpr float kDielectricReflectance = 0.04f;
constexpr float kLeastRoughness = 0.03f;  // a perfect mirror would show no punctual light at all

template <class F>
struct Finish {
  Vec3<F> base;
  F metallic, roughness;
};

// What a light sends to a point.
template <class F>
struct Incident {
  Vec3<F> toward;  // unit
  F strength;      // times the light's colour
};

template <class F>
CUVIS_INLINE Incident<F> incident_at(const Light& light, const Vec3<F>& position) {
  const Vec3<F> offset = spread<F>(light.position) - position;
  const F squared = max(dot(offset, offset), F(1e-30f)), inverse = inverse_sqrt(squared);
  const Vec3<F> toward = offset * inverse;
  const F reach = squared * F(light.inverse_range * light.inverse_range);
  F strength = saturate(F(1.0f) - reach * reach) * inverse * inverse;
  if (light.kind == kSpot) {
    const F fade = saturate(mad(dot(toward, spread<F>(light.direction)), F(-light.cone_scale), F(light.cone_offset)));
    strength = strength * fade * fade;
  }
  return {toward, strength};
}

// The share of a light that reaches a point: 3x3 comparisons under a quadratic B-spline. Outside the map it is 1.
template <class F>
CUVIS_BULKY F unshadowed(const Light& light, Vec3<F> position) {
  using I = IntOf<F>;
  const Vec3<F> p = transform_point(light.shadow_from_world, position);
  const F zero(0.0f), half(0.5f), one(1.0f), size(to_float(light.shadow_size));
  const F inverse = light.kind == kDirectional ? one : one / p.z, key = light.kind == kDirectional ? p.z : -inverse;
  const F at[2] = {p.x * inverse + size * half, p.y * inverse + size * half};
  I texel[2][3];
  F weight[2][3];
  CUVIS_UNROLL
  for (int axis = 0; axis < 2; ++axis) {
    const F inside = clamp(at[axis], zero, size), whole = floor(inside), after = inside - whole, before = one - after;
    weight[axis][0] = half * before * before, weight[axis][2] = half * after * after;
    weight[axis][1] = one - weight[axis][0] - weight[axis][2];
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) texel[axis][k] = clamp(round_to_int(whole) + I(k - 1), I(0), I(light.shadow_size - 1));
  }
  F hidden = zero;
  CUVIS_UNROLL
  for (int k = 0; k < 9; ++k) {
    const F blocker = gather(light.shadow_map, texel[1][k / 3] * I(light.shadow_size) + texel[0][k % 3]);
    hidden = hidden + select(blocker < key, weight[1][k / 3] * weight[0][k % 3], zero);
  }
  const auto mapped = inverse > zero && min(at[0], at[1]) >= zero && max(at[0], at[1]) <= size;
  return select(mapped, max(one - hidden, zero), one);
}

template <class F>
CUVIS_INLINE F schlick_weight(const F& cosine) {
  const F x = F(1.0f) - min(abs(cosine), F(1.0f)), squared = x * x;
  return squared * squared * x;
}

// Mixes a dielectric and a metal, whose Fresnel terms rise by `grazing` toward `limit`.
template <class F>
CUVIS_INLINE Vec3<F> mix_layers(const Finish<F>& finish, const Vec3<F>& diffuse, const Vec3<F>& specular,
                                const F& grazing, const F& limit) {
  const auto fresnel = [&](const F& head_on) { return mad(max(limit, head_on) - head_on, grazing, head_on); };
  const Vec3<F> dielectric = lerp(finish.base * diffuse, specular, fresnel(F(kDielectricReflectance)));
  const Vec3<F> metal = Vec3<F>{fresnel(finish.base.x), fresnel(finish.base.y), fresnel(finish.base.z)} * specular;
  return lerp(dielectric, metal, finish.metallic);
}

// The BRDF of the glTF 2.0 specification, appendix B.
template <class F>
CUVIS_INLINE Vec3<F> brdf(const Finish<F>& finish, const Vec3<F>& normal, const Vec3<F>& eye, const Vec3<F>& light) {
  const F one(1.0f), alpha = finish.roughness * finish.roughness, alpha2 = alpha * alpha;
  const Vec3<F> halfway = normalize(eye + light), sine = cross(normal, halfway);
  const F cosine = dot(normal, halfway);
  // (n.h)^2 (alpha^2 - 1) + 1, in a form that does not cancel in a highlight.
  const F spread = mad(cosine * cosine, alpha2, dot(sine, sine));
  const auto masking = [&](const F& c) { return abs(c) + sqrt(mad((one - alpha2) * c, c, alpha2)); };
  const F below = spread * spread * masking(dot(normal, light)) * masking(dot(normal, eye));
  const F specular = select(cosine > F(0.0f), alpha2 * F(kInversePi) / below, F(0.0f)), diffuse(kInversePi);
  return mix_layers<F>(finish, {diffuse, diffuse, diffuse}, {specular, specular, specular},
                       schlick_weight(dot(eye, halfway)), one);
}

// Between the ground at -1 and the sky at 1. At a normal's y this is exactly what a matte white surface shows.
template <class F>
CUVIS_INLINE Vec3<F> surroundings(const View& view, const F& height) {
  const Vec3<F> ground = spread<F>(view.ground);
  return mad(spread<F>(view.sky) - ground, mad(height, F(0.5f), F(0.5f)), ground);
}

// A smoother surface mirrors a sharper horizon. Under an even sky, white stays white.
template <class F>
CUVIS_INLINE Vec3<F> ambient(const View& view, const Finish<F>& finish, const Vec3<F>& normal, const Vec3<F>& eye) {
  const F one(1.0f), facing = dot(normal, eye), mirrored = mad(facing + facing, normal.y, -eye.y);
  const F height = lerp(mirrored, normal.y, finish.roughness * finish.roughness) / max(finish.roughness, F(0.1f));
  return mix_layers(finish, surroundings(view, normal.y), surroundings(view, clamp(height, -one, one)),
                    schlick_weight(facing), one - finish.roughness);
}

}  // namespace cuvis
