"""The numba code. It is written so that every CPU gives the same numbers."""
