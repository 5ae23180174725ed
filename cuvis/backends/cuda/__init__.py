"""The cuda and cuda-sim backends: the same kernels and the same orchestration, on a GPU or in a simulator."""
