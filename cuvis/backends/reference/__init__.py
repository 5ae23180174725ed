"""The NumPy reference: the pipeline written a second time, sharing no code with the kernels.

Arrays hold one element in each place along their LAST axis, so a batch of triangles is (coordinate, corner, n).
Whatever decides visibility is float32 or float64 in the very order that the kernels use; do not regroup it.
"""

from cuvis.backends.reference.backend import ReferenceBackend

__all__ = ["ReferenceBackend"]
