"""The numba code. Integer arithmetic only, so that every CPU gives the same numbers."""
