"""Where and how often to run a shader."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

import cuvis
from cuvis import limits
from cuvis.lab import scenes
from cuvis.lab.content import Array, Curves, Figure, Parts, Picture, Row, Section, Table
from cuvis.lab.experiment import Experiment, Progress, counters, timed, whole_numbers
from cuvis.lab.pictures import ERROR_AXIS, difference, rms, worst_window
from cuvis.lab.report import Report
from cuvis.lab.techniques.lighting import Shader, checker
from cuvis.lab.techniques.scan import scan
from cuvis.lab.zbuffer import clip_triangles

_MOST_LIGHTS = 256
_COLOR_BYTES = 12  # three floats
_KEY_BYTES = 8  # the renderer's depth and triangle id


def shading(
    scene: cuvis.Scene | None = None,
    *,
    lights: Sequence[int] = (1, 2, 4, 8, 16, 32),
    samples: Sequence[int] = (1, 2, 4, 8, 16),
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """Shader runs, bytes and error when shading per triangle, vertex or pixel, and in three more comparisons.

    `lights` are the counts for forward against deferred, and `samples` those for multisampling against supersampling.
    """
    light_counts = whole_numbers("lights", lights, 1, _MOST_LIGHTS)
    counts = whole_numbers("samples", samples, 1, limits.SAMPLES // 4)
    lab = Experiment(
        scene, camera, size, name, backend, progress, default=("balls on a floor", scenes.balls_on_a_floor)
    )
    view = _View(lab)
    sections = [
        _frequency(view),
        _interpolation(view),
        _forward_and_deferred(lab, view, light_counts),
        _multisampling(lab, counts),
    ]
    return lab.report("shading", "Where, and how often, should a shader run?", sections)


class _View:
    """The model's position, normal and colour, at its vertices and as the renderer interpolates them to each pixel."""

    def __init__(self, lab: Experiment) -> None:
        self.model, self.screen, self._lab = lab.model, lab.screen.snapped(), lab
        self._distance = float(np.median(lab.distances))
        clip, self._triangles = clip_triangles(self.screen, perspective=True)
        self._hits = cuvis.rasterize(clip / self._distance, self._triangles, size=lab.size, backend=lab.backend)
        self.triangle = self._hits.triangle_id.ravel()
        self.seen = np.flatnonzero(self.triangle >= 0)
        # Positions count from the eye, so that float32 holds them wherever the model lies.
        self.vertices = np.hstack([self.model.positions - lab.eye, self.model.normals, self.model.colors[:, :3]])
        self.surface = self.interpolated(self.vertices)

    def at_corners(self, values: Array) -> Array:
        """(T, 3, C) at the screen's triangles, from (V, C) at the model's vertices."""
        corners: Array = self.screen.weights @ values[self.model.triangles[self.screen.source]]
        return corners

    def interpolated(self, values: Array) -> Array:
        """(seen, C) from (V, C), by the renderer."""
        image = cuvis.interpolate(self.at_corners(values).reshape(-1, values.shape[1]), self._triangles, self._hits)
        return np.asarray(image, np.float64).reshape(self.screen.pixels, -1)[self.seen]

    def by_hand(self, values: Array, triangle: Array, pixel: Array, *, correct: bool = True) -> Array:
        """(n, C) from (V, C), linear either on the screen or, divided by w, on the surface."""
        weights = self.screen.barycentrics(triangle, self.screen.centres(pixel))
        if correct:
            weights /= self.screen.w[triangle]
            weights /= weights.sum(axis=1, keepdims=True)
        mixed: Array = np.einsum("nc,nck->nk", weights, self.at_corners(values)[triangle])
        return mixed

    def lights(self, count: int) -> Array:
        """(count, 3) places on a ring above the view axis, starting at its upper left."""
        turn = np.radians(225) + 2 * np.pi * np.arange(count) / count
        ring = np.stack([0.6 * np.cos(turn), 0.25 * np.sin(turn) - 0.45, np.full(count, 0.25)], axis=1)
        places: Array = self._distance * ring @ self._lab.camera.poses(0)[0, :3, :3].T
        return places

    def picture(self, colors: Array, pixel: Array | None = None) -> Array:
        pixel = self.seen if pixel is None else pixel
        image = np.zeros((self.screen.pixels, 4))
        image[pixel] = np.column_stack([colors, np.ones(len(pixel))])
        return image.reshape(*self.screen.size[::-1], 4)


def _frequency(view: _View) -> Section:
    def per_triangle(shader: Shader) -> Array:
        centres = view.vertices[view.model.triangles].mean(axis=1)
        centres[:, 3:6] = view.model.face_normals()
        colors: Array = shader(centres)[view.screen.source[view.triangle[view.seen]]]
        return colors

    methods: dict[str, Callable[[Shader], Array]] = {
        "per triangle": per_triangle,
        "per vertex": lambda shader: view.interpolated(shader(view.vertices)),
        "per pixel": lambda shader: shader(view.surface),
    }
    shaders = {name: Shader(view.lights(1)) for name in methods}
    pictures = {name: view.picture(shade(shaders[name])) for name, shade in methods.items()}
    rows = [
        {
            "frequency": name,
            "shader_runs": shader.runs,
            "bytes_written": shader.runs * _COLOR_BYTES,
            "rms_error": rms(difference(pictures[name], pictures["per pixel"])),
        }
        for name, shader in shaders.items()
    ]
    parts: Parts = [
        "Shading once a triangle (flat) shows facets. Shading once a vertex (Gouraud) and interpolating the colour is "
        "smooth, but misses or smears a highlight that falls between vertices. Shading once a pixel (Phong) "
        "interpolates the normal instead. It costs the most only while triangles are larger than pixels.",
        Figure(
            "shading-frequency",
            "One Blinn-Phong shader and one point light. The renderer found the triangles and interpolated.",
            [Picture(f"{name}: {shaders[name].runs:,} runs", picture) for name, picture in pictures.items()],
        ),
        Table(
            "shading",
            rows,
            {"bytes_written": "12 for each run's colour.", "rms_error": "against per pixel; white is 1."},
        ),
    ]
    return Section("Per triangle, vertex or pixel", parts)


def _interpolation(view: _View) -> Section:
    true = view.surface[:, :3]
    side = float(np.linalg.norm(np.subtract(*np.percentile(true, (95, 5), axis=0)))) / 12 or 1.0
    shown = view.triangle[view.seen]
    lit = Shader(view.lights(1))(view.surface)
    rows, pictures = [], []
    for name, correct in (("affine", False), ("perspective-correct", True)):
        positions = view.by_hand(view.vertices[:, :3], shown, view.seen, correct=correct)
        error = np.linalg.norm(positions - true, axis=1) / side
        light = checker(positions, side)
        rows.append(
            {
                "interpolation": name,
                "rms_error": rms(error),
                "worst_error": error.max(),
                "wrong_pixels": (light != checker(true, side)).sum(),
            }
        )
        pictures.append(Picture(name, view.picture(lit * np.where(light, 1, 0.2)[:, None])))
    parts: Parts = [
        "Equal steps across the screen are not equal steps across a surface that recedes. Affine interpolation "
        "ignores that, so a pattern bends at the triangles' edges. Interpolating value / w and 1 / w, and dividing "
        "at each pixel, is exact. The more a triangle spans in depth, the larger the error, so a fine mesh hides it.",
        Figure("shading-interpolation", "A solid checker, looked up by the interpolated position.", pictures),
        Table(
            "shading-interpolation",
            rows,
            {
                "rms_error": "distance from what cuvis.interpolate gives, in squares of the checker.",
                "wrong_pixels": "pixels that get the other colour of the checker.",
            },
        ),
    ]
    return Section("Affine or perspective-correct", parts)


def _forward_and_deferred(lab: Experiment, view: _View, light_counts: list[int]) -> Section:
    fragments = scan(view.screen)
    passed = fragments[fragments.passing()]
    surface = view.by_hand(view.vertices, passed.triangle, passed.pixel)
    # Each pixel's last write, with the fragment's row in place of its triangle.
    final = replace(passed, triangle=np.arange(len(passed))).last()

    def forward(shader: Shader) -> tuple[Array, int]:
        colors = shader(surface).astype(np.float32)
        return colors[final.triangle], colors.nbytes

    def deferred(shader: Shader) -> tuple[Array, int]:
        written = surface.astype(np.float32)
        g_buffer = written[final.triangle]
        colors = shader(g_buffer.astype(np.float64)).astype(np.float32)
        return colors, written.nbytes + g_buffer.nbytes + colors.nbytes

    rows: list[Row] = []
    for count in lab.each(light_counts, 0.1, 0.6):
        reference = view.picture(Shader(view.lights(count))(view.surface))
        for name, shade in (("forward", forward), ("deferred", deferred)):
            shader = Shader(view.lights(count))
            (colors, moved), seconds = timed(shade, shader)
            rows.append(
                {
                    "method": name,
                    "lights": count,
                    "shader_runs": shader.runs,
                    "light_evaluations": shader.runs * count,
                    "bytes": moved,
                    "seconds": seconds,
                    "rms_error": rms(difference(view.picture(colors, final.pixel), reference)),
                }
            )
        rows.append(dict.fromkeys(rows[-1]) | _own_deferred(lab, view.lights(count)))
    x = ("lights", "point lights")
    parts: Parts = [
        "Forward shading lights every fragment that passes the depth test, including those that are drawn over "
        "later. Deferred shading stores position, normal and colour in a G-buffer instead, and lights each pixel "
        "once at the end. It pays a fixed price in memory traffic to save the overdraw, here "
        f"{len(passed) / max(len(final), 1):.2f} fragments a pixel, times the number of lights. cuvis defers too, but "
        "stores only a depth and a triangle's id.",
        Figure(
            "shading-deferred",
            "Forward and deferred ran in NumPy, with early Z and the triangles in the order given. The line marked "
            "cuvis is a whole frame of the renderer, with its own shader.",
            [
                Curves("Lighting", rows, x, ("light_evaluations", "fragments x lights"), "method", "x"),
                Curves("Memory traffic", rows, x, ("bytes", "bytes a frame, without depth"), "method", "x"),
                Curves("Time", rows, x, ("seconds", "time to shade (s)"), "method", "x"),
            ],
        ),
        Table(
            "shading-deferred",
            rows,
            {
                "bytes": "12 for each colour written, and 36 for each G-buffer entry written or read.",
                "rms_error": "against shading what the renderer's Z-buffer shows; white is 1.",
            },
        ),
    ]
    return Section("Forward or deferred", parts)


def _own_deferred(lab: Experiment, lights: Array) -> Row:
    scene = cuvis.Scene(lab.model.mesh(), lights=[cuvis.PointLight(lab.eye + light) for light in lights])
    frame, seconds = timed(cuvis.Renderer(scene, backend=lab.backend).render, lab.pinhole, samples=1, stats=True)
    runs = counters(frame)["fragments_shaded"]
    return {
        "method": "cuvis",
        "lights": len(lights),
        "shader_runs": runs,
        "light_evaluations": runs * len(lights),
        "seconds": seconds,
    }


def _multisampling(lab: Experiment, counts: list[int]) -> Section:
    renderer = cuvis.Renderer(lab.scene, backend=lab.backend)
    most = max(64, 4 * counts[-1])
    lab.reached(0.6)
    converged = renderer.render(lab.pinhole, samples=most, shade_per="sample", outputs=("color",)).color
    rows, pictures = [], {}
    methods = {"multisampling": "pixel", "supersampling": "sample"}
    for (name, shade_per), count in lab.each(product(methods.items(), counts), 0.85, 1):
        frame = renderer.render(lab.pinhole, samples=count, shade_per=shade_per, outputs=("color",), stats=True)
        runs = counters(frame)["fragments_shaded"]
        pictures[name] = frame.color
        rows.append(
            {
                "method": name,
                "samples": count,
                "shader_runs": runs,
                "bytes": count * lab.size[0] * lab.size[1] * _KEY_BYTES + runs * _COLOR_BYTES,
                "rms_error": rms(difference(frame.color, converged)),
            }
        )
    window = worst_window(difference(pictures["multisampling"], converged))
    crops = [Picture(f"{name}, {counts[-1]} samples", picture[window]) for name, picture in pictures.items()]
    x = ("samples", "samples per pixel")
    parts: Parts = [
        "Supersampling shades every sample. Multisampling tests coverage and depth at every sample, but shades each "
        "triangle once a pixel. Edges come out alike for far fewer runs, unless triangles are as small as pixels. "
        "Detail within a triangle, such as a tiny highlight or a sharp texture, stays aliased.",
        Figure(
            "shading-multisampling",
            f"The renderer's own shading and counters, with the scene's materials. Error is against {most} samples.",
            [
                Curves("Shading", rows, x, ("shader_runs", "shader runs"), "method", "xy"),
                Curves("Memory traffic", rows, x, ("bytes", "bytes a frame"), "method", "xy"),
                Curves("Error", rows, x, ERROR_AXIS, "method", "xy"),
            ],
        ),
        Figure(
            "shading-multisampling-crops",
            "Where multisampling does worst.",
            [*crops, Picture("converged", converged[window])],
        ),
        Table(
            "shading-multisampling",
            rows,
            {
                "shader_runs": "above 16 samples, multisampling shades again for each 16.",
                "bytes": "8 for each sample's depth and id, and 12 for each run's colour.",
            },
        ),
    ]
    return Section("Multisampling or supersampling", parts)
