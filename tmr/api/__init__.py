"""The functions that `import tmr` offers."""

from tmr.api.runs import classify, starts
from tmr.api.searches import search
from tmr.api.sweeps import simulate, solve

__all__ = ["classify", "search", "simulate", "solve", "starts"]
