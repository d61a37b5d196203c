"""The functions that `import tmr` offers."""

from tmr.api.sweeps import simulate, solve

__all__ = ["simulate", "solve"]
