"""The one style of all figures, which no matplotlibrc changes, and how they are saved in it."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tmr.files import replacing

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#777777"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY)
MARKERS = "os^Dv<>PX*ph"

FONT_SIZE = 9.0
SMALL_FONT_SIZE = 7.0  # of a narrow figure

# Like a heavier line of the grid, so that it does not pass for a curve.
ZERO_LINE: Any = {"color": "#bbbbbb", "linewidth": 0.8, "zorder": 0.8, "gid": "zero"}
# Ticks lie at multiples of one of these, times a power of ten.
TICK_STEPS = (1, 2, 5, 10)

_NOT_STYLE = ("backend", "backend_fallback", "interactive")
_DEFAULTS = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key not in _NOT_STYLE}
_STYLE: Any = _DEFAULTS | {
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # or each drawing measures the axes again, to position the title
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
    """Return the font size of the title and the legend, for that of the rest of the figure."""
    return font_size - 1


def colour_and_marker(index: int) -> dict[str, Any]:
    """Return the matplotlib options that tell the curve of this index from the others."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def whole_number_ticks() -> MaxNLocator:
    """Return a locator that puts ticks only at round, whole numbers."""
    return MaxNLocator("auto", integer=True, steps=TICK_STEPS)


@contextmanager
def styled(font_size: float = FONT_SIZE) -> Iterator[None]:
    """Apply our style within the context."""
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
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


def save(figure: Figure, *paths: Path) -> None:
    """Write the figure to each path, in the format of its suffix. Its layout is then frozen."""
    with styled(getattr(figure, "font_size", FONT_SIZE)):
        _freeze_layout(figure)
        for path in paths:
            file_format = path.suffix[1:].lower()
            metadata = {"CreationDate": None} if file_format == "pdf" else None
            with replacing(path) as draft:
                Figure.savefig(figure, draft, format=file_format, metadata=metadata)


def _freeze_layout(figure: Figure) -> None:
    """Lay the figure out once and for all. `savefig` would do so for each file, and draw twice."""
    engine = figure.get_layout_engine()
    if not engine:
        return
    figure.set_dpi(mpl.rcParams["savefig.dpi"])  # the PNG then finds its text measured
    FigureCanvasAgg(figure)  # attaches itself to the figure
    engine.execute(figure)
    figure.set_layout_engine(None)
