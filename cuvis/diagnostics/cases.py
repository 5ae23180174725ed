"""Small generated scenes that between them use every feature of the kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.pipeline.hits import interpolate, peel, rasterize
from cuvis.pipeline.renderer import Renderer
from cuvis.scene.camera import Camera
from cuvis.scene.geometry import Lines, Mesh, Points
from cuvis.scene.instance import Instance
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.lights import AmbientLight, DirectionalLight, PointLight, SpotLight
from cuvis.scene.material import Material, Texture
from cuvis.scene.rotations import compose_trs, quaternion_from_axis_angle
from cuvis.scene.scene import Scene

Arrays = dict[str, NDArray[Any]]

_SIZE = (123, 77)  # no multiple of any tile
_LABELS = (
    *("depth", "instance_id", "triangle_id", "barycentrics", "position"),
    *("normal", "albedo", "uv", "flow", "flow_visible"),
)
_BLUR: dict[str, Any] = {"shutter": 0.3, "lens_radius": 0.12}


@dataclass(frozen=True)
class Case:
    name: str
    draw: Callable[[str], Arrays]  # on the backend of that name
    highlights: bool = False  # whether it has PBR highlights, in which backends may differ by 1%


def _place(x: float, y: float, z: float, turn: float = 0, scale: Sequence[float] = (1, 1, 1)) -> NDArray[np.float64]:
    return compose_trs((x, y, z), quaternion_from_axis_angle((0, 1, 0), turn), scale)


def _ring(around: int, **options: Any) -> Mesh:
    """A torus, which hides parts of itself from any side."""
    u, v = np.meshgrid(np.linspace(0, 1, around + 1), np.linspace(0, 1, around // 2 + 1))
    sweep, tube = 2 * np.pi * u.ravel(), 2 * np.pi * v.ravel()
    outward = np.stack([np.cos(sweep), np.sin(sweep), 0 * sweep], axis=1)
    normals = outward * np.cos(tube)[:, None] + np.outer(np.sin(tube), (0, 0, 1))
    corner = np.arange(u.size).reshape(u.shape)[:-1, :-1].reshape(-1, 1)
    triangles = (corner + np.array([0, 1, around + 2, 0, around + 2, around + 1])).reshape(-1, 3)
    uvs = np.stack([3 * u.ravel() - 1, 2 * v.ravel()], axis=1)
    colors = 0.6 + 0.4 * outward
    return Mesh(0.6 * outward + 0.25 * normals, triangles, normals=normals, uvs=uvs, colors=colors, **options)


def _square(material: Material | None = None, repeats: float = 1) -> Mesh:
    corners = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)], np.float32)
    return Mesh(corners, [(0, 1, 2), (0, 2, 3)], uvs=corners[:, :2] * repeats, material=material)


def _floor(material: Material | None = None) -> Instance:
    """Runs behind the camera and far past the guard band."""
    lying = np.array([(1e3, 0, 0, 0), (0, 0, 1, -0.9), (0, -1e3, 0, 0), (0, 0, 0, 1)])
    return Instance(_square(material, repeats=500), lying)


def _noise(seed: int) -> NDArray[np.uint8]:
    return np.random.default_rng(seed).integers(0, 256, (24, 40, 4), dtype=np.uint8)


def _rings(material: Material | None = None) -> list[Any]:
    """Triangles from under a pixel to wider than the view; a mirrored instance; moving instances and vertices."""
    fine, coarse = _ring(72, material=material), _ring(8, material=material)
    start = coarse._rest_positions + np.array([0.2, 0.1, -1.2])
    swelling = Mesh(Keyframes([-1, 0.05, 1], [start, 1.3 * start, start]), coarse.triangles, material=material)
    rolling = Keyframes([-0.2, 0.2], [_place(-1.1, 0, 0.3, -50), _place(-0.7, 0.1, 0.3, 60)])
    mirrored = Instance(fine, _place(1.1, 0, 0, 30, (-1, 0.8, 1.5)), id=40)
    return [_floor(material), Instance(_ring(32, material=material), rolling), mirrored, swelling]


def _plain() -> Scene:
    return Scene(_rings(Material(double_sided=False)), background=(0.1, 0.2, 0.3, 0.5))


def _textured() -> Scene:
    maps = Material(
        base_color_texture=Texture(_noise(1), wrap=("repeat", "mirror")),
        metallic_roughness_texture=Texture(_noise(2), wrap="clamp", mipmap="nearest"),
        normal_texture=_noise(3) // 4 + np.array([96, 96, 190, 0], np.uint8),
        occlusion_texture=Texture(_noise(4), filter="nearest", mipmap=None),
        emissive_texture=_noise(5).astype(np.float32) / 255,
        emissive=(0.2, 0.1, 0),
        metallic=0.7,
        roughness=0.9,
    )
    return Scene(_rings(maps))


def _lit() -> Scene:
    lights = [
        DirectionalLight((-1, -2, -1), intensity=1.5, shadows=True),
        SpotLight((-2, 3, 2), (2, -3, -2), intensity=30, color=(1, 0.6, 0.3), outer_cone=25, shadows=True),
        PointLight((1, 0, 1.5), intensity=2, range=4),
        AmbientLight(),
    ]
    return Scene(_rings(Material(roughness=0.4)), lights=lights)


def _masked() -> Scene:
    leaf = Material(base_color_texture=_noise(6)[:6, :6], alpha_mode="mask")
    return Scene([*_rings(leaf)[1:], Instance(_square(leaf), _place(0, 0, 1, 20)), _floor()])


def _translucent() -> Scene:
    def glass(*color: float) -> Material:
        return Material(base_color=color, alpha_mode="blend")

    panes = [Instance(_square(glass(0.2 * i, 0.5, 0.2, 0.15 * i)), _place(0, 0, 0.5, 35 * i)) for i in range(1, 5)]
    return Scene([*panes, *_rings(glass(1, 1, 1, 0.4))[1:], _floor()])


def _strokes() -> Scene:
    places = np.random.default_rng(7).uniform(-1.5, 1.5, (60, 3))
    lines = Lines(places, np.arange(40).reshape(-1, 2), width=2.5, colors=(places + 1.5) / 3)
    drifting = Keyframes([-1, 1], [_place(-1, 0, 0), _place(1, 0, 0)])
    return Scene([lines, Lines(places, [(40, 41), (42, 43)]), Instance(Points(places, size=4), drifting), _ring(16)])


def _crowd() -> Scene:
    """Enough clusters for every wave, and many blocks that race for each sample."""
    ring, places = _ring(72), np.random.default_rng(9).uniform(-0.4, 0.4, (52, 3))
    return Scene([Instance(ring, _place(x, y, z, 400 * z)) for x, y, z in places])


def _camera(**options: Any) -> Camera:
    eye = Keyframes([-1, 1], [(0.2, 0.9, 4), (0.6, 1.1, 4)])
    return Camera.look_at(eye, (0, 0, 0), size=options.pop("size", _SIZE), **options)


def _picture(name: str, scene: Callable[[], Scene], camera: Camera, **options: Any) -> Case:
    options = {"outputs": ("image", "color", "depth", "triangle_id", "instance_id"), "shading": "diffuse", **options}

    def draw(backend: str) -> Arrays:
        frame = Renderer(scene(), backend=backend).render(camera, **options)
        return {output: getattr(frame, output) for output in options["outputs"]}

    return Case(name, draw, highlights=options["shading"] == "pbr")


def _many_views(backend: str) -> Arrays:
    renderer = Renderer(_plain(), backend=backend)
    renderer.update(2, positions=_ring(72)._rest_positions * 0.7, transform=_place(0.5, 0.5, 1))
    cameras = [Camera.look_at((x, 1, 3), (0, 0, 0), size=(40, 30)) for x in range(-3, 4)]
    frames = renderer.render_many(cameras, outputs=("color", "depth"), shading="diffuse")
    return {"color": frames.color, "depth": frames.depth}


def _soup(name: str, find_hits: Callable[..., Any], **options: Any) -> Case:
    def draw(backend: str) -> Arrays:
        random = np.random.default_rng(8)
        clip = random.uniform(-1, 1, (400, 1, 4)) + random.normal(size=(400, 3, 4)) * random.random((400, 1, 1)) ** 6
        clip = (clip + np.array([0, 0, 0, 1.3])).reshape(-1, 4).astype(np.float32)
        clip[[5, 50]] = np.nan, np.inf, 0, 1
        triangles = np.arange(len(clip)).reshape(-1, 3)
        hits = find_hits(clip, triangles, size=_SIZE, backend=backend, **options)
        values = interpolate(random.random((len(clip), 3)), triangles, hits)
        return {
            "triangle_id": hits.triangle_id,
            "depth": hits.depth,
            "barycentrics": hits.barycentrics,
            "values": values,
        }

    return Case(name, draw)


def all_cases() -> list[Case]:
    sharp, blurred, rolling = _camera(), _camera(**_BLUR), _camera(readout=0.4, shutter=0.05)
    skewed = [(90, 4, 60), (0, 95, 35), (0, 0, 1)]
    pose = sharp.world_to_camera(0)
    labels: dict[str, Any] = {"outputs": _LABELS, "flow_to": 0.1}
    return [
        _soup("rasterize", rasterize),
        _soup("rasterize, 4 samples, culled", rasterize, samples=4, cull="back"),
        _soup("peel", peel, samples=2, layers=3),
        *(_picture(f"sharp, samples={count}", _plain, sharp, samples=count) for count in (1, 4, 7, 16)),
        _picture("near and far planes", _plain, _camera(near=3.8, far=5.2)),
        _picture("OpenCV camera", _plain, Camera.from_opencv(skewed, pose, size=_SIZE), shading="unlit"),
        _picture("orthographic", _plain, Camera.orthographic((1, 2, 4), (0, 0, 0), size=_SIZE, height=3, shutter=0.2)),
        _picture("motion blur", _plain, _camera(shutter=0.4), samples=8),
        _picture("bladed lens", _plain, _camera(lens_radius=0.3, blades=5, focus_distance=3), samples=8),
        _picture("rolling shutter", _plain, rolling, samples=8, outputs=("color", "sharp", "depth", "triangle_id")),
        _picture("several passes", _plain, _camera(size=(45, 31), **_BLUR), samples=40, seed=5),
        _picture("blurred, shaded per pixel", _plain, blurred, samples=8, shade_per="pixel"),
        *(
            _picture(f"{bounding} bounds", _plain, _camera(size=(70, 45), **_BLUR), samples=4, bounding=bounding)
            for bounding in ("box", "interval", "interleave", "dual-space")
        ),
        _picture("triangle filter", _plain, sharp, filter="triangle", shade_per="sample"),
        _picture("Gaussian filter, blurred", _plain, _camera(size=(70, 45), **_BLUR), samples=20, filter="gaussian"),
        _picture("textures, PBR", _textured, sharp, shading="pbr", exposure=1, tone_map="neutral"),
        _picture("textures, blurred", _textured, blurred, samples=4),
        _picture("lights and shadows", _lit, sharp, shading="pbr"),
        _picture("shadows, blurred", _lit, blurred, samples=4),
        _picture("alpha mask", _masked, sharp),
        _picture("alpha mask, blurred", _masked, blurred, samples=4),
        _picture("blending", _translucent, sharp),
        _picture("blending, blurred", _translucent, blurred, samples=3),
        _picture("lines and points", _strokes, sharp),
        _picture("lines and points, blurred", _strokes, blurred, samples=4),
        _picture("dense crowd", _crowd, _camera(size=(45, 31)), samples=2, outputs=("color", "triangle_id")),
        *(_picture(style, _plain, sharp, style=style) for style in ("wireframe", "hidden-line", "haloed")),
        _picture("labels", _textured, sharp, **labels),
        _picture("labels, rolling shutter", _masked, rolling, **labels),
        Case("many views, after an update", _many_views),
    ]
