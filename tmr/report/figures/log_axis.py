"""The ticks of a logarithmic axis, and their labels.

The labels do without mathtext, whose parser takes longer to build than a figure to draw.
"""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.ticker import (
    FixedLocator,
    Locator,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from tmr.report.figures.style import TICK_STEPS

# An axis that spans fewer decades than these gets the ticks that the name says.
_DECADES_FOR_LINEAR_TICKS = 0.6
_DECADES_FOR_TICKS_AT_1_2_5 = 2.2
_DECADES_FOR_TICKS_AT_1_3 = 3.3
_MOST_DECADES_WITH_TICKS = 8  # a longer axis skips some
_CRAMPED_INCHES = 3.5  # a narrower horizontal axis has less room for labels
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def label_log_axis(axis: Axis) -> None:
    """Give a log axis ticks and labels that suit its range. This may extend the axis."""
    least, most = sorted(axis.get_view_interval())
    decades = math.log10(most) - math.log10(least)
    locator = _major_locator(axis, decades)
    axis.set_major_locator(locator)
    if decades < _DECADES_FOR_LINEAR_TICKS or decades > _MOST_DECADES_WITH_TICKS:
        axis.set_minor_locator(NullLocator())

    is_map = any(isinstance(artist, ContourSet | QuadMesh) for artist in axis.axes.collections)
    if not is_map:
        most = _extend_to_a_tick(axis, locator, decades)

    if least >= 1e-4 and most < 1e5:
        axis.set_major_formatter(lambda value, _: f"{value:g}")
    else:
        axis.set_major_formatter(lambda value, _: power_of_ten(value))
    axis.set_minor_formatter(NullFormatter())


def set_log_scale_with_zero(axes: Axes, axis_name: str, values: Any) -> str:
    """Make the axis "x" or "y" linear from 0 to a power of ten, and logarithmic beyond.

    Return a note that tells the reader so.
    """
    lowest = math.floor(math.log10(values[values > 0].min()) + 1e-9)
    highest = math.ceil(math.log10(values.max()) - 1e-9)
    threshold = 10.0**lowest
    decades_per_tick = math.ceil((highest - lowest) / _MOST_DECADES_WITH_TICKS)
    powers = [10.0**exponent for exponent in range(lowest, highest + 1, decades_per_tick)]
    show = "{:g}".format if threshold >= 1e-4 else power_of_ten

    set_scale = axes.set_xscale if axis_name == "x" else axes.set_yscale
    set_scale("symlog", linthresh=threshold, linscale=0.9 * decades_per_tick)
    axis = axes.xaxis if axis_name == "x" else axes.yaxis
    axis.set_major_locator(FixedLocator([0, *powers]))
    axis.set_major_formatter(lambda value, _: show(value))
    axis.set_minor_locator(NullLocator())
    axes.autoscale_view()
    return f"the {axis_name} axis is logarithmic from {show(threshold)} on"


def _major_locator(axis: Axis, decades: float) -> Locator:
    """Return a locator that gives an axis of so many decades neither too few ticks nor too many."""
    if decades < _DECADES_FOR_LINEAR_TICKS:
        return MaxNLocator(5, steps=TICK_STEPS)
    if decades < _DECADES_FOR_TICKS_AT_1_2_5:
        return LogLocator(subs=(1, 2, 5), numticks=99)
    is_narrow = axis.axes.bbox.width < _CRAMPED_INCHES * axis.axes.figure.dpi
    is_cramped = isinstance(axis, XAxis) and is_narrow
    if decades < _DECADES_FOR_TICKS_AT_1_3 and not is_cramped:
        return LogLocator(subs=(1, 3), numticks=99)
    decades_per_tick = math.ceil(decades / _MOST_DECADES_WITH_TICKS)
    return LogLocator(10.0**decades_per_tick, numticks=99)


def _extend_to_a_tick(axis: Axis, locator: Locator, decades: float) -> float:
    """Extend the axis to the tick above its data, and return its upper end.

    The highest values can be read off only if a tick lies above them.
    """
    least, most = sorted(axis.get_view_interval())
    _, highest_value = axis.get_data_interval()
    highest_shown = min(highest_value, most)
    last_tick = most if decades < _DECADES_FOR_LINEAR_TICKS else most * 10
    ticks: Any = locator.tick_values(least, last_tick)

    if not isinstance(axis, XAxis):
        ticks_above = ticks[ticks >= highest_shown * (1 - 1e-9)]
        most = max(most, min(ticks_above, default=most))
        axis.axes.set_ylim(least, most)
        return most

    # A farther tick would leave much of the width empty.
    farthest = highest_shown * 10 ** (0.15 * decades)
    ticks_near = ticks[(ticks >= highest_shown / 1.1) & (ticks < farthest)]
    if len(ticks_near) > 0:
        most = max(most, ticks_near[0])
        axis.axes.set_xlim(least, most)
    return most


def power_of_ten(value: float) -> str:
    """Return a number in scientific notation, with a raised exponent.

    >>> power_of_ten(1e-31), power_of_ten(2e5), power_of_ten(1)
    ('10⁻³¹', '2×10⁵', '1')
    """
    if not 0 < value < math.inf or 1 <= value <= 10:
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    if float(mantissa) == 1:
        return power
    return f"{float(mantissa):g}×{power}"
