"""The largest input that cuvis accepts. docs/limits.md states the same figures."""

IMAGE_SIDE = 16384
SAMPLES = 4096
APERTURE_BLADES = 64
MESH_TRIANGLES = 2**28
MESH_VERTICES = 2**28
SCENE_TRIANGLES = 2**31 - 2  # each instance counted
TEXTURE_SIDE = 16384
NODE_DEPTH = 1024
DECODED_BYTES = 2**31  # what one file may expand to
FILE_TEXELS = 2**31  # in all the images of one file
FILE_BYTES = 2**32
FILE_ITEMS = 2**20  # meshes and instances in one model file
POLYGON_CORNERS = 2**16  # of one concave polygon
SHAPE_SEGMENTS = 512  # around a shape in a scene file, and points along it
SCENE_FILE_DEPTH = 32  # of groups and included scene files, counted together
SCENE_FILE_ITEMS = 2**17  # that a scene file expands to; a few lines can ask for any number
LAB_IMAGE_SIDE = 4096
LAB_TRIANGLES = 2**24  # each instance counted
LAB_FRAGMENTS = 2**24  # held at once by a technique written in NumPy
BATCH_FRAMES = 10**6  # so that six digits number them all
THREADS = 1024
PEEL_LAYERS = 4096
