"""Experiments on blur and on the classic visibility techniques. Each study is a function that returns a `Report`.

Every study takes `scene` (None for its own), `camera` (None for the scene's first, or else one that frames it),
`size` (width, height; None for the given camera's or 320 x 200), `name` (what the page calls the scene),
`backend`, and `progress` (called with the share done).
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cuvis.lab.report import Report
    from cuvis.lab.studies.blur import blur
    from cuvis.lab.studies.bounds import bounds
    from cuvis.lab.studies.coverage import coverage
    from cuvis.lab.studies.culling import culling
    from cuvis.lab.studies.depth_compression import depth_compression
    from cuvis.lab.studies.depth_precision import depth_precision
    from cuvis.lab.studies.ordering import ordering
    from cuvis.lab.studies.shading import shading
    from cuvis.lab.studies.transparency import transparency

__all__ = [
    "Report",
    "blur",
    "bounds",
    "coverage",
    "culling",
    "depth_compression",
    "depth_precision",
    "ordering",
    "shading",
    "transparency",
]

if not TYPE_CHECKING:
    # Names load on first use, so that listing the studies does not wait for NumPy.

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'cuvis.lab' has no attribute {name!r}")
        return getattr(importlib.import_module(".report" if name == "Report" else f".studies.{name}", __name__), name)

    def __dir__():
        return sorted({*globals(), *__all__})
