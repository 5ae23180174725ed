"""Mesa's llvmpipe through moderngl, as an answer from outside. Tests that use it skip where Mesa is missing."""

import os
from contextlib import contextmanager

import numpy as np
import pytest

# OpenGL's rows run upward. Drawing upside down puts row 0 on top, and turns its fill rule into the top-left rule.
_VERTEX_SHADER = """#version 330
in vec4 clip;
in vec2 corner_uv;
out vec2 uv;
void main() {
  uv = corner_uv;
  gl_Position = vec4(clip.x, -clip.y, clip.zw);
}"""
_FRAGMENT_SHADER = """#version 330
uniform sampler2D image;
in vec2 uv;
out vec4 result;
void main() { result = vec4(texture(image, uv).rgb, gl_PrimitiveID); }"""


@contextmanager
def _context():
    moderngl = pytest.importorskip("moderngl")
    os.environ.setdefault("EGL_PLATFORM", "surfaceless")
    try:
        context = moderngl.create_context(standalone=True, backend="egl")
    except Exception as error:  # glcontext raises nothing more specific
        pytest.skip(f"no OpenGL context: {error}")
    try:
        if "llvmpipe" not in context.info["GL_RENDERER"]:
            pytest.skip("OpenGL here is not llvmpipe")
        yield context
    finally:
        context.release()


def draw(clip, triangles, size, *, uvs=None, image=None):
    """Triangle ids, (H, W), and the trilinear, repeating lookup of a float (h, w, 3) image, (H, W, 3)."""
    uvs = np.zeros((len(clip), 2)) if uvs is None else uvs
    image = np.zeros((1, 1, 3)) if image is None else image
    with _context() as gl:
        texture = gl.texture(image.shape[1::-1], 3, image.astype("f4").tobytes(), dtype="f4")
        texture.build_mipmaps()
        texture.use()
        target = gl.framebuffer(gl.texture(size, 4, dtype="f4"), gl.depth_texture(size))
        target.use()
        target.clear(alpha=-1)
        gl.enable(gl.DEPTH_TEST)
        vertices = gl.buffer(np.hstack([clip, uvs])[np.ravel(triangles)].astype("f4").tobytes())
        program = gl.program(vertex_shader=_VERTEX_SHADER, fragment_shader=_FRAGMENT_SHADER)
        gl.vertex_array(program, [(vertices, "4f 2f", "clip", "corner_uv")]).render()
        result = np.frombuffer(target.read(components=4, dtype="f4"), "f4").reshape(size[1], size[0], 4)
    return result[..., 3].astype(np.int32), result[..., :3]


def to_clip(points, eye, target, size, fov, near, far):
    """World points through gluLookAt, with +Y up, and gluPerspective."""
    forward = np.subtract(target, eye) / np.linalg.norm(np.subtract(target, eye))
    right = np.cross(forward, (0, 1, 0))
    right /= np.linalg.norm(right)
    x, y, depth = np.array([right, np.cross(right, forward), forward]) @ (np.asarray(points, float) - eye).T
    zoom = 1 / np.tan(np.radians(fov / 2))
    z = ((far + near) * depth - 2 * far * near) / (far - near)
    return np.column_stack([x * zoom * size[1] / size[0], y * zoom, z, depth])
