"""Writes the history of a square, a rectangle, a cube's first plane or a graph as a GIF."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from tmr.analysis.rows import evenly
from tmr.api.trajectory import edges_of, first_plane
from tmr.errors import InputError
from tmr.files import replacing
from tmr.report.graph_layout import TOO_LARGE, Layout, layout_of

# Sizes in pixels.
_LONGEST_ZOOMED_SIDE = 384
_SIDE_OF_GRAPH = 480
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
    *(0xBB, 0xBB, 0xBB),  # an edge
)
_TEXT_COLOUR = 1
_BACKGROUND_COLOUR = 2
_EDGE_COLOUR = 3


def write_animation(history: xr.DataArray, path: Path) -> None:
    """Write a GIF whose frames each say which step they show. A long history is thinned evenly."""
    frames = _lattice_frames(history) if edges_of(history) is None else _graph_frames(history)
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


def _lattice_frames(history: xr.DataArray) -> list[Image.Image]:
    history, plane_words = first_plane(history)
    height, width = history.shape[1:]
    zoom = max(1, _LONGEST_ZOOMED_SIDE // max(height, width))
    frame_pixels = height * width * zoom**2
    most_frames = min(_MOST_FRAMES, max(2, _MOST_PIXELS // frame_pixels))
    return [
        _frame(history.values[time], zoom, f"t = {time}{plane_words}")
        for time in evenly(history.sizes["time"], most_frames)
    ]


def _graph_frames(history: xr.DataArray) -> list[Image.Image]:
    layout = layout_of(history)
    if layout is None:
        raise InputError(f"--output: {TOO_LARGE}. A .png or .pdf has its space-time diagram")
    edges = _image_of_edges(layout)
    centres = _in_pixels(layout.nodes, layout)
    radius = layout.radius * _pixels_per_unit(layout)
    frames = []
    for time in evenly(history.sizes["time"], _MOST_FRAMES):
        frame = edges.copy()
        pen = ImageDraw.Draw(frame)
        for centre, state in zip(centres, history.values[time].tolist(), strict=True):
            pen.circle(centre, radius, fill=state, outline=_TEXT_COLOUR)
        pen.text((2, _SIDE_OF_GRAPH + 3), f"t = {time}", fill=_TEXT_COLOUR)
        frames.append(frame)
    return frames


def _image_of_edges(layout: Layout) -> Image.Image:
    """Return what all frames of a graph have in common."""
    size = (_SIDE_OF_GRAPH, _SIDE_OF_GRAPH + _CAPTION_HEIGHT)
    image = Image.new("P", size, _BACKGROUND_COLOUR)
    image.putpalette(_PALETTE)
    pen = ImageDraw.Draw(image)
    for line in layout.lines:
        pen.line(_in_pixels(line, layout), fill=_EDGE_COLOUR)
    return image


def _pixels_per_unit(layout: Layout) -> float:
    return _SIDE_OF_GRAPH / 2 / (1 + 2 * layout.radius)


def _in_pixels(positions: Any, layout: Layout) -> list[tuple[float, float]]:
    """Return the column and the row of each position. Rows run downward, and y upward."""
    middle = _SIDE_OF_GRAPH / 2
    offsets = positions * _pixels_per_unit(layout)
    return [(middle + offset.real, middle - offset.imag) for offset in offsets.tolist()]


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
