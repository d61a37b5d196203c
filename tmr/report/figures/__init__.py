"""The figures. `plotting` checks a request, and the module named after its kind draws it."""

# This must be the first to import matplotlib.
import tmr.report.figures.backend  # noqa: F401

# isort: split
from tmr.report.figures.plotting import draw, plot

__all__ = ["draw", "plot"]
