"""All that a process needs to turn a take into the bytes of its files."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from cuvis.batch.folder import file_names
from cuvis.batch.takes import Take
from cuvis.formats.saving import Encoding
from cuvis.pipeline.frame import Frame
from cuvis.pipeline.renderer import Renderer
from cuvis.scene.scene import Scene

Store = Callable[[int, dict[str, bytes]], None]


@dataclass(frozen=True)
class Recipe:
    scene: Scene
    options: dict[str, Any]  # of Renderer.render, the same for every frame
    encoding: Encoding
    folder: Path  # for messages

    def render(self, renderer: Renderer, take: Take) -> Frame:
        outputs = tuple(self.encoding.formats)
        options = self.options
        if "flow" in outputs or "flow_visible" in outputs:
            options = options | {"flow_to": take.next_time, "flow_camera": take.next_camera}
        return renderer.render(take.camera, time=take.time, seed=take.seed, outputs=outputs, **options)

    def encode(self, frame: Frame, number: int) -> dict[str, bytes]:
        arrays = frame._host_arrays()
        names = file_names(self.encoding.parts, number)
        return {part: self.encoding.encode(part, arrays, self.folder / name) for part, name in names.items()}


class Crew(Protocol):
    """Whoever draws the frames: this process, or a cluster."""

    backend: str

    def work(self, takes: Iterable[Take], store: Store) -> Generator[int, None, None]:
        """Draw, encode and store the takes in any order, and yield each one's number once it is stored."""
