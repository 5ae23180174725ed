"""`python -m cuvis`, for where the script is not on the path."""

import runpy

runpy.run_module("cuvis.cli", run_name="__main__")
