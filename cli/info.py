"""`cuvis info`: what a file holds."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

import cuvis

from . import console, flags
from .inputs import load_input

if TYPE_CHECKING:
    from cuvis.scene.contents import Item
    from cuvis.scene.scene import Scene

_JSON_VERSION = 1
_ITEMS_SHOWN = 20


@click.command(
    cls=flags.SectionedCommand,
    epilog="""\b
Examples:
  cuvis info model.glb
  cuvis info propeller --json
""",
)
@flags.input_argument()
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every item.")
@flags.LOADING
def info(source: str, as_json: bool, **values: Any) -> None:
    """Show what INPUT holds: a model, a scene file or an example's name."""
    facts = _facts(load_input(source, **flags.LOADING.given(values)))
    if as_json:
        click.echo(json.dumps({"version": _JSON_VERSION, "input": source, **facts}, indent=2))
        return
    console.print_table([("input", source), *_summary(facts)])
    if items := facts["items"]:
        click.echo()
        rows = [
            (item["instance_id"], item["kind"], item["count"], item["name"] or "", item["material"] or "")
            for item in items[:_ITEMS_SHOWN]
        ]
        console.print_table([("id", "kind", "count", "name", "material"), *rows], align="><>")
        if len(items) > _ITEMS_SHOWN:
            click.echo(f"and {len(items) - _ITEMS_SHOWN} more, which --json lists")


def _facts(scene: Scene) -> dict[str, Any]:
    from cuvis.batch.manifest import describe_camera
    from cuvis.scene.material import TEXTURE_SLOTS

    items = [_item(item, index) for index, item in enumerate(scene.items)]
    geometries = [item.mesh if isinstance(item, cuvis.Instance) else item for item in scene.items]
    materials = {mesh.material for mesh in geometries if isinstance(mesh, cuvis.Mesh)}
    textures = (getattr(material, slot) for material in materials for slot in TEXTURE_SLOTS)
    tracks = [item._track for item in scene.items if isinstance(item, cuvis.Instance)]
    tracks += [camera._track for camera in scene.cameras] + [light._track for light in scene.lights or ()]
    motions = [
        motion for motion in (*tracks, *(geometry._deformation for geometry in geometries)) if motion is not None
    ]
    ends = [float(motion.knots[end]) for motion in motions if len(motion.knots) for end in (0, -1)]
    return {
        "triangles": scene.triangle_count,
        "segments": sum(item["count"] for item in items if item["kind"] == "lines"),
        "points": sum(item["count"] for item in items if item["kind"] == "points"),
        "vertices": sum(len(geometry._rest_positions) for geometry in geometries),
        "materials": len(materials),
        "textures": len({id(texture._source) for texture in textures if texture}),
        "bounds": scene.bounds.tolist(),
        "moves": bool(motions),
        "keyframe_times": [min(ends), max(ends)] if ends else None,
        "animations": list(scene.animations),
        "lights": None if scene.lights is None else [_light_kind(light) for light in scene.lights],
        "cameras": [describe_camera(camera, 0) for camera in scene.cameras],
        "items": items,
    }


def _item(item: Item, index: int) -> dict[str, Any]:
    geometry = item.mesh if isinstance(item, cuvis.Instance) else item
    own_id = item.id if isinstance(item, cuvis.Instance) else None
    return {
        "instance_id": index + 1 if own_id is None else own_id,
        "name": item.name or geometry.name,
        "kind": type(geometry).__name__.lower(),
        "count": len(geometry._rest_positions if geometry._indices is None else geometry._indices),
        "material": geometry.material.name if isinstance(geometry, cuvis.Mesh) else None,
    }


def _light_kind(light: object) -> str:
    return type(light).__name__.removesuffix("Light").lower()


def _summary(facts: dict[str, Any]) -> Iterator[tuple[str, object]]:
    yield "triangles", facts["triangles"]
    yield from ((name, facts[name]) for name in ("segments", "points") if facts[name])
    yield "vertices", facts["vertices"]
    yield "items", len(facts["items"])
    yield from ((name, facts[name]) for name in ("materials", "textures"))
    low, high = facts["bounds"]
    yield "bounds", f"{_vector(low)} to {_vector(high)}"
    yield "extent", _vector(end - start for start, end in zip(low, high, strict=True))
    keys = facts["keyframe_times"]
    yield (
        "motion",
        f"keyframes from {keys[0]:.4g} to {keys[1]:.4g} s" if keys else "steady" if facts["moves"] else "none",
    )
    yield from ((f"animation {index}", name) for index, name in enumerate(facts["animations"]))
    kinds = facts["lights"]
    counted = ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds or ()))
    yield "lights", "none of its own, so a neutral rig" if kinds is None else counted or "none"
    for index, camera in enumerate(facts["cameras"]):
        settings = ("fov", "height", "lens_radius", "shutter", "readout")
        said = "".join(f", {name.replace('_', ' ')} {camera[name]:.4g}" for name in settings if camera[name])
        yield f"camera {index}", f"{camera['size'][0]}x{camera['size'][1]}, eye {_vector(camera['eye'])}{said}"
    if not facts["cameras"]:
        yield "cameras", "none, so the scene is framed"


def _vector(values: Iterable[float]) -> str:
    """As a flag takes it, with the digits that map coordinates need."""
    return ",".join(f"{value:.2f}" if 1e3 <= math.fabs(value) < 1e12 else f"{value:.5g}" for value in values)
