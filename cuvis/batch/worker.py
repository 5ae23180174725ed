"""What runs on each Dask worker. It sends files back as bytes, so it needs neither the input nor the folder."""

import os
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from distributed import WorkerPlugin, get_worker

from cuvis.batch.recipe import Recipe
from cuvis.batch.takes import Take
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.pipeline.renderer import Renderer

# Warnings are caught for the whole process, and a renderer uses every core anyway, so tasks take turns.
_TURN = threading.Lock()


class Workshop(WorkerPlugin):
    """Holds a batch's scene on a worker. As a plugin it also reaches workers that join or restart later."""

    def __init__(self, recipe: Recipe, threads: int | None, gpus: Sequence[str]) -> None:
        self.recipe = recipe
        self._threads = threads
        self._gpus = gpus
        self._renderer: Renderer | None = None

    def setup(self, worker: Any) -> None:
        if self._gpus:  # only on a local cluster, whose workers are named 0, 1, 2 and have not started CUDA yet
            os.environ["CUDA_VISIBLE_DEVICES"] = self._gpus[worker.name % len(self._gpus)]

    def renderer(self, backend: str) -> Renderer:
        if self._renderer is None or backend not in ("auto", self._renderer.backend):
            self._renderer = Renderer(self.recipe.scene, backend=backend, threads=self._threads)
        return self._renderer


class Delivery(NamedTuple):
    backend: str
    frames: dict[int, dict[str, bytes]]
    warnings: list[str]
    error: str | None  # sent back and not raised, or else the worker would log a traceback


def draw(workshop_name: str, backend: str, takes: Sequence[Take]) -> Delivery:
    workshop = get_worker().plugins[workshop_name]
    assert isinstance(workshop, Workshop)
    frames, failure = {}, None
    with _TURN, warnings.catch_warnings(record=True, action="always", category=CuvisWarning) as caught:
        try:
            renderer = workshop.renderer(backend)
            backend = renderer.backend
            for take in takes:
                frames[take.number] = workshop.recipe.encode(workshop.recipe.render(renderer, take), take.number)
        except CuvisError as error:
            failure = str(error)
        except MemoryError:
            failure = "a worker ran out of memory; use fewer workers, a smaller size or fewer outputs"
    said = [str(warning.message) for warning in caught if issubclass(warning.category, CuvisWarning)]
    return Delivery(backend, frames, said, failure)
