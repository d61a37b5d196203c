"""Where a figure is drawn: on a new figure of some width, or on the caller's axes."""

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

_MM, _POINTS = 25.4, 72  # in an inch
_USUAL_WIDTH, _NARROWEST_PANEL = 6.4, 2.2
_LETTER = 0.56  # a letter's mean width, in font sizes


class FigureBuilder:
    """A context: our own figures are made in our style, and the caller's axes keep theirs."""

    def __init__(
        self, ax: Any = None, width: Any = None, xscale: Any = None, yscale: Any = None
    ) -> None:
        if ax is not None and not isinstance(ax, Axes):
            raise InputError(f"ax: expected one matplotlib Axes, not {quote(ax)}")
        if ax is not None and width is not None:
            raise InputError("give `ax` or `width`, not both: axes have their size already")
        self.given: Axes | None = ax
        with named("width"):
            self._width = None if width is None else to_width(width) / _MM
        self.scales: dict[str, str] = {}
        for name, scale in (("x", xscale), ("y", yscale)):
            with named(f"{name}scale"):
                self.scales |= {} if scale is None else {name: choice(scale, SCALES)}
        self.font_size = style.FONT_SIZE if (self._width or _USUAL_WIDTH) > 4.7 else 7.0
        self._axes: list[Axes] = []
        self._notes: dict[str, None] = {}
        self._callers_math = _math_on(ax) if ax else []
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self.given is None:
            self._stack.enter_context(style.styled(self.font_size))
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def panels(self, count: int, aspect: float = 0.58, per_row: int = 2, **shared: Any) -> Any:
        """A list of axes, each about `aspect` times as high as wide."""
        fitting = max(1, int(self._width / _NARROWEST_PANEL)) if self._width else per_row
        columns = min(count, per_row, fitting)
        if columns > 1:
            aspect = max(aspect, 0.38 * columns)
        axes = list(self.grid(math.ceil(count / columns), columns, aspect, **shared).flat)
        for unused in axes[count:]:
            unused.remove()
        self._axes = axes[:count]
        return self._axes

    def grid(self, rows: int, columns: int, aspect: float, **options: Any) -> Any:
        """An array of axes over (row, column)."""
        if self.given is not None:
            if rows * columns > 1:
                raise InputError(
                    f"ax: this figure has {rows * columns} panels. Leave `ax` out, or select one"
                )
            self.figure: Any = self.given.get_figure(root=True)
            grid = np.array([[self.given]])
        else:
            width = self._width or _USUAL_WIDTH * (1.3 if columns > 1 else 1)
            height = rows * (aspect * width / columns + 2 * self.font_size / _POINTS)
            self.figure = style.StyledFigure((width, height), layout="constrained")
            self.figure.font_size = self.font_size
            grid = self.figure.subplots(rows, columns, squeeze=False, **options)
        self._axes = list(grid.flat)
        return grid

    def scale(self, axes: Axes, name: str, usual: str = "linear") -> str:
        """Give the axis `name` the scale that was asked for, or else the usual one."""
        axis = axes.xaxis if name == "x" else axes.yaxis
        scale = self.scales.get(name, "log" if axis.get_scale() == "log" else usual)
        if scale == "log":
            least, most = axis.get_data_interval()
            if least <= 0 and name in self.scales:
                self.note("the log axis leaves out values of 0 and below")
            if not 0 < most < math.inf:  # matplotlib would warn that it finds no limits
                axes.set(**{f"{name}lim": (0.1, 1)})
        if scale != axis.get_scale():
            # Clipping keeps a bar that reaches down to 0. On x it would draw a false line.
            options = {"nonpositive": "mask"} if (name, scale) == ("x", "log") else {}
            (axes.set_xscale if name == "x" else axes.set_yscale)(scale, **options)
        return scale

    def note(self, text: str) -> None:
        """What the reader must know, and so is shown on the caller's axes too."""
        self._notes |= {text: None} if text else {}

    def finish(self, title: str = "", remark: str = "", handles: Sequence[Artist] = ()) -> Figure:
        """Add the words. The figure grows by their height, so that the panels keep theirs."""
        if self.given is None:
            texts = self._surround("; ".join(filter(None, [title, remark, *self._notes])))
            texts += self._legend_below(handles) if handles else []
        else:
            texts = self._on_given(handles)
        for axes in self._axes:
            texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        as_plain_text(texts, self._callers_math)
        return self.figure

    def wrap(self, text: str, share: float = 1.0) -> str:
        """Into lines that fit this share of the figure's width."""
        letters = share * (self.figure.get_figwidth() - 0.1) * _POINTS / (_LETTER * self.font_size)
        lines: list[str] = []
        # A line ends after a comma if it can, so that "n = 101" stays whole.
        for phrase in re.split(r"(?<=[,;]) ", text):
            if lines and len(lines[-1]) + len(phrase) < letters:
                lines[-1] += f" {phrase}"
            else:
                lines += textwrap.wrap(phrase, max(12, int(letters)), break_on_hyphens=False)
        return "\n".join(lines)

    def _surround(self, title: str) -> list[Text]:
        for axes in self._axes:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log" and axis.isDefault_majfmt:
                    style.label_log_axis(axis)
        text = self.wrap(title, self.font_size / style.smaller(self.font_size))
        self._grow(1.1 * len(text.splitlines()))
        return [self.figure.suptitle(text)] if text else []

    def _legend_below(self, handles: Sequence[Artist]) -> list[Text]:
        labels = [self.wrap(str(handle.get_label()), 0.95) for handle in handles]
        size = style.smaller(self.font_size)
        lengths = np.array([max(map(len, label.split("\n"))) for label in labels])
        room = self.figure.get_figwidth() * _POINTS / size
        for columns in range(min(len(labels), 6), 0, -1):
            widths = [_LETTER * part.max() + 3.6 for part in np.array_split(lengths, columns)]
            if sum(widths) <= room:
                break
        lines = math.ceil(len(labels) / columns) + sum(label.count("\n") for label in labels)
        self._grow(1.4 * lines + 1)
        spacing = {"columnspacing": 1.2, "handletextpad": 0.5, "handlelength": 1.9}
        place = {"loc": "outside lower center", "ncols": columns}
        return list(self.figure.legend(handles, labels, **place, **spacing).get_texts())

    def _on_given(self, handles: Sequence[Artist]) -> list[Text]:
        (axes,) = self._axes
        if self._notes:
            notes = self.wrap("; ".join(self._notes), 1.2 * axes.get_position().width)
            axes.set_title("\n".join(filter(None, [axes.get_title(), notes])), fontsize="small")
        if not handles:
            return []
        # They join the axes, so that a later `ax.legend()` or `tmr.plot` still finds them.
        for handle in handles:
            is_listed = handle.get_label() in axes.get_legend_handles_labels()[1]
            if handle.axes is None and not is_listed:
                axes.add_artist(handle).set_in_layout(False)
        return list(axes.legend(fontsize="small").get_texts())

    def _grow(self, lines: float) -> None:
        self.figure.set_figheight(self.figure.get_figheight() + lines * self.font_size / _POINTS)


def _math_on(axes: Axes) -> list[str]:
    """The texts and labels with math that the axes have already."""
    legend = axes.get_legend()
    texts = [axes.title, *axes.texts, *(legend.get_texts() if legend else [])]
    plain = {text.get_text() for text in texts if not text.get_parse_math()}
    found = [text.get_text() for text in texts] + axes.get_legend_handles_labels()[1]
    return [words for words in found if "$" in words and words not in plain]


def as_plain_text(texts: Iterable[Text], callers_math: Sequence[str] = ()) -> None:
    """A name from a user's data is never math, or TeX. What the caller wrote on the axes may be.

    Math is switched off only where it would act, since that also holds for a label set later.
    """
    for text in texts:
        ours = text.get_text()
        for words in callers_math:
            ours = ours.replace(words, "")
        if ours:
            text.set_usetex(False)
        if "$" in ours:
            text.set_parse_math(False)
