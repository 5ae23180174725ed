"""What every backend does."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.job import ClipJob, Form, Job, Records, Resident, Stats

Progress = Callable[[float], None]


class Backend(Protocol):
    """Holds one renderer's geometry and textures, and draws jobs. One thread uses it at a time."""

    name: str
    #: Whether `draw` takes a picture job with `labels`, and sets its triangles up once for both. That job is then
    #: sharp, solid and without blending, and has fewer than kPassSamples samples.
    shares_raster: bool

    def set_form(self, slot: int, form: Form, like: int | None = None) -> None:
        """Fills or replaces a slot. Slots are first filled in order.

        `like` is a filled slot, perhaps this one, with the same triangles and colours: its clusters are used again.
        """

    def set_texture(self, slot: int, record: Records, texels: NDArray[Any]) -> None:
        """Fills the next slot from a TEXTURE of shape (1,) and its (N, 4) texels, which slots may share."""

    def draw(
        self,
        jobs: Sequence[Job],
        outputs: Sequence[str],
        stats: Stats | None = None,
        progress: Progress | None = None,
        *,
        resident: bool = False,
    ) -> dict[str, Resident]:
        """Each output as a fresh (len(jobs), height, width, ...) array: NumPy's, unless it is to stay `resident`.

        The jobs are of one size. For "flow_visible" the backend itself first draws the keys of each job's target.
        """

    def rasterize(self, job: ClipJob, *, resident: bool = False) -> tuple[Resident, Resident, Resident]:
        """Triangle ids and z / w, (H, W, samples, depth_layers), and barycentrics with a last axis of 3."""

    def adopt(self, array: object, dtype: type[np.generic], name: str, *, private: bool = False) -> Resident | None:
        """A caller's device array, without a copy where its layout allows; None for an array on the host.

        One that is to be kept must be `private`: it is then always copied, on the device.
        """


class DeviceBackend(Backend, Protocol):
    """One whose `adopt` may give arrays, and which works on those where they lie."""

    def interpolate(self, attributes: Resident, triangles: Resident, ids: Resident, barycentrics: Resident) -> Resident:
        """`cuvis.interpolate`, for arrays on the host or the device."""

    def box(self, positions: Resident) -> NDArray[np.float64]:
        """The (2, 3) corners around the finite rows of an array that `adopt` gave."""
