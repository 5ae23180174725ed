"""The shade stage: the colour of every sample in a window, composited front to back."""

import numpy as np

from cuvis.backends.reference.arrays import CHUNK, Array, K, clamp, dot, lerp, unpack
from cuvis.backends.reference.lighting import (
    LEAST_ROUGHNESS,
    Finish,
    ambient,
    brdf,
    incident,
    surroundings,
    unshadowed,
)
from cuvis.backends.reference.monitor import Monitor
from cuvis.backends.reference.raster import Keys, draw_keys
from cuvis.backends.reference.samples import Rays, Window
from cuvis.backends.reference.surface import Surface
from cuvis.backends.reference.transform import Drawing, Triangles

#: A sample that lets no more than this through is finished.
_OPAQUE_ENOUGH = 1e-7
_BRIGHTEST = 1e30


def shade_window(drawing: Drawing, window: Window, exhaustive: bool, monitor: Monitor) -> Array:
    """Premultiplied RGBA, (4, layers, rows, width). Each round peels the next surface off the unfinished samples."""
    color, transmittance = np.zeros((4, window.size), np.float32), np.ones(window.size, np.float32)
    keys = Keys(window)
    layers, pixels = len(window.layers), len(window.rows) * window.width
    step = CHUNK // layers
    while True:
        draw_keys(drawing, keys, exhaustive, monitor)
        ids = keys.ids().reshape(layers, pixels)
        seen = np.flatnonzero((ids >= 0).any(axis=0))
        for start in range(0, len(seen), step):
            index, rgba, passes = _shade_pixels(drawing, window, ids, seen[start : start + step], monitor)
            color[:, index] += rgba * transmittance[index]
            transmittance[index] *= passes
            monitor.lap("shade")
            monitor.advance(0.5 + 0.5 * start / len(seen))
        unfinished = (ids.ravel() >= 0) & (transmittance > _OPAQUE_ENOUGH)
        if not (drawing.view.blending and unfinished.any()):
            return color.reshape(4, *window.shape)
        keys = keys.peeled(unfinished)


def _shade_pixels(
    drawing: Drawing, window: Window, all_ids: Array, pixels: Array, monitor: Monitor
) -> tuple[Array, Array, Array]:
    """The covered samples of some pixels: their indices in the window, their colours, and what they let through."""
    ids = all_ids[:, pixels]
    layer, pixel = np.nonzero(ids >= 0)
    index = layer * all_ids.shape[1] + pixels[pixel]
    place = window.place_of(index)
    jitter = drawing.sampler.jitter(*place)

    shaded = fragment = np.arange(len(index))
    if drawing.view.shade_per_pixel and len(ids) > 1:
        # The samples of a pixel that one triangle won are one fragment, at their mean.
        owners = pixel << 32 | ids[layer, pixel]
        _, shaded, fragment, counts = np.unique(owners, return_index=True, return_inverse=True, return_counts=True)
        sums = np.zeros((len(jitter), len(shaded)), np.float32)
        for running, values in zip(sums, jitter, strict=True):
            np.add.at(running, fragment, values)
        jitter = sums / counts.astype(np.float32)

    rays = drawing.sampler.rays(place[1][shaded], place[2][shaded], jitter)
    rgba, passes = _shade(drawing.find(ids[layer[shaded], pixel[shaded]], rays.time), rays)
    monitor.stats.fragments_shaded += len(shaded)
    return index, rgba.take(fragment, axis=1), passes[fragment]


def _shade(triangles: Triangles, rays: Rays) -> tuple[Array, Array]:
    """Premultiplied RGBA, and the share of what lies behind that passes."""
    lights, maps = triangles.drawing.job.lights, triangles.material("maps") >= 0
    is_lit = (triangles.material("unlit") == 0) & (triangles.view.shading != K.kShadeUnlit)
    needs_position = ((lights["kind"] != K.kDirectional) | (lights["shadow_size"] > 0)).any()
    surface = Surface(triangles, rays)
    surface.refine(maps[K.kBaseColorMap] | is_lit & (maps.any(axis=0) | needs_position))

    base = surface.base_color()
    rgb = np.where(is_lit, _lit(surface, base[:3].astype(np.float64)), base[:3]) if is_lit.any() else base[:3]
    alpha = np.where(triangles.material("blend"), clamp(base[3], 0, 1), 1)
    rgba = np.concatenate([clamp(rgb, 0, _BRIGHTEST).astype(np.float32) * alpha, alpha[None]])
    is_drawn = triangles.material("holdout") == 0
    return rgba * is_drawn, (1 - alpha) * is_drawn


def _lit(surface: Surface, base: Array) -> Array:
    triangles = surface.triangles
    view, job = triangles.view, triangles.drawing.job
    normal, finish = surface.normal(), None
    if view.shading == K.kShadePbr:
        _, roughness, metallic, _ = surface.map(K.kMetallicRoughnessMap).astype(np.float64)
        finish = Finish(
            base,
            clamp(triangles.material("metallic") * metallic, 0, 1),
            clamp(triangles.material("roughness") * roughness, LEAST_ROUGHNESS, 1),
        )
    color = ambient(view, finish, normal, surface.toward_eye) if finish else base * surroundings(view, normal[1])
    color = color * lerp(1, surface.map(K.kOcclusionMap)[0], triangles.material("occlusion_strength"))

    for index, light in enumerate(map(unpack, job.lights)):
        toward, strength = -light.direction[:, None].astype(np.float64), np.ones(1)
        if light.kind != K.kDirectional:
            toward, strength = incident(light, surface.position)
        strength = strength * np.fmax(dot(normal, toward), 0)
        if light.shadow_size:
            strength = strength * unshadowed(light, job.shadow_maps[index], surface.still_position)
        reflected = brdf(finish, normal, surface.toward_eye, toward) if finish else base / np.pi
        color = color + reflected * light.color[:, None] * strength
    lit: Array = color + triangles.material("emissive") * surface.map(K.kEmissiveMap)[:3]
    return lit
