"""Makes a figure's panels, and then adds its title, notes and legend.

A figure is drawn either on a new matplotlib figure of some width, or on the caller's axes.
"""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any, Self

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from tmr.config.base import choice
from tmr.config.figures import SCALES, to_width
from tmr.errors import InputError, named, quote
from tmr.report.figures import style
from tmr.report.figures.log_axis import label_log_axis

LOG_AXIS_NOTE = "the log axis leaves out values of 0 and below"

_MM_PER_INCH = 25.4
_POINTS_PER_INCH = 72

# Widths in inches.
_DEFAULT_WIDTH = 6.4
_WIDEST_WITH_SMALL_FONT = 4.7
_NARROWEST_PANEL = 2.2
_TEXT_MARGIN = 0.1

# Widths in font sizes.
_MEAN_LETTER_WIDTH = 0.56
_LEGEND_ENTRY_PADDING = 3.6  # an entry's handle, and the gaps around it

_WIDENING_FOR_COLUMNS = 1.3  # of the default width, if panels stand side by side
_LEAST_ROW_HEIGHT = 0.38  # of the figure's width, if panels stand side by side
_SHORTEST_LINE = 12  # letters
_MOST_LEGEND_COLUMNS = 6


class FigureBuilder:
    """The frame of one figure. Get axes from `panels` or `grid`, draw on them, and `finish`.

    Use it as a context: a new figure is then made in our style. The caller's axes keep theirs.
    """

    def __init__(
        self, ax: Any = None, width: Any = None, xscale: Any = None, yscale: Any = None
    ) -> None:
        """Check the arguments, which are those of `tmr.plot`."""
        if ax is not None and not isinstance(ax, Axes):
            raise InputError(f"ax: expected one matplotlib Axes, not {quote(ax)}")
        if ax is not None and width is not None:
            raise InputError("give `ax` or `width`, not both: axes have their size already")
        self.callers_axes: Axes | None = ax

        self._width: float | None = None  # in inches
        if width is not None:
            with named("width"):
                self._width = to_width(width) / _MM_PER_INCH
        is_wide = (self._width or _DEFAULT_WIDTH) > _WIDEST_WITH_SMALL_FONT
        self.font_size = style.FONT_SIZE if is_wide else style.SMALL_FONT_SIZE

        self.requested_scales: dict[str, str] = {}  # by "x" and "y"
        for axis_name, scale in (("x", xscale), ("y", yscale)):
            if scale is not None:
                with named(f"{axis_name}scale"):
                    self.requested_scales[axis_name] = choice(scale, SCALES)

        self._panels: list[Axes] = []
        self._notes: list[str] = []
        self._callers_math = _texts_with_math(ax) if ax else []
        self._contexts = ExitStack()

    def __enter__(self) -> Self:
        if self.owns_figure:
            self._contexts.enter_context(style.styled(self.font_size))
        return self

    def __exit__(self, *error: object) -> None:
        self._contexts.close()

    @property
    def owns_figure(self) -> bool:
        """Whether the figure is a new one. On the caller's axes there is only one panel."""
        return self.callers_axes is None

    def panels(self, count: int, aspect: float = 0.58, per_row: int = 2, **options: Any) -> Any:
        """Return a list of `count` axes, each about `aspect` times as high as wide."""
        columns = min(count, per_row)
        if self._width:
            fitting_columns = max(1, int(self._width / _NARROWEST_PANEL))
            columns = min(columns, fitting_columns)
        if columns > 1:
            aspect = max(aspect, _LEAST_ROW_HEIGHT * columns)
        rows = math.ceil(count / columns)
        all_axes = list(self.grid(rows, columns, aspect, **options).flat)
        for unused in all_axes[count:]:
            unused.remove()
        self._panels = all_axes[:count]
        return self._panels

    def grid(self, rows: int, columns: int, aspect: float, **options: Any) -> Any:
        """Return an array of axes over (row, column). `options` go to `Figure.subplots`."""
        if self.callers_axes is None:
            self.figure: Any = self._new_figure(rows, columns, aspect)
            grid = self.figure.subplots(rows, columns, squeeze=False, **options)
        elif rows * columns > 1:
            raise InputError(
                f"ax: this figure has {rows * columns} panels. Leave `ax` out, or select one"
            )
        else:
            self.figure = self.callers_axes.get_figure(root=True)
            grid = np.array([[self.callers_axes]])
        self._panels = list(grid.flat)
        return grid

    def set_scale(self, axes: Axes, axis_name: str, default: str = "linear") -> str:
        """Give the axis "x" or "y" the requested scale, or else the default, and return it.

        An axis that is logarithmic already stays so by default.
        """
        axis = axes.xaxis if axis_name == "x" else axes.yaxis
        if axis.get_scale() == "log":
            default = "log"
        scale = self.requested_scales.get(axis_name, default)
        if scale == "log":
            least, most = axis.get_data_interval()
            if least <= 0 and axis_name in self.requested_scales:
                self.note(LOG_AXIS_NOTE)
            if not 0 < most < math.inf:  # matplotlib would warn that it finds no limits
                axes.set(**{f"{axis_name}lim": (0.1, 1)})

        if scale == axis.get_scale():
            return scale
        if axis_name == "y":
            axes.set_yscale(scale)
        elif scale == "log":
            # Clipping keeps a bar that reaches down to 0. On x it would draw a false line.
            axes.set_xscale(scale, nonpositive="mask")
        else:
            axes.set_xscale(scale)
        return scale

    def note(self, text: str) -> None:
        """Add what the reader must know. Unlike the title, it shows on the caller's axes too."""
        if text and text not in self._notes:
            self._notes.append(text)

    def finish(self, title: str = "", remark: str = "", handles: Sequence[Artist] = ()) -> Figure:
        """Add the title, the notes and a legend of the `handles`, and return the figure.

        A new figure grows by their height, so that the panels keep theirs.
        """
        if self.owns_figure:
            self._label_log_axes()
            texts = self._add_title("; ".join(filter(None, [title, remark, *self._notes])))
            texts += self._add_legend_below(handles)
        else:
            (callers_axes,) = self._panels
            self._add_notes_to(callers_axes)
            texts = _add_legend_to(callers_axes, handles)
        for axes in self._panels:
            texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        as_plain_text(texts, self._callers_math)
        return self.figure

    def wrap(self, text: str, share: float = 1.0) -> str:
        """Return the text in lines that fit this share of the figure's width."""
        inches = share * (self.figure.get_figwidth() - _TEXT_MARGIN)
        letters = inches * _POINTS_PER_INCH / (_MEAN_LETTER_WIDTH * self.font_size)
        line_length = max(_SHORTEST_LINE, int(letters))
        lines: list[str] = []
        # A line ends after a comma if it can, so that "n = 101" stays whole.
        for phrase in re.split(r"(?<=[,;]) ", text):
            if lines and len(lines[-1]) + len(phrase) < letters:
                lines[-1] += f" {phrase}"
            else:
                lines += textwrap.wrap(phrase, line_length, break_on_hyphens=False)
        return "\n".join(lines)

    def _new_figure(self, rows: int, columns: int, aspect: float) -> Figure:
        """Return an empty figure for panels that are each about `aspect` times as high as wide."""
        if self._width:
            width = self._width
        elif columns > 1:
            width = _DEFAULT_WIDTH * _WIDENING_FOR_COLUMNS
        else:
            width = _DEFAULT_WIDTH
        label_height = 2 * self.font_size / _POINTS_PER_INCH
        row_height = aspect * width / columns + label_height
        figure = style.StyledFigure((width, rows * row_height), layout="constrained")
        figure.font_size = self.font_size
        return figure

    def _label_log_axes(self) -> None:
        for axes in self._panels:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log" and axis.isDefault_majfmt:
                    label_log_axis(axis)

    def _add_title(self, title: str) -> list[Text]:
        """Put the title above a new figure, and return the texts that were added."""
        share = self.font_size / style.smaller(self.font_size)  # smaller letters, so more fit
        text = self.wrap(title, share)
        self._grow(1.1 * len(text.splitlines()))
        return [self.figure.suptitle(text)] if text else []

    def _add_legend_below(self, handles: Sequence[Artist]) -> list[Text]:
        """Put a legend below a new figure, and return the texts that were added."""
        if not handles:
            return []
        labels = [self.wrap(str(handle.get_label()), 0.95) for handle in handles]
        columns = self._legend_columns(labels)
        line_breaks = sum(label.count("\n") for label in labels)
        lines = math.ceil(len(labels) / columns) + line_breaks
        self._grow(1.4 * lines + 1)
        legend = self.figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            columnspacing=1.2,
            handletextpad=0.5,
            handlelength=1.9,
        )
        return list(legend.get_texts())

    def _legend_columns(self, labels: list[str]) -> int:
        """Return the most columns in which the labels fit the figure's width."""
        lengths = [max(map(len, label.split("\n"))) for label in labels]
        room = self.figure.get_figwidth() * _POINTS_PER_INCH / style.smaller(self.font_size)
        for columns in range(min(len(labels), _MOST_LEGEND_COLUMNS), 1, -1):
            width = 0.0
            for column in np.array_split(lengths, columns):
                width += _MEAN_LETTER_WIDTH * column.max() + _LEGEND_ENTRY_PADDING
            if width <= room:
                return columns
        return 1

    def _add_notes_to(self, axes: Axes) -> None:
        """Append the notes to the title of the caller's axes."""
        if not self._notes:
            return
        notes = self.wrap("; ".join(self._notes), 1.2 * axes.get_position().width)
        title = "\n".join(filter(None, [axes.get_title(), notes]))
        axes.set_title(title, fontsize="small")

    def _grow(self, font_sizes: float) -> None:
        """Make the figure higher by so many times the font size."""
        inches = font_sizes * self.font_size / _POINTS_PER_INCH
        self.figure.set_figheight(self.figure.get_figheight() + inches)


def legend_handles(axes: Axes) -> list[Artist]:
    """Return the artists on the axes that have a label for the legend."""
    handles, _ = axes.get_legend_handles_labels()
    return handles


def legend_labels(axes: Axes) -> list[str]:
    """Return the labels that a legend of the axes would have."""
    _, labels = axes.get_legend_handles_labels()
    return labels


def _add_legend_to(axes: Axes, handles: Sequence[Artist]) -> list[Text]:
    """Put a legend on the caller's axes, and return its texts."""
    if not handles:
        return []
    # The handles join the axes, so that a later `ax.legend()` or `tmr.plot` still finds them.
    for handle in handles:
        if handle.axes is None and handle.get_label() not in legend_labels(axes):
            axes.add_artist(handle)
            handle.set_in_layout(False)
    return list(axes.legend(fontsize="small").get_texts())


def _texts_with_math(axes: Axes) -> list[str]:
    """Return the texts and labels with math that the axes have already."""
    texts = [axes.title, *axes.texts]
    legend = axes.get_legend()
    if legend:
        texts += legend.get_texts()
    plain = {text.get_text() for text in texts if not text.get_parse_math()}
    strings = [text.get_text() for text in texts] + legend_labels(axes)
    return [string for string in strings if "$" in string and string not in plain]


def as_plain_text(texts: Iterable[Text], callers_math: Sequence[str] = ()) -> None:
    """Keep the texts from being read as math or TeX, since they hold names from a user's data.

    What the caller wrote on the axes may be math. Math is switched off only where it would act,
    since that also holds for a label that is set later.
    """
    for text in texts:
        our_part = text.get_text()
        for string in callers_math:
            our_part = our_part.replace(string, "")
        if our_part:
            text.set_usetex(False)
        if "$" in our_part:
            text.set_parse_math(False)
