"""Times the cpu backend, alone and beside other renderers. Run `python -m benchmarks --help`."""
