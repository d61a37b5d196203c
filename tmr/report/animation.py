"""The history of a square, a rectangle or a cube's first plane as a GIF."""

from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from tmr.analysis.rows import evenly
from tmr.api.trajectory import first_plane
from tmr.files import replacing

_PIXELS, _CAPTION, _CAPTION_WIDTH = 384, 18, 100
_MOST_FRAMES, _MOST_PIXELS = 400, 10**8
_MILLISECONDS, _PAUSE = 80, 1000
_ZERO, _ONE, _PAPER = range(3)
_PALETTE = [0xF4] * 3 + [0x3B] * 3 + [0xFF] * 3


def write_animation(history: xr.DataArray, path: Path) -> None:
    """A long history is thinned evenly. Each frame says which step it shows."""
    history, plane = first_plane(history)
    height, width = history.shape[1:]
    zoom = max(1, _PIXELS // max(height, width))
    margins = (0, _CAPTION), (0, max(0, _CAPTION_WIDTH - width * zoom))
    count = min(_MOST_FRAMES, max(2, _MOST_PIXELS // (height * width * zoom**2)))
    frames = []
    for time in evenly(history.sizes["time"], count):
        cells = history.values[time, ::-1].repeat(zoom, 0).repeat(zoom, 1)  # y runs upward
        frame = Image.fromarray(np.pad(cells, margins, constant_values=_PAPER))
        frame.putpalette(_PALETTE)
        ImageDraw.Draw(frame).text((2, height * zoom + 3), f"t = {time}{plane}", fill=_ONE)
        frames.append(frame)
    durations = [_MILLISECONDS] * (len(frames) - 1) + [_PAUSE]
    with replacing(path) as draft:
        options = {"duration": durations, "loop": 0, "optimize": False}
        frames[0].save(draft, "GIF", save_all=True, append_images=frames[1:], **options)
