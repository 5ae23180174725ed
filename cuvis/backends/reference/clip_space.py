"""The rasterizer alone, for triangles in OpenGL's clip space."""

import numpy as np

from cuvis.backends.job import ClipJob
from cuvis.backends.reference.arrays import Array, chunks
from cuvis.backends.reference.intersect import along_rays, hit_triangle
from cuvis.backends.reference.raster import Keys
from cuvis.backends.reference.samples import Rays, Sampler
from cuvis.backends.reference.scan import scan
from cuvis.backends.reference.setup import set_up
from cuvis.backends.reference.transform import homogeneous


class ClipDrawing:
    def __init__(self, job: ClipJob, exhaustive: bool) -> None:
        self._job, self._exhaustive = job, exhaustive
        self._sampler = Sampler(job)
        self._view = self._sampler.view
        self._vertices = np.ascontiguousarray(job.clip.T)

    def peel(self) -> tuple[Array, Array, Array]:
        """As `Backend.rasterize`."""
        shape = (self._view.height, self._view.width, self._view.samples, self._job.depth_layers)
        ids, depths = np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32)
        barycentrics = np.zeros((*shape, 3), np.float32)
        for window in self._sampler.windows():
            keys = Keys(window)
            for depth_layer in range(self._job.depth_layers):
                self._draw_keys(keys)
                found, found_depths = keys.ids(), keys.depths()
                if (found < 0).all():
                    break
                for index in chunks(np.flatnonzero(found >= 0)):
                    layer, row, column = window.place_of(index)
                    place = (row, column, layer, depth_layer)
                    ids[place], depths[place] = found[index], found_depths[index]
                    barycentrics[place] = self._barycentrics(found[index], layer, row, column).T
                keys = keys.peeled()
        return ids, depths, barycentrics

    def _corners(self, ids: Array, precision: type[np.floating] = np.float64) -> Array:
        return homogeneous(self._view, self._vertices.take(self._job.triangles[ids].T, axis=1).astype(precision))

    def _draw_keys(self, keys: Keys) -> None:
        for ids in chunks(np.arange(len(self._job.triangles))):
            self._draw_batch(keys, ids)

    def _draw_batch(self, keys: Keys, ids: Array) -> None:
        corners, cull, offset = self._corners(ids, np.float32), np.array([self._job.cull]), np.zeros((2, 1), np.float32)
        for outlines in set_up(self._view, corners, lambda index: self._corners(ids[index]), cull, offset):
            for _, _, fragments in scan(self._sampler, keys.window, outlines, self._exhaustive):
                keys.write(fragments, ids[fragments.source])

    def _barycentrics(self, ids: Array, layer: Array, row: Array, column: Array) -> Array:
        # In (x, y, w), a sample's ray leaves the origin.
        position = self._sampler.position(row, column, self._sampler.jitter(layer, row, column))
        rays = Rays(np.zeros_like(position), position, np.zeros(len(ids), np.float32))
        return hit_triangle(along_rays(self._corners(ids)[[0, 1, 3]], rays)).barycentrics
