"""Fixed-point, float and reversed float depth."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

import cuvis
from cuvis.errors import CuvisError
from cuvis.lab import scenes
from cuvis.lab.content import Array, Curves, Figure, Parts, Picture, Row, Section, Table, where
from cuvis.lab.experiment import Experiment, Progress, numbers
from cuvis.lab.pictures import paint
from cuvis.lab.report import Report
from cuvis.lab.techniques.depth_formats import FORMATS, resolution, store
from cuvis.lab.techniques.scan import Fragments, scan
from cuvis.lab.zbuffer import id_image
from cuvis.scene import checks


def depth_precision(
    scene: cuvis.Scene | None = None,
    *,
    near: Sequence[float] | None = None,
    far: Sequence[float] | None = None,
    gap: float = 0.001,
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """Z-fighting and resolution of four depth formats, for each pair of `near` and `far`.

    Behind each surface lies a copy, farther by the share `gap` of its distance. By default `near` is four powers of
    ten before the nearest surface, and `far` is a power of ten beyond the farthest, a hundred times that, and infinity.
    """
    gap = checks.number("gap", gap, low=1e-9, high=1)
    nears = None if near is None else numbers("near", near, 1e-30, 1e30)
    fars = None if far is None else numbers("far", far, 1e-30, np.inf)
    lab = Experiment(scene, camera, size, name, backend, progress, default=("an avenue of signs", scenes.avenue))
    nearest, farthest = float(lab.distances.min()), float(lab.distances.max())
    nears = nears or [10.0 ** (int(np.floor(np.log10(nearest))) - step) for step in (3, 2, 1, 0)]
    fars = fars or [10.0 ** (int(np.ceil(np.log10(farthest * (1 + gap)))) + step) for step in (0, 2)] + [np.inf]
    lab.check_near(nears[-1])
    if nears[-1] >= fars[0]:
        raise CuvisError(f"far must be beyond near in every pair, but {fars[0]:g} is not beyond {nears[-1]:g}")

    screen = lab.screen.snapped()
    fragments = scan(screen)
    distance = lab.distance_of(fragments.depth)
    # The copy is drawn first, so that it stays wherever the buffer cannot tell the two apart.
    both = Fragments(
        np.concatenate([fragments.triangle + len(screen), fragments.triangle]),
        np.tile(fragments.pixel, 2),
        np.concatenate([distance * (1 + gap), distance]),
    )
    model = lab.model
    copy = replace(model, positions=lab.eye + (model.positions - lab.eye) * (1 + gap))
    renderer = cuvis.Renderer(cuvis.Scene([copy.mesh(), model.mesh()]), backend=lab.backend)
    colors = np.tile(lab.flat_colors()[screen.source], (2, 1))

    rows: list[Row] = []
    steps: list[Row] = []
    pictures = []
    for near_plane, far_plane in lab.each(product(nears, fars), 0.1, 1):
        planes = {"near": near_plane, "far": far_plane}
        kept = both[(both.depth >= near_plane) & (both.depth <= far_plane)]
        labels = renderer.render(lab.pinhole.replace(near=near_plane, far=far_plane), outputs=("instance_id",))
        seen = labels.instance_id > 0
        for form in FORMATS:
            shown = id_image(screen, replace(kept, depth=store(form, kept.depth, near_plane, far_plane)).nearest())
            wrong = shown >= len(screen)
            rows.append({"format": form, **planes, **_count(wrong, shown >= 0)})
            if far_plane == fars[0] and near_plane in (nears[0], nears[len(nears) // 2], nears[-1]):
                pictures.append(Picture(f"{form}, near {near_plane:g}", paint(shown, colors), wrong))
            at = np.geomspace(near_plane, min(far_plane, max(10 * farthest, 10 * near_plane)), 42)[1:-1]
            lengths = resolution(form, at, near_plane, far_plane)
            steps += [
                {"format": form, **planes, "distance": d, "resolution": r} for d, r in zip(at, lengths, strict=True)
            ]
        rows.append({"format": "cuvis", **planes, **_count(labels.instance_id == 1, seen)})

    by_distance = [
        Curves(
            f"near {near_plane:g}, far {far_plane:g}",
            where(steps, near=near_plane, far=far_plane),
            ("distance", "distance (scene units)"),
            ("resolution", "smallest step (scene units)"),
            "format",
            "xy",
        )
        for near_plane, far_plane in dict.fromkeys([(nears[-1], fars[0]), (nears[0], fars[0]), (nears[0], fars[-1])])
    ]
    by_near = [
        Curves(
            f"far {far_plane:g}",
            where(rows, far=far_plane),
            ("near", "near plane (scene units)"),
            ("wrong_percent", "pixels that show the copy (%)"),
            "format",
            "x",
        )
        for far_plane in fars
    ]
    fighting: Parts = [
        "A depth buffer does not store distance. It stores roughly 1 - near / distance, which is linear across the "
        "screen, and so spends half of its range within twice the near plane. Far away, two surfaces can get the same "
        "value, and then the one drawn first stays. That is z-fighting.",
        f"Here every surface has a copy {100 * gap:g}% of its distance behind it, drawn first. The copy should never "
        f"show. What is in view lies from {nearest:.3g} to {farthest:.3g} units away.",
        Figure(
            "depth-precision-pictures", f"Red is where the copy shows. The far plane is at {fars[0]:g}.", pictures, 4
        ),
        Figure(
            "depth-precision-fighting",
            "Moving the near plane out helps a great deal; moving the far plane in hardly helps. The renderer's own "
            "Z-buffer, the line marked cuvis, drew the same two copies. Its precision depends on neither plane.",
            by_near,
        ),
        Table("depth-precision", rows, {"wrong_percent": "of the pixels that show anything."}),
    ]
    resolving: Parts = [
        "With fixed point, the smallest step grows with the square of the distance. A float is dense near 0, where "
        "plain depth needs it least, so far away it does no better than 24 bits. Reversing depth, with 1 at the near "
        "plane and 0 at the far one, puts that density where it is needed, and the step grows only in proportion.",
        Figure(
            "depth-precision-resolution",
            "Lower is better. Each point is the length of the stretch of distance that shares one stored value, "
            "found by bisection. The projection is computed in double precision, so this is the best that each "
            "format allows.",
            by_distance,
        ),
        Table(
            "depth-precision-resolution",
            steps,
            {"resolution": "in scene units; inf where all that is farther has the same value."},
        ),
    ]
    sections = [Section("Z-fighting", fighting), Section("Resolution by distance", resolving)]
    return lab.report("depth-precision", "How close can two surfaces be before they fight?", sections)


def _count(wrong: Array, seen: Array) -> Row:
    return {"wrong_pixels": wrong.sum(), "wrong_percent": 100 * wrong.sum() / max(seen.sum(), 1)}
