"""Stochastic rasterization against the accumulation buffer and 2D blur."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

import cuvis
from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.lab import cameras, scenes
from cuvis.lab.content import Array, Curves, Figure, Parts, Picture, Section, Table
from cuvis.lab.experiment import Experiment, Progress, generator, reference_count, timed, whole_numbers
from cuvis.lab.pictures import ERROR_AXIS, difference, rms, worst_window
from cuvis.lab.report import Report
from cuvis.lab.techniques.blur import accumulate, blur_in_2d, stratified_samples
from cuvis.scene import checks

_MOTION, _BLUR_CIRCLE = 24, 10  # pixels, for a scene whose camera has no blur of its own
_SAMPLES_IN_CROPS = 4
_FLAWS = {"stochastic, stratified": "noise", "accumulation, stratified": "ghosts", "2D blur": "wrong occlusion"}


def blur(
    scene: cuvis.Scene | None = None,
    *,
    samples: Sequence[int] = (1, 2, 4, 8, 16, 32, 64),
    reference_samples: int = 1024,
    motion: float | None = None,
    blur_circle: float | None = None,
    seed: int = 0,
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """The error of each way to blur against a frame of `reference_samples`, for each count in `samples`.

    The camera's own shutter and lens are used. If it has neither, or if `motion` or `blur_circle` is given, the study
    sets both, as widths in pixels.
    """
    counts = whole_numbers("samples", samples, 1, limits.SAMPLES)
    reference_samples = reference_count(reference_samples, counts)
    rng = generator(seed)
    default = ("a ball behind a fence", scenes.ball_behind_a_fence)
    lab = Experiment(scene, camera, size, name, backend, progress, default=default)
    renderer = cuvis.Renderer(lab.scene, backend=lab.backend)
    view = _blurred_view(lab, renderer, motion, blur_circle)

    def stochastic(count: int, progress: Progress | None = None) -> Array:
        seed = int(rng.integers(2**31))
        frame = renderer.render(
            view, samples=count, seed=seed, shading="diffuse", outputs=("color",), progress=progress
        )
        return np.asarray(frame.color)

    methods: dict[str, Callable[[int], Array]] = {
        "stochastic, stratified": stochastic,
        "stochastic, random": lambda count: sum((stochastic(1) for _ in range(count)), np.zeros(1)) / count,
        "accumulation, stratified": lambda count: accumulate(renderer, view, stratified_samples(count, rng)),
        "accumulation, random": lambda count: accumulate(renderer, view, rng.random((count, 5))),
        "2D blur": lambda count: blur_in_2d(renderer, view, stratified_samples(count, rng)),
    }
    reference = stochastic(reference_samples, lambda share: lab.reached(0.5 * share))
    shown_count = min(counts, key=lambda count: abs(np.log(count / _SAMPLES_IN_CROPS)))
    rows, shown = [], {}
    for count, (method, draw) in lab.each(product(counts, methods.items()), 0.5, 1):
        # All pixels of an accumulated frame share their luck, so one frame says little about the mean error.
        trials = [timed(draw, count) for _ in range(3 if method.startswith("accumulation") else 1)]
        error = rms(np.array([difference(picture, reference) for picture, _ in trials]))
        rows.append({"method": method, "samples": count, "rms_error": error, "seconds": trials[0][1]})
        if count == (counts[-1] if method == "2D blur" else shown_count):
            shown[method] = trials[0][0]
    rows.sort(key=lambda row: list(methods).index(str(row["method"])))

    sharp = renderer.render(lab.pinhole, shading="diffuse", outputs=("color",)).color
    scene_section: Parts = [
        "A real camera gathers light over a stretch of time and over the whole of its lens. So each pixel is an "
        "average over five dimensions: two in the pixel, two on the lens and one in time. A renderer can only sample "
        "it.",
        Figure(
            "blur-scene",
            "Every error below is measured against the converged frame, which the renderer drew with another seed.",
            [
                Picture("Through a pinhole, at one instant", sharp),
                Picture(f"Converged: {reference_samples} samples", reference),
            ],
        ),
    ]
    error_section: Parts = [
        "Stochastic rasterization, the renderer's own method, gives each sample of each pixel its own time and point "
        "on the lens. The accumulation buffer averages whole sharp frames, so all pixels share the same few. 2D blur "
        "draws one sharp frame and smears it by its depth and flow; its samples are the steps of that smear.",
        "Random samples clump and leave gaps. Stratified ones share out each dimension evenly. The random stochastic "
        "frame is the mean of that many one-sample frames, so its time includes as many passes over the geometry.",
        Figure(
            "blur-error",
            "Lower is better. Random samples halve the error for four times the samples; a steeper line converges "
            "faster. A line that levels off has an error that no number of samples removes.",
            [
                Curves("Error by samples", rows, ("samples", "samples per pixel"), ERROR_AXIS, "method", "xy"),
                Curves("Error by time", rows, ("seconds", "time for a frame (s)"), ERROR_AXIS, "method", "xy", False),
            ],
        ),
        Table(
            "blur",
            rows,
            {
                "rms_error": "root mean square difference from the converged frame, over pixels and RGBA.",
                "seconds": "wall time for one frame. The 2D blur runs in NumPy, far slower than a shader would.",
            },
        ),
    ]
    crop_section: Parts = [
        "Equal errors can look very different. Stochastic sampling leaves noise, which the eye and a denoiser average "
        "away. The accumulation buffer leaves ghosts: sharp copies, one for each frame. 2D blur is smooth, but it "
        "never saw what lies behind an edge, so it invents what a moving or defocused object uncovers.",
        Figure(
            "blur-crops",
            f"Each row is where one method does worst. The 2D blur has {counts[-1]} steps, and the others "
            f"{shown_count} samples.",
            _crops(shown, reference),
            4,
        ),
    ]
    sections = [
        Section("What is being estimated", scene_section),
        Section("Error against the converged frame", error_section),
        Section("What the errors look like", crop_section),
    ]
    return lab.report("blur", "How should motion and defocus be sampled?", sections)


def _blurred_view(
    lab: Experiment, renderer: cuvis.Renderer, motion: float | None, circle: float | None
) -> cuvis.Camera:
    view = lab.camera
    depth = renderer.render(lab.pinhole, outputs=("depth",)).depth
    distances = depth[depth > 0] if depth.any() else lab.distances  # labels look through glass
    if motion is None and circle is None and (view.shutter or view.lens_radius):
        if view.readout or view.blades:
            lab.notes.append("So that all methods draw the same thing, the shutter is global and the aperture round.")
        return view.replace(readout=0, blades=0)
    motion = checks.number("motion", _MOTION if motion is None else motion, low=0, high=limits.LAB_IMAGE_SIDE)
    circle = checks.number("blur_circle", _BLUR_CIRCLE if circle is None else circle, low=0, high=limits.LAB_IMAGE_SIDE)
    if not (motion or circle):
        raise CuvisError("motion must be above 0 when the blur circle is 0, or there is no blur to study")
    front, back = np.percentile(distances, (10, 90))
    lab.notes.append(
        f"The study set the blur: the camera slides by {motion:g} pixels and focuses on the front of the scene, "
        f"so that a point at its back spreads over {circle:g} pixels."
    )
    return cameras.blurred(view, distance=back, motion=motion, blur_circle=circle, focus=min(front, 0.9 * back))


def _crops(shown: dict[str, Array], reference: Array) -> list[Picture]:
    crops = []
    unused = np.ones(reference.shape[:2])
    for worst in _FLAWS:
        window = worst_window(difference(shown[worst], reference) * unused)
        unused[window] = 0.1
        crops.append(Picture("converged", reference[window]))
        for method, flaw in _FLAWS.items():
            title = method.split(",")[0] + (f": {flaw}" if method == worst else "")
            crops.append(Picture(title, shown[method][window]))
    return crops
