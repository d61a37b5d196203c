"""The history of a square as a GIF."""

from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from tmr.files import replacing
from tmr.report.frames import evenly

_PIXELS, _CAPTION = 384, 18
_MOST_FRAMES, _MOST_PIXELS = 400, 10**8
_MILLISECONDS, _PAUSE = 80, 1000
_ZERO, _ONE, _PAPER = range(3)
_PALETTE = [0xF4] * 3 + [0x3B] * 3 + [0xFF] * 3


def write_animation(history: xr.DataArray, path: Path) -> None:
    """A long history is thinned evenly. Each frame says which step it shows."""
    side = history.sizes["x"]
    zoom = max(1, _PIXELS // side)
    count = min(_MOST_FRAMES, max(2, _MOST_PIXELS // (side * zoom) ** 2))
    frames = []
    for time in evenly(history.sizes["time"], count):
        cells = history.values[time, ::-1].repeat(zoom, 0).repeat(zoom, 1)  # y runs upward
        frame = Image.fromarray(np.pad(cells, ((0, _CAPTION), (0, 0)), constant_values=_PAPER))
        frame.putpalette(_PALETTE)
        ImageDraw.Draw(frame).text((2, side * zoom + 3), f"t = {time}", fill=_ONE)
        frames.append(frame)
    durations = [_MILLISECONDS] * (len(frames) - 1) + [_PAUSE]
    with replacing(path) as draft:
        options = {"duration": durations, "loop": 0, "optimize": False}
        frames[0].save(draft, "GIF", save_all=True, append_images=frames[1:], **options)
