"""Read a `trimesh.Trimesh` through its attributes, so that trimesh is not a dependency."""

from typing import Any

import numpy as np

from cuvis.errors import CuvisError
from cuvis.scene.material import Material


def mesh_arguments(mesh: Any, smooth: bool | None, material: Material | None) -> dict[str, Any]:
    """The arguments of `Mesh` that draw this trimesh."""
    if not (hasattr(mesh, "vertices") and hasattr(mesh, "faces") and hasattr(mesh, "visual")):
        raise CuvisError(
            f"from_trimesh takes a trimesh.Trimesh, not a {type(mesh).__name__}; "
            "for a trimesh.Scene, convert each mesh of its dump()"
        )
    visual, triangles = mesh.visual, np.asarray(mesh.faces)
    kind = getattr(visual, "kind", None)
    per_vertex = {"positions": np.asarray(mesh.vertices)}
    if smooth or (smooth is None and "vertex_normals" in getattr(mesh, "_cache", ())):
        per_vertex["normals"] = np.asarray(mesh.vertex_normals)
    if kind == "vertex":
        per_vertex["colors"] = np.asarray(visual.vertex_colors)
    elif kind == "face":  # each face needs corners of its own
        per_vertex = {key: values[triangles.ravel()] for key, values in per_vertex.items()}
        per_vertex["colors"] = np.repeat(np.asarray(visual.face_colors), 3, axis=0)
        triangles = np.arange(triangles.size).reshape(-1, 3)
    elif kind == "texture":
        if visual.uv is not None:  # trimesh counts v from the bottom
            per_vertex["uvs"] = np.asarray(visual.uv)[:, :2] * (1, -1) + (0, 1)
        if "color" in visual.vertex_attributes:  # glTF's COLOR_0, which is linear in any type
            colors = np.asarray(visual.vertex_attributes["color"])
            per_vertex["colors"] = colors / np.iinfo(colors.dtype).max if colors.dtype.kind == "u" else colors
        material = material or _material(visual.material)
    return {**per_vertex, "triangles": triangles, "material": material}


def _material(source: Any) -> Material:
    if not hasattr(source, "baseColorFactor"):
        image = getattr(source, "image", None)
        # trimesh gives a textured material a dark grey diffuse colour that nobody chose.
        return Material(
            base_color=getattr(source, "diffuse", None) if image is None else None, base_color_texture=image
        )

    def given(name: str, default: Any) -> Any:
        value = getattr(source, name, None)
        return default if value is None else value

    return Material(
        base_color=np.asarray(given("baseColorFactor", (255, 255, 255, 255))) / 255,  # bytes, yet linear
        metallic=given("metallicFactor", 1),
        roughness=given("roughnessFactor", 1),
        emissive=given("emissiveFactor", (0, 0, 0)),
        alpha_mode=given("alphaMode", "opaque").lower(),
        alpha_cutoff=given("alphaCutoff", 0.5),
        double_sided=given("doubleSided", False),
        base_color_texture=source.baseColorTexture,
        metallic_roughness_texture=source.metallicRoughnessTexture,
        normal_texture=source.normalTexture,
        occlusion_texture=source.occlusionTexture,
        emissive_texture=source.emissiveTexture,
        name=source.name,
    )
