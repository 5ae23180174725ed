"""`cuvis batch` for Python."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cuvis.batch.cameras import Y_UP, Orbit, framed_camera
from cuvis.batch.fingerprint import fingerprint_files
from cuvis.batch.manifest import NAME
from cuvis.batch.plan import RENDER_OPTIONS, Plan, as_path
from cuvis.batch.takes import Views, animation_views, orbit_views, posed_views, read_cameras
from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.access import record_reads
from cuvis.formats.loading import load
from cuvis.scene import checks
from cuvis.scene.camera import Camera
from cuvis.scene.optics import CHANGE_NAMES
from cuvis.scene.scene import Scene


def render_batch(
    scene: Scene | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    orbit: int | None = None,
    frames: range | tuple[int, int] | None = None,
    poses: str | os.PathLike[str] | Iterable[Camera] | None = None,
    fps: float | None = None,
    camera: Camera | None = None,
    time: float = 0,
    seed: int = 0,
    outputs: Sequence[str] = ("image",),
    formats: str | Mapping[str, str] | None = None,
    depth_scale: float = 1000,
    preview: bool = False,
    movie: str | os.PathLike[str] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Path:
    """Draw many frames into `folder`, as image/000000.png, depth/000000.tiff and so on. Returns the manifest's path.

    Called again, it draws only what is missing; other settings or another scene in the same folder are an error.
    `scene` is a `Scene` or a file to load. Give one of:

    - `orbit=N`: N views on a circle through `camera`, about its target.
    - `frames=range(A, B)`: those frames of the scene's animation, through `camera`; `fps` is 24 unless given.
    - `poses`: a list of cameras, or a COLMAP text model, NeRF transforms.json or BOP scene_camera.json.

    Frame i is at `time + i / fps`. With no `fps`, an orbit or poses are still views at `time`. Flow runs to the next
    frame's time and camera. `camera` is by default the scene's own, or else one that frames it. `options` are those of
    `Camera.replace`, which change every camera, and those of `Renderer.render`.

    `formats`, `depth_scale` and `preview` are as in `Frame.save`. `movie` names a .webp or .gif to make of the images.
    `workers=N` starts a Dask cluster on this machine, and `scheduler` is the address of one to join. `progress` is
    called with the share of the frames that is done.
    """
    if sum(source is not None for source in (orbit, frames, poses)) != 1:
        raise CuvisError("give exactly one of orbit, frames and poses")
    for name in options:
        if name not in (*RENDER_OPTIONS, *CHANGE_NAMES):
            raise unknown_name("option", name, (*RENDER_OPTIONS, *CHANGE_NAMES, *(render_batch.__kwdefaults__ or ())))
    if camera is not None and (poses is not None or not isinstance(camera, Camera)):
        raise CuvisError("camera must be a cuvis.Camera, and goes with orbit or frames")
    if progress is not None and not callable(progress):
        raise CuvisError(f"progress must be a function, not {checks.shown(progress)}")
    changes = {name: options.pop(name) for name in CHANGE_NAMES if name in options}
    time, fps = checks.number("time", time), None if fps is None else checks.positive("fps", fps)
    origin: dict[str, Any] = {}
    if not isinstance(scene, Scene):
        scene, origin = load_with_origin(as_path("scene, if it is not a cuvis.Scene,", scene))

    views: Views
    if poses is not None:
        views = posed_views(*read_cameras(poses, changes.get("size")), changes, time, fps)
    else:
        camera = camera or next(iter(scene.cameras), None)
        camera = camera.replace(**changes) if camera else framed_camera(scene, changes, all_round=orbit is not None)
        if orbit is not None:
            views = orbit_views(Orbit(scene, camera, time, changes.get("up", Y_UP)), orbit, fps)
        else:
            views = animation_views(camera, frames, fps)
    plan = Plan(
        scene=scene,
        folder=as_path("folder", folder),
        views=views,
        origin=origin,
        time=time,
        seed=seed,
        outputs=outputs,
        formats=formats,
        depth_scale=depth_scale,
        preview=preview,
        movie=None if movie is None else as_path("movie", movie),
        backend=backend,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        options=options,
    )
    plan.run(on_frame=lambda done, total: progress(done / total) if progress else None)
    return plan.folder / NAME


def load_with_origin(path: Path, **options: Any) -> tuple[Scene, dict[str, Any]]:
    """The scene, and for the manifest a digest of each file that it was made from."""
    with record_reads() as paths:
        scene = load(path, **options)
    return scene, {"input_files": fingerprint_files(paths, path.absolute().parent)}
