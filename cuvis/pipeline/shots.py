"""Turns a camera and the settings into the jobs that a backend draws."""

import math

import numpy as np

from cuvis import options
from cuvis.backends.job import Job, Records, Resident
from cuvis.errors import CuvisError
from cuvis.pipeline import sampling
from cuvis.pipeline.chords import Goal, Screen
from cuvis.pipeline.layout import Layout
from cuvis.pipeline.lights import NO_LIGHTS
from cuvis.pipeline.materials import BASE_COLOR, MAPS_FOR_SHADING, NO_MAPS, NORMAL
from cuvis.pipeline.motion import Tables, moving_tables, still_tables, typical_smear
from cuvis.pipeline.prepared import PreparedScene
from cuvis.pipeline.settings import Settings
from cuvis.pipeline.styles import styled_items, styled_materials
from cuvis.pipeline.views import Fields, Sight, default_near, frustum_fields, sight_from, view_record
from cuvis.scene.camera import Camera

# How far a segment's chord may stray from the true path, in pixels.
_PICTURE_TOLERANCE = 0.1
_LABEL_TOLERANCE = 0.004
_DEPTH_TOLERANCE = 1.5e-6  # of a label's depth, which leaves room for rounding within 2e-6
_COARSE_SAMPLES = 16
_SHARP_SAMPLES, _BLURRED_SAMPLES = 4, 64
_LARGEST_LENS = 1e15  # in view space; products of two such values must fit a float32


def is_blurred(camera: Camera) -> bool:
    return camera.lens_radius > 0 or camera.shutter > 0


def sample_count(settings: Settings, blurred: bool) -> int:
    return settings.samples or (_BLURRED_SAMPLES if blurred else _SHARP_SAMPLES)


class Shot:
    """One camera at one time. Its jobs share what they can."""

    def __init__(self, scene: PreparedScene, camera: Camera, time: float, readout: float | None = None) -> None:
        self._scene, self._camera, self._time = scene, camera, time
        self._readout = camera.readout if readout is None else readout
        origin = scene.solid.origin
        self._near = default_near(scene.solid) if camera.near is None else camera.near
        self._inverse_focus = 1 / max(camera.focus_distance_at(time), 1e-30) if camera.lens_radius else 0
        self._known_sight: Sight | None = None
        self._fields = frustum_fields(camera.size, camera._projection, camera.is_orthographic, self._near, camera.far)
        self._fields["origin"] = origin

    @property
    def _sight(self) -> Sight:
        """At the shot's own time, which a blurred picture may never need."""
        if self._known_sight is None:
            camera = self._camera
            pose = camera._motion if isinstance(camera._motion, np.ndarray) else camera._motion.at([self._time])[0]
            self._known_sight = sight_from(pose, camera._projection, self._fields["origin"])
        return self._known_sight

    def picture(self, settings: Settings, *, pinhole: bool) -> Job:
        scene, camera = self._scene, self._camera
        blurred = is_blurred(camera) and not pinhole
        shutter, lens_radius = (camera.shutter, camera.lens_radius) if blurred else (0.0, 0.0)
        background = settings.background or scene.background
        lights = NO_LIGHTS
        shadow_maps: dict[int, Resident] = {}
        if settings.style == "solid":
            layout, items = scene.solid, scene.solid.picture_items
            materials = scene.materials.table(MAPS_FOR_SHADING[settings.shading])
            if settings.shading != "unlit":
                _, lights, shadow_maps = scene.lighting(self._time)
        else:
            layout = scene.styles.layout(settings.style)
            items = styled_items(layout, self._relative_pixel(layout))
            materials = styled_materials(scene.materials, background)

        duration = shutter + self._readout
        samples = sample_count(settings, blurred)
        # The chords' error falls with the noise, or it would be a floor under it.
        tolerance = _PICTURE_TOLERANCE * min(1.0, _COARSE_SAMPLES / samples) ** 0.75
        goal = Goal(tolerance, aligned=not self._readout)
        tables = self._tables(layout, items, duration, lens_radius, goal, shadows=bool(shadow_maps))
        standard = not blurred and samples in sampling.STANDARD_OFFSETS
        if standard:
            patterns = sampling.standard_patterns(samples)
        else:
            patterns = self._patterns(layout, tables, samples, shutter, lens_radius)
        fields = {
            "stochastic": not standard or duration > 0,
            "seed": settings.seed,
            "inverse_focus": self._inverse_focus if lens_radius else 0,
            "bounding": options.BOUNDINGS.index(settings.bounding),
            "shading": options.SHADINGS.index(settings.shading),
            "shade_per_pixel": settings.shade_per == "pixel" if settings.shade_per else not blurred,
            "filter": options.FILTERS.index(settings.filter),
            "blending": layout.blending,
            "tone_map": settings.tone_map is not None,
            "exposure": 2.0**settings.exposure,
            "background": background,
            "sky": scene.lights.sky,
            "ground": scene.lights.ground,
            "light_count": len(lights),
        }
        view = self._view(layout, tables, patterns, duration, fields)
        return Job(view, *tables, materials, lights, patterns.layers, patterns.table, dict(shadow_maps))

    def labels(self, settings: Settings, flow_camera: Camera | None) -> Job:
        maps = BASE_COLOR if "albedo" in settings.outputs else NO_MAPS
        materials = self._scene.materials.table(maps | NORMAL if "normal" in settings.outputs else maps)
        job = self._label_job(settings, materials, Goal(_LABEL_TOLERANCE, depth_tolerance=_DEPTH_TOLERANCE))
        if settings.wants_flow:
            target = Shot(self._scene, flow_camera or self._camera, settings.flow_to, self._readout)
            job.target = target._label_job(settings, materials, Goal(_LABEL_TOLERANCE, skip_unseen=False))
        return job

    def _label_job(self, settings: Settings, materials: Records, goal: Goal) -> Job:
        layout, patterns = self._scene.solid, sampling.standard_patterns(1)
        tables = self._tables(layout, layout.label_items, self._readout, 0, goal, shadows=False)
        fields = {
            "stochastic": self._readout > 0,
            "bounding": options.BOUNDINGS.index(settings.bounding),
            "exposure": 1,
        }
        view = self._view(layout, tables, patterns, self._readout, fields)
        return Job(view, *tables, materials, NO_LIGHTS, patterns.layers, patterns.table)

    def _moves(self, layout: Layout) -> bool:
        return bool(layout.rows) and (layout.moves or self._camera._track is not None)

    def _tables(
        self, layout: Layout, items: Records, duration: float, lens_radius: float, goal: Goal, *, shadows: bool
    ) -> Tables:
        if not duration or not self._moves(layout):
            return still_tables(layout, items, self._sight, self._time)
        if not math.isfinite(abs(self._time) + duration):
            raise CuvisError("time, shutter and readout are too large to add up")
        still_poses = still_tables(layout, items, self._sight, self._time).poses if shadows else None
        screen = self._screen(lens_radius)
        return moving_tables(layout, items, self._camera, self._time, duration, screen, goal, still_poses)

    def _screen(self, lens_radius: float) -> Screen:
        camera = self._camera
        focal = max(abs(along_x) + abs(along_y) for along_x, along_y, _ in camera._projection[:2].tolist())
        inverse_focus = self._inverse_focus if lens_radius else 0
        half_size = np.array(camera.size) / 2
        return Screen(half_size, focal, self._near, camera.is_orthographic, focal * lens_radius, inverse_focus)

    def _patterns(
        self, layout: Layout, tables: Tables, samples: int, shutter: float, lens_radius: float
    ) -> sampling.Patterns:
        share = shutter and shutter / (shutter + self._readout)
        smear = sampling.Smear(0, float(lens_radius > 0))
        if lens_radius and shutter and self._moves(layout):
            motion, blur, segments = typical_smear(layout, tables, self._screen(lens_radius))
            smear = sampling.Smear(motion * share, blur, math.ceil(segments * share))
        lens = tuple((self._camera._projection[:2, :2].ravel() * lens_radius).tolist())
        if max(lens) > _LARGEST_LENS:
            raise CuvisError(f"lens_radius is {lens_radius:g}, which is too large to draw at this focal length")
        cuts = sampling.choose_cuts(samples, smear)
        return sampling.stochastic_patterns(samples, cuts, self._camera.blades, lens, share)

    def _relative_pixel(self, layout: Layout) -> float:
        pixel_size: float = self._fields["pixel_size"]
        if not self._camera.is_orthographic:
            return pixel_size
        return pixel_size / max(layout.middle_depth(self._sight.view_from_world, self._time), pixel_size)

    def _view(
        self, layout: Layout, tables: Tables, patterns: sampling.Patterns, duration: float, fields: Fields
    ) -> Records:
        fields.update(
            self._fields,
            row_time=self._readout and self._readout / duration / self._camera.size[1],
            item_count=len(tables.items),
            draw_count=len(tables.draws),
            triangle_count=layout.triangle_count,
        )
        return view_record(patterns, fields)
