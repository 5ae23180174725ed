"""All forms of a renderer, joined so that one gather serves triangles of any items."""

from collections.abc import Sequence

import numpy as np

from cuvis.backends.job import Form
from cuvis.backends.reference.arrays import Array

# The width of each attribute, and its value in a form that lacks it.
_ATTRIBUTES = {
    "positions": (3, 0),
    "normals": (3, 0),
    "uvs": (2, 0),
    "uvs2": (2, 0),
    "tangents": (4, 0),
    "colors": (4, 1),
}


class Geometry:
    def __init__(self, forms: Sequence[Form]) -> None:
        self._forms = list(forms)
        self._first_vertex = np.cumsum([0, *(len(form.positions) for form in forms)])
        self._joined: dict[str, Array] = {}
        self._has = {name: np.array([getattr(form, name) is not None for form in forms], bool) for name in _ATTRIBUTES}
        # The states of a deforming mesh share their triangles.
        distinct = {id(form.triangles): form.triangles for form in forms}
        starts = dict(zip(distinct, np.cumsum([0, *map(len, distinct.values())]), strict=False))
        self._first_triangle = np.array([starts[id(form.triangles)] for form in forms], np.int64)
        self._triangles = np.concatenate([np.zeros((0, 3), np.int32), *distinct.values()]).T.copy()

    def has(self, attribute: str, form: Array) -> Array:
        present: Array = self._has[attribute][form]
        return present

    def at_corners(self, attribute: str, form: Array, row: Array) -> Array:
        """An attribute at the corners of the forms' triangles, (width, 3, n)."""
        if attribute not in self._joined:
            self._joined[attribute] = self._join(attribute)
        vertices = self._triangles.take(self._first_triangle[form] + row, axis=1) + self._first_vertex[form]
        values: Array = self._joined[attribute].take(vertices, axis=1)
        return values

    def _join(self, attribute: str) -> Array:
        width, default = _ATTRIBUTES[attribute]
        joined = np.full((width, self._first_vertex[-1]), default, np.float32)
        for form, first in zip(self._forms, self._first_vertex, strict=False):
            values = getattr(form, attribute)
            if values is not None:
                joined[:, first : first + len(values)] = values.T
        return joined
