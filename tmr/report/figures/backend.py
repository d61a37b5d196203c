"""Imports matplotlib, even if MPLBACKEND names a backend that is not installed.

matplotlib would refuse to load. A notebook's kernel sets that variable for every program that it
starts, and our figures need no backend.
"""

import os
import sys
from contextlib import suppress


def _import_matplotlib() -> None:
    """Hide MPLBACKEND during the import, and then choose that backend if it is valid."""
    wanted_backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = wanted_backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = wanted_backend


if "matplotlib" not in sys.modules and os.environ.get("MPLBACKEND"):
    _import_matplotlib()
