"""Pins what users may rely on. Lines may be added to public_surface.txt; changing or removing one breaks their code.

After an addition, `python tests/test_public_surface.py` writes the file again.
"""

import inspect
from pathlib import Path

import click
import numpy as np
from cuvis.cli import main

import cuvis
import cuvis.lab
from cuvis import options
from cuvis.scene.optics import CameraChanges, CameraOptions

PINNED = Path(__file__).with_name("public_surface.txt")

MADE_BY_CUVIS = {"Camera", "Frame", "Report"}


def one_of_each_class():
    mesh = cuvis.Mesh(np.eye(3), [(0, 1, 2)])
    scene = cuvis.Scene([mesh])
    camera = cuvis.Camera.framing(scene, size=(2, 2))
    renderer = cuvis.Renderer(scene, backend="numpy")
    objects = [
        *(mesh, scene, camera, renderer),
        renderer.render(camera, outputs=options.OUTPUTS, flow_to=1),
        cuvis.rasterize(np.eye(4), [(0, 1, 2)], size=(2, 2), backend="numpy"),
        *(cuvis.Lines(np.eye(3), [(0, 1)]), cuvis.Points(np.eye(3)), cuvis.Instance(mesh, np.eye(4))),
        *(cuvis.Keyframes([0], [1]), cuvis.Material(), cuvis.Texture(np.zeros((1, 1, 3)))),
        *(cuvis.AmbientLight(), cuvis.DirectionalLight((0, 0, 1))),
        *(cuvis.PointLight((0, 0, 0)), cuvis.SpotLight((0, 0, 0), (0, 0, 1))),
    ]
    return {type(each): each for each in objects}


def signature(function):
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([each for each in parameters if each.name != "self"]))


def describe_class(path, kind, example):
    if issubclass(kind, Exception):
        yield f"{path}: a kind of {kind.__base__.__name__}"
        return
    yield path if kind.__name__ in MADE_BY_CUVIS else path + signature(kind)
    names = {*dir(kind), *dir(example), *vars(kind).get("__annotations__", ())} - set(
        dir(list) if issubclass(kind, list) else ()
    )
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        yield f"{path}.{name}{signature(member) if callable(member) else ''}"


def describe_command(path, command):
    yield path
    for parameter in command.params:
        words = [
            "/".join(parameter.opts + parameter.secondary_opts) if isinstance(parameter, click.Option) else "INPUT"
        ]
        if isinstance(parameter, click.Option) and not parameter.is_flag:
            words.append(parameter.make_metavar(click.Context(command)).removesuffix(" RANGE"))
        yield " ".join([path, *words, *["(required)"] * parameter.required])
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from describe_command(f"{path} {name}", command.get_command(context, name))


def surface():
    examples = one_of_each_class()
    for module in (cuvis, cuvis.lab):
        for name in module.__all__:
            path, member = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(member):
                yield from describe_class(path, member, examples.get(member))
            else:
                yield path + signature(member)
    yield from (f"camera option {name}" for name in CameraOptions.__annotations__)
    yield from (
        f"Camera.replace option {name}"
        for name in CameraChanges.__annotations__
        if name not in CameraOptions.__annotations__
    )
    for group, names in vars(options).items():
        if group.isupper() and not group.endswith("_OUTPUTS"):
            yield from (f"one of {group.lower()}: {name}" for name in names)
    stats = examples[cuvis.Renderer].render(examples[cuvis.Camera], stats=True).stats
    yield from (f"key of Frame.stats: {name}" for name in stats)
    yield from describe_command("cuvis", main)


def test_the_public_surface_is_as_pinned():
    pinned, found = set(PINNED.read_text("utf-8").splitlines()), set(surface())
    assert not pinned - found, "these were public, and are changed or gone"
    assert not found - pinned, "these are new: make them private, or pin them for good"


def test_arguments_with_a_default_are_keywords():
    """But for those that are a call's whole subject."""
    loose = {line.partition("(")[0] for line in surface() if "=" in line.partition("(")[2].partition("*")[0]}
    studies = {f"cuvis.lab.{name}" for name in cuvis.lab.__all__ if name.islower()}
    assert loose == studies | {"cuvis.Camera.world_to_camera"}


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in surface()), "utf-8")
