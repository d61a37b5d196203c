"""Writes the history of a square, a rectangle or a cube's first plane as a GIF."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from tmr.analysis.rows import evenly
from tmr.api.trajectory import first_plane
from tmr.files import replacing

# Sizes in pixels.
_LONGEST_ZOOMED_SIDE = 384
_CAPTION_HEIGHT = 18
_CAPTION_WIDTH = 100

_MOST_FRAMES = 400
_MOST_PIXELS = 10**8  # of all frames together
_FRAME_MILLISECONDS = 80
_LAST_FRAME_MILLISECONDS = 1000

# A cell's value is its index in the palette. The caption has the colour of a one.
_PALETTE = (
    *(0xF4, 0xF4, 0xF4),  # a zero
    *(0x3B, 0x3B, 0x3B),  # a one
    *(0xFF, 0xFF, 0xFF),  # the background
)
_TEXT_COLOUR = 1
_BACKGROUND_COLOUR = 2


def write_animation(history: xr.DataArray, path: Path) -> None:
    """Write a GIF whose frames each say which step they show. A long history is thinned evenly."""
    history, plane_words = first_plane(history)
    height, width = history.shape[1:]
    zoom = max(1, _LONGEST_ZOOMED_SIDE // max(height, width))
    frame_pixels = height * width * zoom**2
    most_frames = min(_MOST_FRAMES, max(2, _MOST_PIXELS // frame_pixels))
    frames = [
        _frame(history.values[time], zoom, f"t = {time}{plane_words}")
        for time in evenly(history.sizes["time"], most_frames)
    ]
    durations = [_FRAME_MILLISECONDS] * len(frames)
    durations[-1] = _LAST_FRAME_MILLISECONDS
    with replacing(path) as draft:
        frames[0].save(
            draft,
            "GIF",
            save_all=True,
            append_images=frames[1:],
            duration=durations,
            loop=0,  # for ever
            optimize=False,
        )


def _frame(cells: Any, zoom: int, caption: str) -> Image.Image:
    """Return an image of the cells, each `zoom` pixels wide, with the caption below."""
    top_row_first = cells[::-1]  # y runs upward
    pixels = top_row_first.repeat(zoom, axis=0).repeat(zoom, axis=1)
    height, width = pixels.shape
    below = (0, _CAPTION_HEIGHT)
    to_the_right = (0, max(0, _CAPTION_WIDTH - width))
    padded = np.pad(pixels, (below, to_the_right), constant_values=_BACKGROUND_COLOUR)
    frame = Image.fromarray(padded)
    frame.putpalette(_PALETTE)
    ImageDraw.Draw(frame).text((2, height + 3), caption, fill=_TEXT_COLOUR)
    return frame
