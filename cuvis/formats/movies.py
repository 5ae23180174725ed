"""Animated WebP and GIF, made from pictures on disk."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path

from PIL import Image

from cuvis.errors import CuvisError
from cuvis.formats.pictures import WEBP_SIDE, encode_picture, on_white
from cuvis.formats.staging import write_files

SOURCES = ("png", "jpg", "webp", "tiff")
# The step of each format's clock, and the shortest frame that browsers do not slow down, in milliseconds.
_CLOCKS = {".webp": (1, 11), ".gif": (10, 20)}
_LONGEST_FRAME = 600  # seconds; a GIF holds 655


def check_movie(path: Path, size: tuple[int, int], fps: float) -> None:
    if path.suffix.lower() not in _CLOCKS:
        raise CuvisError(f"cannot write {path}: a movie's name must end in .webp or .gif")
    if path.suffix.lower() == ".webp" and max(size) > WEBP_SIDE:
        raise CuvisError(f"cannot write {path}: WebP holds at most {WEBP_SIDE} pixels a side")
    fastest = 1000 // _CLOCKS[path.suffix.lower()][1]
    if not 1 / _LONGEST_FRAME <= fps <= fastest:
        raise CuvisError(
            f"cannot write {path}: it plays at 1/{_LONGEST_FRAME} to {fastest} frames a second, not {fps:g}"
        )


def write_movie(path: Path, pictures: Sequence[Path], fps: float, progress: Callable[[float], None]) -> None:
    """A movie that loops. WebP keeps transparency, and GIF is laid on white."""
    step = _CLOCKS[path.suffix.lower()][0]
    # Rounding each frame's end, not its length, keeps the clock from drifting.
    ends = [step * round(1000 * index / fps / step) for index in range(len(pictures) + 1)]
    durations = [end - start for start, end in itertools.pairwise(ends)]
    if path.suffix.lower() == ".gif":
        reel = _Reel(pictures, lambda picture: on_white(picture).quantize(), progress)
        data = encode_picture(reel, "GIF", save_all=True, duration=durations, loop=0)
    else:
        reel = _Reel(pictures, lambda picture: picture, progress)
        data = encode_picture(reel, "WEBP", save_all=True, duration=durations, loop=0, quality=90, method=3)
    write_files([(path, data)])


class _Reel(Image.Image):
    """Many files as one picture with frames, which Pillow steps through without holding them all."""

    is_animated = True

    def __init__(
        self, paths: Sequence[Path], prepare: Callable[[Image.Image], Image.Image], progress: Callable[[float], None]
    ) -> None:
        super().__init__()
        self.n_frames = len(paths)
        self._paths, self._prepare, self._progress = paths, prepare, progress
        self._index = -1
        self.seek(0)

    def tell(self) -> int:
        return self._index

    def seek(self, frame: int) -> None:
        if frame >= self.n_frames:
            raise EOFError
        if frame == self._index:
            return
        try:
            with Image.open(self._paths[frame], formats=("PNG", "JPEG", "WEBP", "TIFF")) as file:
                picture = self._prepare(file.convert("RGBA"))
        except (OSError, Image.DecompressionBombError) as error:
            raise CuvisError(f"cannot put {self._paths[frame]} into the movie: {error}") from None
        self.im, self._mode, self._size, self.palette = picture.im, picture.mode, picture.size, picture.palette
        if frame > self._index:
            self._progress(frame / self.n_frames)
        self._index = frame
