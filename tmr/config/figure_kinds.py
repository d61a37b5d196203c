"""The kinds of figure that draw sweeps. Each is drawn by `tmr/report/figures/<kind>.py`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from tmr.errors import InputError, quote, suggest

# These choose the figure of a sweep for which the config asks for none.
_FEWEST_VALUES_FOR_MAP = 6  # along each of its two axes
_MOST_VALUES_FOR_DISTRIBUTION = 3  # along any dimension


class SweepOutline(NamedTuple):
    """What decides the figures that fit. A sweep has one before it has run, as has a dataset."""

    sizes: Mapping[str, int]
    coordinates: Collection[str]  # what else may lie along an axis
    readout: str
    has_histogram: bool
    has_model: bool
    is_block: bool
    is_observed: bool
    variables: Collection[str]  # that `variable` may name
    times: int  # how many were observed, where they are a dimension

    @property
    def long_axes(self) -> list[str]:
        """The dimensions that have several values, other than `rule`."""
        return [name for name, size in self.sizes.items() if size > 1 and name != "rule"]


def _needs_nothing(outline: SweepOutline, x: str | None) -> None:
    pass


def _needs_two_axes(outline: SweepOutline, x: str | None) -> None:
    if len(outline.long_axes) < 2 or x not in (None, *outline.long_axes):
        raise InputError("a map needs two dimensions, other than `rule`, with several values")


def _needs_histogram(outline: SweepOutline, x: str | None) -> None:
    if not outline.has_histogram:
        raise InputError("a distribution needs a sweep with `histogram`")


def _needs_model(outline: SweepOutline, x: str | None) -> None:
    varies_eta = "eta" in outline.long_axes
    varies_ones = "ell" in outline.long_axes or "density" in outline.long_axes
    if not (outline.has_model and varies_eta and varies_ones):
        raise InputError(
            "model-error needs traffic-majority over eta and ell or density, "
            "with perfect, synchronous steps until all cells agree"
        )


def _needs_memory_readout(outline: SweepOutline, x: str | None) -> None:
    if outline.readout != "memory":
        raise InputError("a figure of kind memory needs a sweep with `readout: memory`")


def _needs_times(outline: SweepOutline, x: str | None) -> None:
    if not outline.times:
        raise InputError("a time series needs a sweep with `observe: {at: …}`")
    if x not in (None, "time"):
        raise InputError("x: a time series runs along the time; try the kind crossing")


class Kind(NamedTuple):
    """A kind of figure: its caption, and the sweeps that it can draw."""

    caption: str
    # Raises an `InputError` unless the sweep can be drawn along the given `x`.
    needs: Callable[[SweepOutline, str | None], None] = _needs_nothing
    takes_variable: bool = False  # and so can draw a sweep with `observe`


KINDS = {
    "quality": Kind("Classification quality, with its 95% Wilson interval."),
    "failure": Kind("The shares of wrong and of undecided runs, with 95% Wilson intervals."),
    "time": Kind("Mean time with a failed run counted as the step limit, and its 95% interval."),
    "mean-time": Kind("Mean classification time of the correct runs, with its 95% interval."),
    "memory": Kind(
        "Mean time until the initial majority is lost, with 95% intervals.", _needs_memory_readout
    ),
    "map": Kind("A contour map over two parameters.", _needs_two_axes, takes_variable=True),
    "distribution": Kind("The distribution of the time T of correct runs.", _needs_histogram),
    "model-error": Kind("The model's time over the capped time, less 1.", _needs_model),
    "trade-off": Kind("Quality against the mean time of correct runs, with 95% intervals."),
    "time-series": Kind(
        "The mean over the runs against time, with its 95% band. Below is its local slope.",
        _needs_times,
        takes_variable=True,
    ),
    "crossing": Kind(
        "A curve for each size, with 95% intervals. Vertical bands show where they cross.",
        takes_variable=True,
    ),
}

# What `variable` may name in a sweep without `observe`.
OF_JUDGED_RUNS = ("quality", "mean_time", "capped_time")


def check_fit(kind: str, outline: SweepOutline, x: str | None, variable: str | None = None) -> None:
    """Check that a figure of this kind, with this `x` and `variable`, can be drawn of a sweep."""
    names = list(dict.fromkeys([*outline.sizes, *outline.coordinates]))
    if x is not None and x not in names:
        raise InputError(f"x: the sweep has no dimension {quote(x)}; {suggest(str(x), names)}")

    needs_variable = outline.is_observed or variable is not None
    if needs_variable and not KINDS[kind].takes_variable:
        other_kinds = ", ".join(name for name, other in KINDS.items() if other.takes_variable)
        cause = "a sweep with `observe`" if outline.is_observed else "`variable`"
        raise InputError(f"the kind {kind} does not go with {cause}. These kinds do: {other_kinds}")

    if variable is not None and variable not in outline.variables:
        measured = ", ".join(outline.variables)
        raise InputError(f"variable: the sweep has no {variable}, but {measured}")
    KINDS[kind].needs(outline, x)


def longest_shared(outlines: Sequence[SweepOutline]) -> str:
    """Return what curves run along by default: the longest dimension that all the sweeps have."""
    largest_sizes: dict[str, int] = {}
    for outline in outlines:
        for name, size in outline.sizes.items():
            largest_sizes[name] = max(size, largest_sizes.get(name, 0))
    for name in outlines[0].coordinates:
        largest_sizes.setdefault(name, 0)  # so it is chosen only if no dimension is shared

    shared = []
    for name in largest_sizes:
        if all(name in outline.sizes or name in outline.coordinates for outline in outlines):
            shared.append(name)
    if not shared:
        raise InputError("the sweeps have no dimension in common")
    return max(shared, key=lambda name: largest_sizes[name])


def fitting_kind(outline: SweepOutline) -> str:
    """Return the kind of figure that suits a sweep best."""
    if outline.is_observed:
        return "time-series" if outline.times > 1 else "crossing"
    if outline.readout == "memory":
        return "memory"
    map_axes = [name for name in outline.long_axes if outline.sizes[name] >= _FEWEST_VALUES_FOR_MAP]
    if len(map_axes) >= 2:
        return "map"
    if outline.readout == "majority":  # every run takes the same time
        return "quality"
    has_few_points = all(size <= _MOST_VALUES_FOR_DISTRIBUTION for size in outline.sizes.values())
    if outline.has_histogram and has_few_points:
        return "distribution"
    if outline.is_block and outline.has_model:
        return "time"
    return "quality"
