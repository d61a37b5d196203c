"""Imports matplotlib, which refuses to load if MPLBACKEND names a backend that is not installed.

A notebook's kernel sets it for every program that it starts. Our figures need no backend.
"""

import os
import sys
from contextlib import suppress

if "matplotlib" not in sys.modules and os.environ.get("MPLBACKEND"):
    _wanted = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _wanted
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _wanted
