"""A workload drawn by Mesa's llvmpipe, through moderngl."""

import os
from typing import Any

import numpy as np

import cuvis
from benchmarks import shaders
from benchmarks.timing import cores
from benchmarks.workloads import FAR, NEAR, Array, Workload, placed_meshes, smooth_normals, world_positions

_MAPS = ("base_color_texture", "metallic_roughness_texture", "normal_texture")
_SRGB8_ALPHA8 = 0x8C43


def _context() -> Any:
    import moderngl

    os.environ.setdefault("EGL_PLATFORM", "surfaceless")
    os.environ.setdefault("LIBGL_ALWAYS_SOFTWARE", "1")
    os.environ.setdefault("LP_NUM_THREADS", str(cores()))
    settings: dict[str, Any] = {"backend": "egl"}
    return moderngl.create_context(standalone=True, **settings)


def _clip_from_world(workload: Workload, eye: Array, on_lens: complex) -> Array:
    """The view from one point of the lens. What lies at the focus distance stays where it is."""
    ahead = np.subtract(workload.target, eye)
    right = np.cross(ahead, (0, 1, 0))
    axes = np.array([right, np.cross(right, ahead), ahead])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    x, y, depth = np.column_stack([axes, -axes @ eye])
    one = np.array([0, 0, 0, 1])
    defocus = depth / workload.focus - one
    zoom_x, zoom_y = 2 * workload.focal_pixels / np.array(workload.size)
    z = ((FAR + NEAR) * depth - 2 * FAR * NEAR * one) / (FAR - NEAR)
    return np.array([zoom_x * (x + on_lens.real * defocus), zoom_y * (y + on_lens.imag * defocus), z, depth])


class Llvmpipe:
    """Multisamples a sharp frame. A blurred one is the mean of a pass for each sample."""

    name = "llvmpipe"

    @staticmethod
    def version() -> str | None:
        try:
            gl = _context()
        except Exception:  # glcontext raises nothing more specific
            return None
        found = f"{gl.info['GL_RENDERER']}, {gl.info['GL_VERSION']}"
        gl.release()
        return found if "llvmpipe" in found else None

    def __init__(self, workload: Workload) -> None:
        self._workload, self._gl = workload, _context()
        gl, size = self._gl, workload.size
        self._programs: dict[tuple[str, str], Any] = {}
        self._textures: dict[tuple[int, str], Any] = {}
        self._batches = [self._batch(mesh, matrix) for mesh, matrix in placed_meshes(workload.scene)]
        self._picture = gl.texture(size, 4)
        self._canvas = self._result = gl.framebuffer([self._picture], gl.depth_renderbuffer(size))
        self._pixels = np.empty((size[1], size[0], 4), np.float32 if workload.blurred else np.uint8)
        if workload.blurred:
            self._result = gl.framebuffer([gl.renderbuffer(size, dtype="f4")])
            self._weigh = gl.vertex_array(self._program(shaders.COVER_VERTEX, shaders.WEIGH_FRAGMENT), [])
            self._weigh.program["weight"].value = 1 / workload.samples
        elif (samples := workload.samples) > 1:
            color, depth = gl.renderbuffer(size, samples=samples), gl.depth_renderbuffer(size, samples=samples)
            self._canvas = gl.framebuffer([color], depth)

    def _program(self, vertex: str, fragment: str) -> Any:
        if (vertex, fragment) not in self._programs:
            self._programs[vertex, fragment] = self._gl.program(f"#version 330\n{vertex}", f"#version 330\n{fragment}")
        return self._programs[vertex, fragment]

    def _texture(self, texture: cuvis.Texture, role: str) -> Any:
        key = id(texture._source), role
        if key not in self._textures:
            encoding = _SRGB8_ALPHA8 if role == "base_color_texture" else None
            made = self._gl.texture(texture.image.shape[1::-1], 4, texture.image.tobytes(), internal_format=encoding)
            made.build_mipmaps()
            self._textures[key] = made
        return self._textures[key]

    def _batch(self, mesh: cuvis.Mesh, matrix: Array) -> tuple[Any, dict[str, Any], list[Any], bool]:
        """A mesh's vertex array, uniforms and textures, and whether its back faces are culled."""
        gl, material, linear = self._gl, mesh.material, matrix[:3, :3]
        normals = smooth_normals(mesh._rest_positions, mesh.triangles) if mesh.normals is None else mesh.normals
        inputs = {"in_position": world_positions(mesh, matrix), "in_normal": normals @ np.linalg.inv(linear)}
        maps = {role: self._texture(texture, role) for role in _MAPS if (texture := getattr(material, role))}
        features = [*maps, "mask"] if material.alpha_mode == "mask" else [*maps]
        if mesh.uvs is not None:
            inputs["in_uv"] = mesh.uvs
        if mesh.tangents is not None:
            inputs["in_tangent"] = np.column_stack([mesh.tangents[:, :3] @ linear.T, mesh.tangents[:, 3]])
            features.append("tangents")
        fragment = shaders.pbr_fragment(features) if self._workload.textured else shaders.MATTE_FRAGMENT
        program = self._program(shaders.MESH_VERTEX, fragment)
        content = [
            (gl.buffer(values.astype("f4").tobytes()), f"{values.shape[1]}f", name)
            for name, values in inputs.items()
            if name in program
        ]
        uniforms = {
            "base_factor": tuple(mesh._base_color),
            "metallic_factor": material.metallic,
            "roughness_factor": material.roughness,
            "normal_scale": material.normal_scale,
            "cutoff": material.alpha_cutoff,
            **{role: unit for unit, role in enumerate(maps)},
        }
        vertices = gl.vertex_array(program, content, gl.buffer(mesh.triangles.tobytes()))
        used = {name: value for name, value in uniforms.items() if name in program}
        return vertices, used, list(maps.values()), not material.double_sided

    def _pass(self, eye: Array, on_lens: complex = 0) -> None:
        gl, matrix = self._gl, _clip_from_world(self._workload, eye, on_lens).astype("f4").tobytes("F")
        for program in self._programs.values():
            if "clip_from_world" in program:
                program["clip_from_world"].write(matrix)
            if "eye" in program:
                program["eye"].value = tuple(eye)
        self._canvas.use()
        self._canvas.clear()
        for vertices, uniforms, textures, culled in self._batches:
            gl.enable_only(gl.DEPTH_TEST | (gl.CULL_FACE if culled else 0))
            for name, value in uniforms.items():
                vertices.program[name].value = value
            for unit, texture in enumerate(textures):
                texture.use(unit)
            vertices.render()

    def _accumulate(self, frame: int) -> None:
        gl, workload = self._gl, self._workload
        shares = (np.arange(workload.samples) + 0.5) / workload.samples
        sunflower = workload.lens_radius * shares**0.5 * np.exp(2.39996j * np.arange(workload.samples))
        self._result.clear()
        for instant, on_lens in zip(np.random.default_rng(0).permutation(shares - 0.5), sunflower, strict=True):
            self._pass(workload.eye_at(frame, instant), on_lens)
            self._result.use()
            self._picture.use()
            gl.enable_only(gl.BLEND)
            gl.blend_func = gl.ONE, gl.ONE
            self._weigh.render(vertices=3)

    def draw(self, frame: int) -> Array:
        if self._workload.blurred:
            self._accumulate(frame)
        else:
            self._pass(self._workload.eye_at(frame))
            if self._canvas is not self._result:
                self._gl.copy_framebuffer(self._result, self._canvas)
        self._result.read_into(self._pixels, components=4, dtype="f4" if self._workload.blurred else "f1")
        return self._pixels[::-1]

    def comparable(self, picture: Array) -> Array:
        """A picture from `draw` as linear, premultiplied RGBA."""
        unit = picture / 255 if picture.dtype == np.uint8 else picture
        if self._workload.textured:
            color = unit[..., :3]
            unit[..., :3] = np.where(color > 0.04045, ((color + 0.055) / 1.055) ** 2.4, color / 12.92)
        return unit

    def close(self) -> None:
        self._gl.release()
