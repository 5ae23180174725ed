"""A checked request for a batch, and the run that carries it out."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cuvis
from cuvis import limits
from cuvis.batch.fingerprint import fingerprint
from cuvis.batch.folder import Folder, file_names
from cuvis.batch.local import LocalCrew
from cuvis.batch.manifest import describe_camera
from cuvis.batch.recipe import Crew, Recipe
from cuvis.batch.takes import DEFAULT_FPS, Take, Views
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.formats.saving import Encoding, Formats
from cuvis.formats.staging import check_writable
from cuvis.options import BACKENDS, OUTPUTS
from cuvis.pipeline.renderer import Renderer
from cuvis.pipeline.settings import Settings
from cuvis.pipeline.shots import is_blurred, sample_count
from cuvis.scene import checks
from cuvis.scene.scene import Scene

RENDER_OPTIONS = (
    "samples",
    "shading",
    "shade_per",
    "filter",
    "exposure",
    "tone_map",
    "background",
    "style",
    "bounding",
)


@dataclass(kw_only=True)
class Plan:
    """The arguments of `render_batch`, with its cameras worked out.

    `origin` names the files and flags that the scene was made from, if it was.
    """

    scene: Scene
    folder: Path
    views: Views
    origin: Mapping[str, Any] = field(default_factory=dict)
    time: float = 0
    seed: int = 0
    outputs: Sequence[str] = ("image",)
    formats: Formats = None
    depth_scale: float = 1000
    preview: bool = False
    movie: Path | None = None
    backend: str = "auto"
    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.time = checks.number("time", self.time)
        self.seed = checks.integer("seed", self.seed, 0, 2**32 - 1)
        self.backend = checks.choice("backend", self.backend, BACKENDS)
        if self.threads is not None:
            self.threads = checks.integer("threads", self.threads, 1, limits.THREADS)
        if self.workers is not None:
            self.workers = checks.integer("workers", self.workers, 1, limits.THREADS)
            if self.scheduler is not None:
                raise CuvisError("workers starts a cluster and scheduler joins one; give one of them")
        given = {"time": self.time, "outputs": self.outputs, "flow_to": self.time}
        self._checked = Settings((Renderer.render.__kwdefaults__ or {}) | self.options | given)
        in_order = [name for name in OUTPUTS if name in self._checked.outputs]
        self.encoding = Encoding.choose(in_order, self.formats, self.depth_scale, self.preview)
        if self.movie is not None:
            self._check_movie(self.movie)

    def run(
        self,
        *,
        on_start: Callable[[str, int], None] = lambda backend, missing: None,
        on_frame: Callable[[int, int], None] = lambda done, total: None,
        on_movie: Callable[[float], None] = lambda share: None,
    ) -> int:
        """Draw what the folder lacks, and return how many frames that was."""
        numbers = self.views.numbers
        folder = Folder(self.folder, self.encoding.parts, self._settings())
        with folder.claimed():
            if self.movie is not None:
                check_writable(self.movie)
            if missing := folder.missing(numbers):
                if (began := folder.settings.get("cuvis_version")) != cuvis.__version__:
                    warnings.warn(
                        f"{self.folder} was begun by cuvis {began}; {cuvis.__version__} may draw the rest differently",
                        CuvisWarning,
                        stacklevel=3,
                    )
                least_bytes = min(self.encoding.least_bytes(camera.size) for camera in self.views.sources)
                folder.check_writable(missing[0], least_bytes * len(missing))
                with self._crew(folder.settings["backend"]) as crew:
                    folder.settings["backend"] = crew.backend
                    on_start(crew.backend, len(missing))
                    on_frame(len(numbers) - len(missing), len(numbers))
                    with contextlib.closing(crew.work(map(self._take, missing), folder.store)) as stored:
                        for done, _ in enumerate(stored, start=len(numbers) - len(missing) + 1):
                            on_frame(done, len(numbers))
            folder.complete(map(self._take, numbers))
            if self.movie is not None:
                from cuvis.formats.movies import write_movie

                pictures = [self.folder / file_names(self.encoding.parts, number)["image"] for number in numbers]
                write_movie(self.movie, pictures, self.views.fps or DEFAULT_FPS, on_movie)
        return len(missing)

    def _take(self, number: int) -> Take:
        return self.views.take(number, self.time, self.seed)

    @contextlib.contextmanager
    def _crew(self, backend: str) -> Iterator[Crew]:
        recipe = Recipe(self.scene, self.options, self.encoding, self.folder)
        if self.workers is None and self.scheduler is None:
            self.encoding.check_libraries()
            yield LocalCrew(recipe, backend, self.threads)
            return
        from cuvis.batch.cluster import cluster_crew

        with cluster_crew(recipe, backend, self.threads, self.workers, self.scheduler) as crew:
            yield crew

    def _settings(self) -> dict[str, Any]:
        """All that a frame's bytes depend on. Threads, workers and bounding change only the work."""
        first = self._take(self.views.numbers[0])
        options = {name: getattr(self._checked, name) for name in RENDER_OPTIONS if name != "bounding"}
        options["samples"] = sample_count(self._checked, is_blurred(first.camera))
        return {
            "cuvis_version": cuvis.__version__,
            "backend": self.backend,
            **(self.origin or {"scene_sha256": fingerprint(self.scene)}),
            **self.views.settings,
            "fps": self.views.fps,
            "time": self.time,
            "seed": self.seed,
            "outputs": self.encoding.formats,
            "depth_scale": self.encoding.depth_scale if self.encoding.formats.get("depth") == "png" else None,
            "preview": self.encoding.preview,
            **options,
            "camera": describe_camera(first.camera, first.time),
            "cameras_sha256": fingerprint([list(self.views.sources), list(self.views.names)]),
        }

    def _check_movie(self, path: Path) -> None:
        from cuvis.formats.movies import SOURCES, check_movie

        sizes = {camera.size for camera in self.views.sources}
        if self.encoding.formats.get("image") not in SOURCES:
            raise CuvisError(f"cannot write {path}: a movie needs image among the outputs, as {' or '.join(SOURCES)}")
        if len(sizes) > 1:
            raise CuvisError(f"cannot write {path}: the frames differ in size; give one size (--size) for all")
        check_movie(path, sizes.pop(), self.views.fps or DEFAULT_FPS)


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise CuvisError(f"{name} must be a path, not {checks.shown(value)}")
    return Path(os.path.expanduser(value))
