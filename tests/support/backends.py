"""The backends that this machine must be able to run."""

import shutil


def has_gpu():
    if not shutil.which("nvidia-smi"):
        return False
    try:
        import cupy
    except ImportError:
        return False
    return cupy.is_available()


# With a compiler at hand a missing native backend is a broken build, so its tests fail and do not skip.
COMPILED = ["cpu", "cuda-sim"] if shutil.which("c++") else []
BACKENDS = ["numpy", *COMPILED, *(["cuda"] if has_gpu() else [])]
