"""The one style of all figures, which no matplotlibrc changes."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axis import Axis, XAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from tmr.files import replacing

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#777777",
)
MARKERS = "os^Dv<>PX*ph"
FONT_SIZE = 9.0
# Like a heavier line of the grid, so that it does not pass for a curve.
ZERO_LINE: Any = {"color": "#bbbbbb", "linewidth": 0.8, "zorder": 0.8, "gid": "zero"}

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NOT_STYLE = ("backend", "backend_fallback", "interactive")
_DEFAULTS = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key not in _NOT_STYLE}
_STYLE: Any = _DEFAULTS | {
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # or each drawing measures the axes again, to find a place for it
    "figure.labelsize": "medium",
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "axes.axisbelow": True,
    "hatch.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def smaller(font_size: float) -> float:
    """For the title and the legend."""
    return font_size - 1


@contextmanager
def styled(font_size: float = FONT_SIZE) -> Iterator[None]:
    sizes = {
        "font.size": font_size,
        "legend.fontsize": smaller(font_size),
        "figure.titlesize": smaller(font_size),
        "savefig.dpi": 200 if font_size == FONT_SIZE else 300,
    }
    with mpl.rc_context(_STYLE | sizes), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # in a user's names
        yield


class StyledFigure(Figure):
    """A figure that keeps its style when it is saved, and shows in a notebook without pyplot."""

    font_size = FONT_SIZE

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled(self.font_size):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=120)
        return image.getvalue()


def save(figure: Figure, *paths: Path) -> None:
    """Lays the figure out once and for all. `savefig` would do so for each file, and draw twice."""
    with styled(getattr(figure, "font_size", FONT_SIZE)):
        if engine := figure.get_layout_engine():
            figure.set_dpi(mpl.rcParams["savefig.dpi"])  # the PNG then finds its text measured
            FigureCanvasAgg(figure)
            engine.execute(figure)
            figure.set_layout_engine(None)
        for path in paths:
            kind = path.suffix[1:].lower()
            undated = {"CreationDate": None} if kind == "pdf" else None
            with replacing(path) as draft:
                Figure.savefig(figure, draft, format=kind, metadata=undated)


def look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def label_log_axis(axis: Axis) -> None:
    """Without mathtext, whose parser takes longer to build than a figure to draw."""
    least, most = sorted(axis.get_view_interval())
    decades = math.log10(most) - math.log10(least)
    is_cramped = isinstance(axis, XAxis) and axis.axes.bbox.width < 3.5 * axis.axes.figure.dpi
    locator: Any = LogLocator(10.0 ** math.ceil(decades / 8), numticks=99)
    if decades < 0.6:
        locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    elif decades < 2.2 or (decades < 3.3 and not is_cramped):
        locator = LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1, 3), numticks=99)
    axis.set_major_locator(locator)
    if decades < 0.6 or decades > 8:
        axis.set_minor_locator(NullLocator())
    is_map = any(isinstance(each, ContourSet | QuadMesh) for each in axis.axes.collections)
    if not is_map:
        # The highest values can be read off only if a tick lies above them.
        top = min(axis.get_data_interval()[1], most)
        ticks = locator.tick_values(least, most if decades < 0.6 else most * 10)
        if not isinstance(axis, XAxis):
            most = max(most, min(ticks[ticks >= top * (1 - 1e-9)], default=most))
            axis.axes.set_ylim(least, most)
        elif len(near := ticks[(ticks >= top / 1.1) & (ticks < top * 10 ** (0.15 * decades))]):
            most = max(most, near[0])  # a farther tick would leave much of the width empty
            axis.axes.set_xlim(least, most)
    is_plain = least >= 1e-4 and most < 1e5
    axis.set_major_formatter(lambda value, _: f"{value:g}" if is_plain else power_of_ten(value))
    axis.set_minor_formatter(NullFormatter())


def power_of_ten(value: float) -> str:
    """
    >>> power_of_ten(1e-31), power_of_ten(2e5), power_of_ten(1)
    ('10⁻³¹', '2×10⁵', '1')
    """
    if not 0 < value < math.inf or 1 <= value <= 10:
        return f"{value:g}"
    digits, exponent = f"{value:.4e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×"
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}"
