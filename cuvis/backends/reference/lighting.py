"""glTF's metallic-roughness model and punctual lights, in float64, and the sky over the ground."""

from typing import NamedTuple

import numpy as np

from cuvis.backends.reference.arrays import Array, K, Record, clamp, dot, lerp, normalize, transform_points

_DIELECTRIC_REFLECTANCE = 0.04
#: A perfect mirror would show no punctual light at all.
LEAST_ROUGHNESS = 0.03


class Finish(NamedTuple):
    base: Array  # (3, n)
    metallic: Array
    roughness: Array


def _layered(finish: Finish, diffuse: Array | float, specular: Array, cosine: Array, limit: Array | float) -> Array:
    """The specification's mix of a dielectric and a metal. At grazing angles, Fresnel's term rises to `limit`."""
    grazing = (1 - np.minimum(np.abs(cosine), 1)) ** 5

    def fresnel(head_on: Array | float) -> Array:
        return lerp(head_on, np.maximum(limit, head_on), grazing)

    dielectric = lerp(finish.base * diffuse, specular, fresnel(_DIELECTRIC_REFLECTANCE))
    return lerp(dielectric, fresnel(finish.base) * specular, finish.metallic)


def brdf(finish: Finish, normal: Array, eye: Array, light: Array) -> Array:
    """Appendix B of the glTF 2.0 specification."""
    halfway = normalize(eye + light)
    alpha2 = finish.roughness**4
    n_h, n_l, n_v = dot(normal, halfway), dot(normal, light), dot(normal, eye)
    distribution = alpha2 * (n_h > 0) / (np.pi * (n_h**2 * (alpha2 - 1) + 1) ** 2)
    shadowing, masking = (np.abs(cosine) + np.sqrt(alpha2 + (1 - alpha2) * cosine**2) for cosine in (n_l, n_v))
    return _layered(finish, 1 / np.pi, distribution / (shadowing * masking), dot(eye, halfway), 1.0)


def surroundings(view: Record, height: Array) -> Array:
    """From the ground at -1 to the sky at 1."""
    return lerp(view.ground[:, None], view.sky[:, None], (height + 1) / 2)


def ambient(view: Record, finish: Finish, normal: Array, eye: Array) -> Array:
    """A smoother surface mirrors a sharper horizon."""
    facing = dot(normal, eye)
    mirrored = 2 * facing * normal[1] - eye[1]
    height = lerp(mirrored, normal[1], finish.roughness**2) / np.maximum(finish.roughness, 0.1)
    diffuse, specular = surroundings(view, normal[1]), surroundings(view, clamp(height, -1, 1))
    return _layered(finish, diffuse, specular, facing, 1 - finish.roughness)


def incident(light: Record, position: Array) -> tuple[Array, Array]:
    """The direction toward a point or spot light, and the factor on its intensity, by KHR_lights_punctual."""
    offset = light.position[:, None] - position.astype(np.float64)
    distance = np.sqrt(np.fmax(dot(offset, offset), 1e-30))
    toward = offset / distance
    strength = clamp(1 - (distance * light.inverse_range) ** 4, 0, 1) / distance**2
    if light.kind == K.kSpot:
        strength *= clamp(-dot(light.direction, toward) * light.cone_scale + light.cone_offset, 0, 1) ** 2
    return toward, strength


def unshadowed(light: Record, shadow_map: Array, position: Array) -> Array:
    """The share of a light that reaches float32 positions: 3x3 comparisons under a quadratic B-spline."""
    size = light.shadow_size
    x, y, depth = transform_points(light.shadow_from_world, position)
    inverse = np.ones_like(depth) if light.kind == K.kDirectional else 1 / depth
    key = depth if light.kind == K.kDirectional else -inverse
    place = np.stack([x, y]) * inverse + size / 2
    in_map = (inverse > 0) & ((place >= 0) & (place <= size)).all(axis=0)

    place = clamp(place, 0, size).astype(np.float64)
    texels = np.floor(place) + np.array([-1, 0, 1])[:, None, None]
    distance = np.abs(texels + 0.5 - place)
    across, down = np.where(distance < 0.5, 0.75 - distance**2, (1.5 - distance) ** 2 / 2).swapaxes(0, 1)
    columns, rows = np.clip(texels, 0, size - 1).astype(np.int64).swapaxes(0, 1)
    lit = ~(shadow_map.take(rows[:, None] * size + columns) < key)
    return np.where(in_map, (lit * down[:, None] * across).sum(axis=(0, 1)), 1)
