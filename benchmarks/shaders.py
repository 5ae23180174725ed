"""GLSL that does for llvmpipe what cuvis's "diffuse" and "pbr" shading do."""

from collections.abc import Iterable

import numpy as np

import cuvis
from benchmarks.workloads import GREY, TOWARD_LIGHT
from cuvis.scene.lights import DEFAULT_RIG


def _vec3(values: Iterable[float]) -> str:
    return f"vec3({', '.join(str(float(value)) for value in values)})"


MESH_VERTEX = """
uniform mat4 clip_from_world;
in vec3 in_position, in_normal;
in vec2 in_uv;
in vec4 in_tangent;
out vec3 position, normal;
out vec2 uv;
out vec4 tangent;
void main() {
  position = in_position, normal = in_normal, uv = in_uv, tangent = in_tangent;
  gl_Position = clip_from_world * vec4(in_position, 1.0);
}"""

# It stays linear, which spares llvmpipe the sRGB curve that cuvis pays for.
MATTE_FRAGMENT = f"""
in vec3 normal;
out vec4 result;
void main() {{
  float cosine = dot(normalize(normal), {_vec3(TOWARD_LIGHT)});
  result = vec4(vec3({GREY} * max(gl_FrontFacing ? cosine : -cosine, 0.0)), 1.0);
}}"""

COVER_VERTEX = """
const vec2 corners[3] = vec2[](vec2(-1, -1), vec2(3, -1), vec2(-1, 3));
void main() { gl_Position = vec4(corners[gl_VertexID], 0.0, 1.0); }"""

WEIGH_FRAGMENT = """
uniform sampler2D picture;
uniform float weight;
out vec4 result;
void main() { result = weight * texelFetch(picture, ivec2(gl_FragCoord.xy), 0); }"""

_PBR_FRAGMENT = """
uniform sampler2D base_color_texture, metallic_roughness_texture, normal_texture;
uniform vec3 eye;
uniform vec4 base_factor;
uniform float metallic_factor, roughness_factor, normal_scale, cutoff;
in vec3 position, normal;
in vec2 uv;
in vec4 tangent;
out vec4 result;
const float PI = 3.14159265;
vec3 base, n, v;
float metallic, roughness;

vec3 layered(vec3 diffuse, vec3 specular, float cosine, float limit) {
  float away = 1.0 - min(abs(cosine), 1.0), grazing = away * away * away * away * away;
  vec3 dielectric = mix(base * diffuse, specular, mix(0.04, max(limit, 0.04), grazing));
  return mix(dielectric, specular * mix(base, max(base, limit), grazing), metallic);
}
vec3 sun(vec3 l, vec3 power) {
  vec3 h = normalize(l + v);
  float a2 = roughness * roughness * roughness * roughness, nh = dot(n, h), peak = nh * nh * (a2 - 1.0) + 1.0;
  vec2 cosines = vec2(dot(n, l), dot(n, v)), smith = abs(cosines) + sqrt(a2 + (1.0 - a2) * cosines * cosines);
  float lobe = step(0.0, nh) * a2 / (PI * peak * peak * smith.x * smith.y);
  return power * max(cosines.x, 0.0) * layered(vec3(1.0 / PI), vec3(lobe), dot(v, h), 1.0);
}
vec3 ambient(vec3 ground, vec3 sky) {
  float nv = dot(n, v), height = mix(2.0 * nv * n.y - v.y, n.y, roughness * roughness) / max(roughness, 0.1);
  vec2 up = 0.5 + 0.5 * vec2(n.y, clamp(height, -1.0, 1.0));
  return layered(mix(ground, sky, up.x), mix(ground, sky, up.y), nv, 1.0 - roughness);
}
void main() {
  vec4 color = base_factor;
#ifdef BASE_COLOR_TEXTURE
  color *= texture(base_color_texture, uv);
#endif
  base = color.rgb, metallic = metallic_factor, roughness = roughness_factor;
#ifdef METALLIC_ROUGHNESS_TEXTURE
  vec4 finish = texture(metallic_roughness_texture, uv);
  metallic *= finish.b, roughness *= finish.g;
#endif
  roughness = max(roughness, 0.03), n = normalize(normal), v = normalize(eye - position);
#ifdef NORMAL_TEXTURE
  vec3 bump = (2.0 * texture(normal_texture, uv).xyz - 1.0) * vec3(normal_scale, normal_scale, 1.0);
#ifdef TANGENTS
  vec3 t = tangent.xyz;
  float hand = tangent.w;
#else
  vec2 du = dFdx(uv), dv = dFdy(uv);
  float hand = du.x * dv.y < du.y * dv.x == gl_FrontFacing ? 1.0 : -1.0;
  vec3 t = (dFdx(position) * dv.y - dFdy(position) * du.y) * sign(du.x * dv.y - du.y * dv.x);
#endif
  t -= n * dot(n, t);
  t *= inversesqrt(max(dot(t, t), 1e-30));
  n = normalize(mat3(t, cross(n, t) * hand, n) * bump);
#endif
#ifdef MASK
  if (color.a < cutoff) discard;
#endif
  if (!gl_FrontFacing) n = -n;
  vec3 lit = LIGHTS;
  result = vec4(mix(12.92 * lit, 1.055 * pow(lit, vec3(1.0 / 2.4)) - 0.055, greaterThan(lit, vec3(0.0031308))), 1.0);
}"""


def pbr_fragment(features: Iterable[str]) -> str:
    """glTF's BRDF under the default rig, with only the named features compiled in."""
    terms = []
    for light in DEFAULT_RIG:
        if isinstance(light, cuvis.AmbientLight):
            terms.append(f"{light.intensity} * ambient({_vec3(light.ground)}, {_vec3(light.sky)})")
        elif isinstance(light, cuvis.DirectionalLight):
            toward = np.negative(light.direction) / np.linalg.norm(light.direction)
            terms.append(f"sun({_vec3(toward)}, {light.intensity} * {_vec3(light.color)})")
    defines = [*(feature.upper() for feature in features), "LIGHTS " + " + ".join(terms)]
    return "".join(f"#define {define}\n" for define in defines) + _PBR_FRAGMENT
