"""The arrays that a render gives back."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from cuvis.errors import CuvisError

if TYPE_CHECKING:
    from pathlib import Path

    import numpy as np
    from numpy.typing import NDArray

# The number of axes that each output has in one view; render_many puts one more in front.
_AXES = {
    "image": 3,
    "color": 3,
    "sharp": 3,
    "depth": 2,
    "instance_id": 2,
    "triangle_id": 2,
    "barycentrics": 3,
    "position": 3,
    "normal": 3,
    "albedo": 3,
    "uv": 3,
    "flow": 3,
    "flow_visible": 2,
}


class Frame:
    """The outputs of one render, each an attribute. Arrays are (height, width, ...), row 0 on top.

    From `render_many` each array has a leading axis, and `frames[i]` is one view. With `on_device=True` they are
    CuPy arrays.
    """

    image: NDArray[np.uint8]
    """(H, W, 4): sRGB with straight alpha."""
    color: NDArray[np.float32]
    """(H, W, 4): linear and premultiplied, before tone mapping."""
    sharp: NDArray[np.uint8]
    """(H, W, 4): `image` through a pinhole, at one instant."""
    depth: NDArray[np.float32]
    """(H, W): distance along the view axis; 0 where nothing is seen."""
    instance_id: NDArray[np.int32]
    """(H, W): the item's `id`, or else its index plus 1; 0 where nothing is seen."""
    triangle_id: NDArray[np.int32]
    """(H, W): row of that mesh's `triangles`; -1 where nothing is seen."""
    barycentrics: NDArray[np.float32]
    """(H, W, 3): perspective-correct weights of the triangle's corners."""
    position: NDArray[np.float32]
    """(H, W, 3): in the world."""
    normal: NDArray[np.float32]
    """(H, W, 3): the unit shading normal, in the world."""
    albedo: NDArray[np.float32]
    """(H, W, 3): linear base colour."""
    uv: NDArray[np.float32]
    """(H, W, 2): the first UV set."""
    flow: NDArray[np.float32]
    """(H, W, 2): pixels right and down that the point moves by `flow_to`."""
    flow_visible: NDArray[np.bool_]
    """(H, W): whether the point is still in view and unhidden at `flow_to`."""
    stats: dict[str, Any] | None
    """Counts of the work done, and `seconds` by stage; None unless rendered with `stats=True`."""

    def __init__(self, arrays: Mapping[str, Any], stats: dict[str, Any] | None = None) -> None:
        self.__dict__.update(arrays)
        self.stats = stats

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs that this frame holds."""
        return tuple(name for name in self.__dict__ if name in _AXES)

    def __getitem__(self, index: int | slice) -> Frame:
        """One view of a frame from `render_many`, or a slice of them. It shares this frame's memory."""
        if isinstance(index, str):
            raise TypeError(f"outputs are attributes: write frame.{index}")
        chosen = range(len(self))[index]
        return Frame({name: getattr(self, name)[chosen if isinstance(chosen, int) else index] for name in self.outputs})

    def __len__(self) -> int:
        count = self._view_count()
        if count is None:
            raise TypeError("only a frame from render_many has views to count or index")
        return count

    def __iter__(self) -> Iterator[Frame]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> bool:
        return True

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        formats: str | Mapping[str, str] | None = None,
        depth_scale: float = 1000,
        preview: bool = False,
    ) -> list[Path]:
        """Write every output and return the paths. If one cannot be written, no file is changed.

        `image`, or else a frame's only output, goes to `path` in the format of its suffix. The others go beside it,
        as in out.sharp.png and out.depth.tiff. Views from `render_many` are numbered: out.000000.png.

        `formats` changes the format of the outputs beside it: one for all that it can hold, as in `"npy"`, or
        by output, as in `{"depth": "png", "flow": "flo"}`. A 16-bit PNG holds depth times `depth_scale`.
        `preview` adds a colour-mapped picture of each label, as in out.depth.preview.png.
        """
        from cuvis.formats.saving import Encoding, save_views

        count = self._view_count()
        views: Iterable[Frame] = [self] if count is None else self
        encoding, main = Encoding.for_path(path, self.outputs, formats, depth_scale, preview)
        return save_views((view._host_arrays() for view in views), path, encoding, main, numbered=count is not None)

    def __repr__(self) -> str:
        if not self.outputs:
            return "<cuvis.Frame with no outputs>"
        count = self._view_count()
        shape = getattr(self, self.outputs[0]).shape
        height, width = shape[:2] if count is None else shape[1:3]
        views = "" if count is None else f"{count} views of "
        return f"<cuvis.Frame {views}{width}x{height}: {', '.join(self.outputs)}>"

    def _repr_png_(self) -> bytes | None:
        """What a notebook shows: the image, or else a preview of the first output; of many views, the first."""
        from cuvis.formats.png import encode_png
        from cuvis.formats.previews import preview

        count = self._view_count()
        if not self.outputs or count == 0:
            return None
        name = "image" if "image" in self.outputs else self.outputs[0]
        return encode_png(preview(name, _on_host(getattr(self if count is None else self[0], name))))

    def _view_count(self) -> int | None:
        for name in self.outputs[:1]:
            shape = getattr(self, name).shape
            if len(shape) > _AXES[name]:
                return int(shape[0])
        return None

    def _host_arrays(self) -> dict[str, NDArray[Any]]:
        if not self.outputs:
            raise CuvisError("this frame has no outputs to save")
        return {name: _on_host(getattr(self, name)) for name in self.outputs}

    if not TYPE_CHECKING:  # so that a type checker still finds mistyped attributes

        def __getattr__(self, name):
            if name in _AXES:
                raise AttributeError(f"this frame has no {name!r}; render it with outputs={(*self.outputs, name)!r}")
            raise AttributeError(f"'Frame' object has no attribute {name!r}", name=name, obj=self)


def _on_host(array: Any) -> NDArray[Any]:
    host: NDArray[Any] = array.get() if hasattr(array, "get") else array
    return host
