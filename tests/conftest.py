import os
from pathlib import Path

import pytest


def pytest_generate_tests(metafunc):
    """A test that takes `backend` runs on each one, and on `cuda` too where a GPU is present."""
    if "backend" in metafunc.fixturenames:
        from support.backends import BACKENDS

        metafunc.parametrize("backend", BACKENDS)


@pytest.fixture(scope="session")
def models():
    """The folder of public test models, which are not part of the project."""
    folder = os.environ.get("CUVIS_MODELS")
    if not folder:
        pytest.skip("set CUVIS_MODELS to a folder of test models")
    return Path(folder).resolve()
