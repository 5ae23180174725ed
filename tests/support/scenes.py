"""Generated meshes, cameras and scenes.

`pixel_camera` and `forward_camera` use OpenCV's axes as the world's: x right, y down, z ahead.
"""

import numpy as np

import cuvis

QUAD = np.array([[0, 1, 2], [0, 2, 3]])
QUAD_UVS = np.array([[0, 0], [0, 1], [1, 1], [1, 0]], float)
UNLIT = cuvis.Material(unlit=True)
WHITE = cuvis.Material(base_color=(1, 1, 1), unlit=True)


def pixel_camera(size, **options):
    """Orthographic, so that the world's x and y are pixels from the image's top left corner, and z is depth."""
    x, y = size[0] / 2, size[1] / 2
    return cuvis.Camera.orthographic((x, y, 0), (x, y, 1), size=size, height=size[1], up=(0, -1, 0), **options)


def forward_camera(size, focal, **options):
    """At the origin: a point lands `focal` * (x, y) / z pixels from the image's centre."""
    matrix = [[focal, 0, size[0] / 2 - 0.5], [0, focal, size[1] / 2 - 0.5], [0, 0, 1]]
    return cuvis.Camera.from_opencv(matrix, np.eye(4), size=size, **options)


def pixel_centres(size):
    """x and y, each (H, W), in pixels from the image's centre."""
    return np.meshgrid(np.arange(size[0]) + 0.5 - size[0] / 2, np.arange(size[1]) + 0.5 - size[1] / 2)


def quad(corners, *, uvs=QUAD_UVS, **options):
    """Corners in the order top left, bottom left, bottom right, top right, as seen from the front."""
    return cuvis.Mesh(corners, QUAD, uvs=uvs, **options)


def rectangle(left, top, right, bottom, depth=1, **options):
    """Faces `pixel_camera` and `forward_camera`."""
    corners = [(left, top, depth), (left, bottom, depth), (right, bottom, depth), (right, top, depth)]
    return quad(np.array(corners, float), **options)


def floor(half_size, height=0, **options):
    """A square that faces +Y."""
    s = half_size
    return quad(np.array([(-s, height, -s), (-s, height, s), (s, height, s), (s, height, -s)], float), **options)


def soup(corners, **options):
    """Separate triangles from (T, 3, 3) corners, or from Keyframes of (3 T, 3)."""
    moving = isinstance(corners, cuvis.Keyframes)
    positions = corners if moving else np.reshape(corners, (-1, 3))
    count = corners.values.shape[1] if moving else len(positions)
    return cuvis.Mesh(positions, np.arange(count).reshape(-1, 3), **options)


def grid_triangles(rows, columns, rng=None):
    """For (rows, columns) vertices; with `rng`, each cell's diagonal and each triangle's winding are random."""
    index = np.arange(rows * columns).reshape(rows, columns)
    cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    if rng is None:
        return cells[:, QUAD].reshape(-1, 3)
    cells = np.where(rng.random((len(cells), 1)) < 0.5, cells, np.roll(cells, 1, axis=1))
    return rng.permuted(cells[:, QUAD].reshape(-1, 3), axis=1)


def sphere_arrays(rings=8):
    """Positions, triangles and uvs of a closed unit sphere. Vertices on its seam and poles are equal bit for bit."""
    v, u = np.meshgrid(np.linspace(0, 1, rings + 1), np.linspace(0, 1, 2 * rings + 1), indexing="ij")
    radius, turn = np.sin(np.pi * v) * (v < 1), 2 * np.pi * (u % 1)
    positions = np.stack([radius * np.sin(turn), np.cos(np.pi * v), radius * np.cos(turn)], axis=-1)
    return positions.reshape(-1, 3), grid_triangles(*u.shape), np.stack([u, v], axis=-1).reshape(-1, 2)


def sphere(rings=8, *, smooth=True, **options):
    positions, triangles, uvs = sphere_arrays(rings)
    return cuvis.Mesh(positions, triangles, normals=positions if smooth else None, uvs=uvs, **options)


def placement(move=(0, 0, 0), degrees=0, axis=(0, 1, 0), scale=1):
    """A 4x4 matrix that scales, turns and moves, in that order."""
    skew = np.cross(np.eye(3), np.divide(axis, np.linalg.norm(axis)))
    angle = np.radians(degrees)
    matrix = np.eye(4)
    matrix[:3, :3] = (np.eye(3) + np.sin(angle) * skew + (1 - np.cos(angle)) * skew @ skew) * scale
    matrix[:3, 3] = move
    return matrix


def moving(geometry, start, end):
    """An instance that goes from one matrix at time -0.5 to another at 0.5."""
    return cuvis.Instance(geometry, cuvis.Keyframes([-0.5, 0.5], [start, end]))


def wild_corners(rng, count):
    """(count, 3, 3) around the origin: tiny, plain, huge and sliver triangles, some of which cross any eye plane."""
    centres = rng.normal(size=(count, 1, 3)) * 1.5
    sizes = rng.choice([0.003, 0.05, 0.3, 1, 4], (count, 1, 1), p=[0.1, 0.15, 0.58, 0.15, 0.02])
    corners = centres + rng.normal(size=(count, 3, 3)) * sizes
    slivers = rng.random(count) < 0.25
    reach = rng.choice([1, 10, 1e4], (slivers.sum(), 1))
    corners[slivers, 2] = corners[slivers, 0] + rng.normal(size=(slivers.sum(), 3)) * reach
    corners[slivers, 1] = corners[slivers, 0] + rng.normal(size=(slivers.sum(), 3)) * 0.05
    # One is vast, and far enough away not to hide the rest.
    corners[0] = np.array([(-1, -0.7, 0), (1, -0.7, 0), (0, 1, 0)]) @ placement(0, 20, rng.normal(size=3))[:3, :3]
    corners[0] = corners[0] * rng.choice([10, 1e3, 1e6]) - (0, 0, 6)
    return corners


def wild_scene(seed, *, blurred=True, size=(23, 17)):
    """A scene and a camera that are hard on visibility. Every primitive has a flat colour of its own."""
    rng = np.random.default_rng(seed)

    def colors(count, corners):
        return np.repeat(rng.random((count, 3)), corners, axis=0)

    def pose(reach):
        return placement(rng.normal(size=3) * reach, rng.uniform(-80, 80) * reach, rng.normal(size=3))

    def triangles(count, deforms, reach=np.inf):
        corners = wild_corners(rng, count).reshape(-1, 3).clip(-reach, reach)
        if deforms:
            corners = cuvis.Keyframes([-0.5, 0.1, 0.5], corners + rng.normal(size=(3, *corners.shape)) * 0.4)
        material = cuvis.Material(unlit=True, double_sided=bool(rng.random() < 0.6))
        return soup(corners, colors=colors(count, 3), material=material)

    lines = cuvis.Lines(
        rng.normal(size=(12, 3)) * 3, np.arange(12).reshape(6, 2), width=rng.choice([1, 2.5]), colors=colors(6, 2)
    )
    points = cuvis.Points(rng.normal(size=(8, 3)) * 1.5, size=rng.choice([1, 3]), colors=colors(8, 1))
    mirror = placement(scale=(-1, 1.5, 0.7))
    items = [
        triangles(40, deforms=False),
        triangles(15, deforms=True),
        moving(triangles(15, deforms=False, reach=4), pose(0.2) @ mirror, pose(rng.choice([0.1, 1])) @ mirror),
        moving(lines, pose(0.1), pose(0.3)),
        moving(points, pose(0.1), pose(0.3)),
    ]

    options = {"size": size, "near": rng.choice([1e-3, 0.5, 2]), "far": rng.choice([np.inf, np.inf, 7])}
    eye = np.array([0, 0, rng.choice([1.5, 4])]) + rng.normal(size=3) * 0.3
    target = np.zeros(3)
    if blurred:
        options |= {"shutter": rng.choice([0, 0.2, 1, 1]), "readout": rng.choice([0, 0, 0.6])}
        if rng.random() < 0.5:
            # The camera does not turn, since the arcs of the vast triangles would take very many segments.
            travel = rng.normal(size=3) * 0.7
            eye, target = (cuvis.Keyframes([-0.5, 0.5], [point, point + travel]) for point in (eye, target))
    if seed % 4 == 3:
        return cuvis.Scene(items), cuvis.Camera.orthographic(eye, target, height=6, **options)
    if blurred and (not options["shutter"] or rng.random() < 0.7):
        options |= {"lens_radius": rng.choice([0.02, 0.3, 1.5]), "blades": rng.choice([0, 3, 6])}
    return cuvis.Scene(items), cuvis.Camera.look_at(eye, target, fov=rng.choice([30, 60, 90, 130]), **options)


def showroom(seed=0):
    """Every kind of map, light and alpha on a floor that runs behind `showroom_camera`; some of it moves."""
    rng = np.random.default_rng(seed)

    def texture(low=0, **options):
        return cuvis.Texture(rng.integers(low, 256, (13, 16, 4), dtype=np.uint8), **options)

    bumps = np.dstack([rng.uniform(0.3, 0.7, (8, 8, 2)), np.ones((8, 8))])
    mapped = cuvis.Material(
        metallic=0.8,
        roughness=0.9,
        emissive=(0.2, 0.1, 0.3),
        base_color_texture=texture(),
        metallic_roughness_texture=texture(100, wrap="mirror", uv_set=1),
        normal_texture=bumps,
        occlusion_texture=texture(filter="nearest", mipmap="nearest"),
        emissive_texture=texture(wrap="clamp", mipmap=None, transform=[[1.5, 0.2, -0.1], [-0.3, 2, 0.1]]),
        normal_scale=0.8,
        occlusion_strength=0.7,
    )
    positions, triangles, uvs = sphere_arrays(6)
    tangents = np.column_stack([np.cos(2 * np.pi * uvs[:, 0]), 0 * uvs[:, 0], -np.sin(2 * np.pi * uvs[:, 0])])
    tangents = np.column_stack([tangents, np.ones(len(uvs))])
    ball = cuvis.Mesh(
        positions, triangles, normals=positions, uvs=uvs, uvs2=2 * uvs, tangents=tangents, material=mapped
    )
    wobble = cuvis.Keyframes([-0.5, 0.5], [positions, positions * rng.uniform(0.8, 1.2, 3)])
    glass = cuvis.Material(base_color=(0.9, 0.5, 0.3, 0.6), alpha_mode="blend", roughness=0.4)
    leaf = cuvis.Material(base_color_texture=texture(), alpha_mode="mask")
    items = [
        floor(30, uvs=QUAD_UVS * 9 - 4, material=cuvis.Material(base_color_texture=texture(60), normal_texture=bumps)),
        moving(ball, placement((-1.3, 1, 0)), placement((-0.9, 1.1, 0), 25, (1, 2, 0))),
        cuvis.Instance(sphere(5, smooth=False, material=mapped), placement((1.4, 0.8, -1), scale=(-0.7, 0.8, 1))),
        cuvis.Instance(
            cuvis.Mesh(wobble, triangles, colors=rng.random((len(positions), 4)), material=glass),
            placement((0.4, 0.7, 0.9), scale=0.7),
        ),
        moving(rectangle(-1, 0, 1, 2, 0, material=leaf), placement((1.5, 0, 0.5), 30), placement((1.2, 0, 0.6), 30)),
        cuvis.Lines([(-2, 0.2, 1), (2, 2, 0), (0, 1, 9)], [(0, 1), (1, 2)], width=1.5, colors=rng.random((3, 3))),
        cuvis.Points(rng.uniform(0, 2, (5, 3)), size=2, colors=rng.random((5, 3))),
    ]
    lights = [
        cuvis.AmbientLight(sky=(0.2, 0.25, 0.3), ground=(0.1, 0.08, 0.05)),
        cuvis.DirectionalLight((0.4, -1, -0.5), intensity=1.5),
        cuvis.PointLight((0, 3, 2), color=(1, 0.8, 0.6), intensity=8, range=9),
        cuvis.SpotLight((-3, 4, 1), (0.7, -1, -0.2), intensity=30, inner_cone=15, outer_cone=35),
    ]
    return cuvis.Scene(items, lights=lights, background=(0.1, 0.2, 0.3, 0.5))


def showroom_camera(size=(45, 31), **options):
    return cuvis.Camera.look_at((0.5, 2, 4.5), (0, 0.8, 0), size=size, fov=45, **options)
