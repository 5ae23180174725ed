"""`Renderer` and `render`."""

import os
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, Unpack

from numpy.typing import ArrayLike

from cuvis.backends.choice import open_backend
from cuvis.errors import CuvisError
from cuvis.pipeline.frame import Frame
from cuvis.pipeline.guard import Guard
from cuvis.pipeline.passes import Passes
from cuvis.pipeline.prepared import PreparedScene
from cuvis.pipeline.settings import RenderOptions, Settings
from cuvis.scene import checks
from cuvis.scene.camera import Camera
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.scene import Scene


class Renderer:
    """A scene that is prepared and uploaded once, to be drawn many times.

    `backend` is "cuda", "cpu", "numpy", "cuda-sim", or "auto" for the first of the first three that works. `threads` is
    how many the "cpu" backend uses; by default, the cores that this process may run on. Threads may share a renderer,
    and take turns.
    """

    def __init__(self, scene: Scene, *, backend: str = "auto", threads: int | None = None) -> None:
        if not isinstance(scene, Scene):
            is_path = isinstance(scene, str | os.PathLike)
            hint = "read a file with cuvis.load" if is_path else "put items in one with Scene([...])"
            raise CuvisError(f"scene must be a cuvis.Scene, not {checks.shown(scene)}; {hint}")
        opened = open_backend(backend, threads)
        self._guard = Guard()
        self._scene = self._guard.run(lambda: PreparedScene(scene, opened, None if threads is None else int(threads)))

    @property
    def backend(self) -> str:
        """The name of the backend in use."""
        return self._scene.backend.name

    def render(
        self,
        camera: Camera,
        *,
        samples: int | None = None,
        time: float = 0,
        seed: int = 0,
        outputs: str | Iterable[str] = ("image",),
        shading: str = "pbr",
        shade_per: str | None = None,
        filter: str = "box",
        exposure: float = 0,
        tone_map: str | None = None,
        background: ArrayLike | None = None,
        style: str = "solid",
        bounding: str = "auto",
        stats: bool = False,
        flow_to: float | None = None,
        flow_camera: Camera | None = None,
        on_device: bool = False,
        progress: Callable[[float], object] | None = None,
    ) -> Frame:
        """Draw one view at `time`. Each name in `outputs` is an attribute of the `Frame`, of shape (H, W, ...).

        - `samples`: 1 to 4096 a pixel; by default 4, or 64 with a lens or a shutter. `seed` picks the noise.
        - `shading`: "pbr", "diffuse" or "unlit". `shade_per`: "pixel" (the default when sharp) or "sample".
        - `filter`: "box", "triangle" or "gaussian". `exposure` is in stops, and `tone_map` may be "neutral".
        - `background`: RGB or RGBA, in place of the scene's.
        - `style`: "solid", "wireframe", "hidden-line" or "haloed". Labels are always those of the solid scene.
        - `bounding`: "auto", "box", "interval", "interleave" or "dual-space". It changes the work, never the result.
        - `stats`: count the work done, into `frame.stats`.
        - `flow_to`, `flow_camera`: the time that flow runs to, and the camera then if it is another one.
        - `on_device`: with "cuda", leave the arrays on the GPU as CuPy arrays.
        - `progress`: called with the share done, which rises to 1. An exception from it stops the frame.
        """
        settings = Settings(locals())
        return self._draw([_camera("camera", camera)], [flow_camera], settings, many=False)

    def render_many(
        self,
        cameras: Iterable[Camera],
        *,
        samples: int | None = None,
        time: float = 0,
        seed: int = 0,
        outputs: str | Iterable[str] = ("image",),
        shading: str = "pbr",
        shade_per: str | None = None,
        filter: str = "box",
        exposure: float = 0,
        tone_map: str | None = None,
        background: ArrayLike | None = None,
        style: str = "solid",
        bounding: str = "auto",
        stats: bool = False,
        flow_to: float | None = None,
        flow_camera: Camera | Iterable[Camera] | None = None,
        on_device: bool = False,
        progress: Callable[[float], object] | None = None,
    ) -> Frame:
        """Draw N cameras of one size. Each output is (N, H, W, ...), and holds what `render` gives for each.

        `flow_camera` may be one camera, or one for each view.
        """
        settings = Settings(locals())
        if not checks.is_list(cameras):
            raise CuvisError(f"cameras must be a list of cameras, not {checks.shown(cameras)}")
        views = [_camera(f"cameras[{index}]", camera) for index, camera in enumerate(cameras)]
        if not views:
            raise CuvisError("cameras is empty")
        for index, camera in enumerate(views):
            _require_size(f"cameras[{index}]", camera, views[0])
        targets = list(flow_camera) if checks.is_list(flow_camera) else [flow_camera] * len(views)
        if len(targets) != len(views):
            raise CuvisError(f"flow_camera must be one camera or {len(views)}, one for each view, not {len(targets)}")
        return self._draw(views, targets, settings, many=True)

    def update(
        self,
        index: int,
        *,
        positions: ArrayLike | Keyframes | None = None,
        transform: ArrayLike | Keyframes | None = None,
        normals: ArrayLike | None = None,
    ) -> None:
        """Change item `index` of `scene.items` in later renders. The scene, and other instances of its mesh, stay.

        `positions` is (V, 3) or `Keyframes` of those, and `transform` is 4x4 or `Keyframes` of those; each replaces the
        item's own, with its animation. `normals` is (V, 3); without it the mesh keeps the normals that it has. With
        "cuda", `positions` and `normals` may be arrays on the GPU.
        """
        self._guard.run(lambda: self._scene.update(index, positions, normals, transform))

    def _draw(self, cameras: list[Camera], flow_cameras: list[Any], settings: Settings, *, many: bool) -> Frame:
        for target in flow_cameras:
            if target is not None:
                _require_size("flow_camera", _camera("flow_camera", target), cameras[0])
        if settings.on_device and self.backend != "cuda":
            raise CuvisError(f"on_device needs the 'cuda' backend, but this renderer uses {self.backend!r}")
        views = list(zip(cameras, flow_cameras, strict=True))
        return self._guard.run(lambda: Passes(self._scene, views, settings).draw(many=many))

    def __repr__(self) -> str:
        return f"<cuvis.Renderer on {self.backend}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Renderer cannot be pickled or copied; send its Scene, and make a Renderer from that")


def render(
    scene: Scene, camera: Camera, *, backend: str = "auto", threads: int | None = None, **options: Unpack[RenderOptions]
) -> Frame:
    """Make a `Renderer` and draw one view. The options are those of `Renderer.render`."""
    return Renderer(scene, backend=backend, threads=threads).render(camera, **options)


def _camera(name: str, value: object) -> Camera:
    if not isinstance(value, Camera):
        hint = "; draw several with render_many" if name == "camera" and isinstance(value, list | tuple) else ""
        raise CuvisError(f"{name} must be a cuvis.Camera, not {checks.shown(value)}{hint}")
    return value


def _require_size(name: str, camera: Camera, first: Camera) -> None:
    if camera.size != first.size:
        raise CuvisError(f"{name} has size {camera.size}, but all cameras of a render must have size {first.size}")
