"""A batch in this process: one frame is drawn while threads encode and write the ones before it."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor

from cuvis.backends.cpu.machine import usable_cores
from cuvis.batch.recipe import Recipe, Store
from cuvis.batch.takes import Take
from cuvis.pipeline.frame import Frame
from cuvis.pipeline.renderer import Renderer

_MOST_ENCODERS = 16
_QUEUE_BYTES = 2**29


class LocalCrew:
    def __init__(self, recipe: Recipe, backend: str, threads: int | None) -> None:
        self._recipe = recipe
        self._renderer = Renderer(recipe.scene, backend=backend, threads=threads)
        self._encoders = min(threads or usable_cores(), _MOST_ENCODERS)
        self.backend: str = self._renderer.backend

    def work(self, takes: Iterable[Take], store: Store) -> Generator[int, None, None]:
        def finish(frame: Frame, number: int) -> int:
            store(number, self._recipe.encode(frame, number))
            return number

        queue: deque[Future[int]] = deque()
        encoders = ThreadPoolExecutor(self._encoders, "cuvis-encoder")
        try:
            for take in takes:
                frame = self._recipe.render(self._renderer, take)
                queue.append(encoders.submit(finish, frame, take.number))
                frame_bytes = sum(getattr(frame, name).nbytes for name in frame.outputs)
                room = max(1, min(self._encoders + 1, _QUEUE_BYTES // frame_bytes))
                while queue and (len(queue) > room or queue[0].done()):
                    yield queue.popleft().result()
            while queue:
                yield queue.popleft().result()
        finally:
            encoders.shutdown(cancel_futures=True)
