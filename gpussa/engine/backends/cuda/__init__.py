"""The CUDA back end: one thread a cell."""
