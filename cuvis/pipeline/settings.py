"""The options of a render, checked."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from cuvis import limits, options
from cuvis.errors import CuvisError
from cuvis.scene import checks, color
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles

_MOST_STOPS = 100


class RenderOptions(TypedDict, total=False):
    """The keyword arguments of `Renderer.render`."""

    samples: int | None
    time: float
    seed: int
    outputs: str | Iterable[str]
    shading: str
    shade_per: str | None
    filter: str
    exposure: float
    tone_map: str | None
    background: ArrayLike | None
    style: str
    bounding: str
    stats: bool
    flow_to: float | None
    flow_camera: Camera | None
    on_device: bool
    progress: Callable[[float], object] | None


class Settings:
    """What is the same for every view of a render."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        """`given` has every key of `RenderOptions`."""
        samples, shade_per, tone_map = given["samples"], given["shade_per"], given["tone_map"]
        self.samples = None if samples is None else checks.integer("samples", samples, 1, limits.SAMPLES)
        self.time = checks.number("time", given["time"])
        self.seed = _mixed(checks.integer("seed", given["seed"], -(2**63), 2**64 - 1))
        self.outputs = _output_names(given["outputs"])
        self.shading = checks.choice("shading", given["shading"], options.SHADINGS)
        self.shade_per = None if shade_per is None else checks.choice("shade_per", shade_per, options.SHADE_PER)
        self.filter = checks.choice("filter", given["filter"], options.FILTERS)
        self.exposure = checks.number("exposure", given["exposure"], low=-_MOST_STOPS, high=_MOST_STOPS)
        self.tone_map = None if tone_map is None else checks.choice("tone_map", tone_map, options.TONE_MAPS)
        self.style = checks.choice("style", given["style"], options.STYLES)
        self.bounding = checks.choice("bounding", given["bounding"], options.BOUNDINGS)
        self.stats = checks.flag("stats", given["stats"])
        self.on_device = checks.flag("on_device", given["on_device"])

        background = given["background"]
        self.background = (
            None if background is None else premultiplied(color.rgba("background", background, bright=True))
        )
        self.progress: Callable[[float], object] | None = given["progress"]
        if self.progress is not None and not callable(self.progress):
            raise CuvisError(f"progress must be a function of the share done, not {checks.shown(self.progress)}")

        self.wants_flow = "flow" in self.outputs or "flow_visible" in self.outputs
        if self.wants_flow and given["flow_to"] is None and given["flow_camera"] is None:
            raise CuvisError("flow needs flow_to, the time that it runs to, or a flow_camera")
        self.flow_to = self.time if given["flow_to"] is None else checks.number("flow_to", given["flow_to"])


def premultiplied(rgba: Doubles) -> tuple[float, ...]:
    red, green, blue, alpha = rgba.tolist()
    return red * alpha, green * alpha, blue * alpha, alpha


def _output_names(outputs: object) -> tuple[str, ...]:
    if isinstance(outputs, str):
        outputs = [name.strip() for name in outputs.split(",")]
    if not checks.is_list(outputs):
        raise CuvisError(f'outputs must be names, such as ("image", "depth"), not {checks.shown(outputs)}')
    names = tuple(dict.fromkeys([checks.choice("output", name, options.OUTPUTS) for name in outputs]))
    if not names:
        raise CuvisError(f"outputs is empty; choose from {', '.join(options.OUTPUTS)}")
    return names


def _mixed(seed: int) -> int:
    """32 bits that depend on every bit of the seed."""
    for _ in range(2):
        seed = (seed + 1) * 0xD1342543DE82EF95 % 2**64
        seed ^= seed >> 32
    return seed % 2**32
