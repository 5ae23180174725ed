// The colour of a fragment.
#pragma once

#include "lighting.h"
#include "surface.h"

namespace cuvis {

// A sample that lets no more than this through is finished.
constexpr float kOpaqueEnough = 1e-7f;

template <class F>
struct Shaded {
  Rgba<F> color;  // premultiplied
  F passes;       // the share of what lies behind
};

CUVIS_INLINE bool is_lit(const View& view, const Material& material) {
  return view.shading != kShadeUnlit && !material.unlit;
}

// Whether a material has no maps and the job's lights, if they reach it, are directional and cast no shadows.
CUVIS_INLINE bool is_plain(const Job& job, const Material& material) {
  bool plain = true;
  for (int k = 0; k < kMapCount; ++k) plain &= material.maps[k] < 0;
  if (!is_lit(job.view, material)) return material.maps[kBaseColorMap] < 0;
  for (int k = 0; k < job.view.light_count; ++k)
    plain &= job.lights[k].kind == kDirectional && !job.lights[k].shadow_size;
  return plain;
}

// Of the site, this takes only its progress and ray.
template <bool General, class F, class Source>
CUVIS_INLINE Vec3<F> lit_color(const Site<F>& site, Source& details, const Vec3<F>& base, const Vec3<F>& normal) {
  const Job& job = site.job;
  const Material& material = site.material();
  const F zero(0.0f), one(1.0f);
  const bool pbr = job.view.shading == kShadePbr;

  Finish<F> finish{base, F(material.metallic), F(material.roughness)};
  Vec3<F> eye = normal, color;
  if (pbr) {
    if (General && material.maps[kMetallicRoughnessMap] >= 0) {
      const Vec3<F> mapped = details.sample(kMetallicRoughnessMap).rgb;
      finish.metallic = saturate(finish.metallic * mapped.z), finish.roughness = finish.roughness * mapped.y;
    }
    finish.roughness = clamp(finish.roughness, F(kLeastRoughness), one);
    eye = toward_eye(site);
    color = ambient(job.view, finish, normal, eye);
  } else {
    color = base * surroundings(job.view, normal.y);
  }
  if (General && material.maps[kOcclusionMap] >= 0) {
    color = color * lerp(one, details.sample(kOcclusionMap).rgb.x, F(material.occlusion_strength));
  }

  for (int k = 0; k < job.view.light_count; ++k) {
    const Light& light = job.lights[k];
    Incident<F> incident{spread<F>(light.direction) * F(-1.0f), one};
    if (General && light.kind != kDirectional) incident = incident_at(light, details.position());
    F strength = incident.strength * max(dot(normal, incident.toward), zero);
    if ((General || pbr) && !any(strength > zero)) continue;
    if (General && light.shadow_size) strength = strength * unshadowed(light, details.position_for_shadows());
    const Vec3<F> reflected = pbr ? brdf(finish, normal, eye, incident.toward) : base * F(kInversePi);
    color = mad(reflected * spread<F>(light.color), strength, color);
  }

  Vec3<F> emitted = spread<F>(material.emissive);
  if (General && material.maps[kEmissiveMap] >= 0) emitted = emitted * details.sample(kEmissiveMap).rgb;
  return color + emitted;
}

// Whatever the attributes held, no NaN or infinity reaches the picture.
template <class F>
CUVIS_INLINE Shaded<F> premultiplied(const Material& material, const Rgba<F>& color) {
  const F zero(0.0f), one(1.0f), brightest(1e30f);
  const Vec3<F> rgb{clamp(color.rgb.x, zero, brightest), clamp(color.rgb.y, zero, brightest),
                    clamp(color.rgb.z, zero, brightest)};
  if (!material.blend) return {{rgb, one}, zero};
  const F alpha = saturate(color.alpha);
  return {{rgb * alpha, alpha}, one - alpha};
}

// Without General, the material must be `is_plain`; much less code then gives the same colour.
template <bool General, class F>
CUVIS_INLINE Shaded<F> shade(const Job& job, const Draw& draw, const IntOf<F>& triangle, const Sample<F>& sample) {
  const F zero(0.0f);
  Site<F> site(job, draw, triangle);
  const Material& material = site.material();
  if (material.holdout) return {{{zero, zero, zero}, zero}, zero};
  locate(site, sample);
  if (General && !is_plain(job, material)) refine(site, sample);
  Details<F> details(site);
  Rgba<F> color = base_color<General>(site, details);
  if (is_lit(job.view, material)) {
    color.rgb =
        lit_color<General>(site, details, color.rgb, shading_normal<General>(site, details, local_normal(site)));
  }
  return premultiplied(material, color);
}

}  // namespace cuvis
