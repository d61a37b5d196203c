"""The kinds of figure that draw sweeps. Each is drawn by `tmr/report/figures/<kind>.py`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from tmr.errors import InputError, quote, suggest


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
        return [name for name, size in self.sizes.items() if size > 1 and name != "rule"]


def _any_sweep(outline: SweepOutline, x: str | None) -> None:
    pass


def _a_plane(outline: SweepOutline, x: str | None) -> None:
    if len(outline.long_axes) < 2 or x not in (None, *outline.long_axes):
        raise InputError("a map needs two dimensions, other than `rule`, with several values")


def _a_histogram(outline: SweepOutline, x: str | None) -> None:
    if not outline.has_histogram:
        raise InputError("a distribution needs a sweep with `histogram`")


def _the_model(outline: SweepOutline, x: str | None) -> None:
    long_axes = set(outline.long_axes)
    if not outline.has_model or "eta" not in long_axes or not {"ell", "density"} & long_axes:
        raise InputError(
            "model-error needs traffic-majority over eta and ell or density, "
            "with perfect, synchronous steps until all cells agree"
        )


def _memory(outline: SweepOutline, x: str | None) -> None:
    if outline.readout != "memory":
        raise InputError("a figure of kind memory needs a sweep with `readout: memory`")


def _times(outline: SweepOutline, x: str | None) -> None:
    if not outline.times:
        raise InputError("a time series needs a sweep with `observe: {at: …}`")
    if x not in (None, "time"):
        raise InputError("x: a time series runs along the time; try the kind crossing")


class Kind(NamedTuple):
    caption: str
    needs: Callable[[SweepOutline, str | None], None] = _any_sweep
    takes_variable: bool = False  # and so can draw a sweep with `observe`


KINDS = {
    "quality": Kind("Classification quality, with its 95% Wilson interval."),
    "failure": Kind("The shares of wrong and of undecided runs, with 95% Wilson intervals."),
    "time": Kind("Mean time with a failed run counted as the step limit, and its 95% interval."),
    "mean-time": Kind("Mean classification time of the correct runs, with its 95% interval."),
    "memory": Kind("Mean time until the initial majority is lost, with 95% intervals.", _memory),
    "map": Kind("A contour map over two parameters.", _a_plane, takes_variable=True),
    "distribution": Kind("The distribution of the time T of correct runs.", _a_histogram),
    "model-error": Kind("The model's time over the capped time, less 1.", _the_model),
    "trade-off": Kind("Quality against the mean time of correct runs, with 95% intervals."),
    "time-series": Kind(
        "The mean over the runs against time, with its 95% band. Below is its local slope.",
        _times,
        takes_variable=True,
    ),
    "crossing": Kind(
        "A curve for each size, with 95% intervals. Vertical bands show where they cross.",
        takes_variable=True,
    ),
}
OF_JUDGED_RUNS = ("quality", "mean_time", "capped_time")


def check_fit(kind: str, outline: SweepOutline, x: str | None, variable: str | None = None) -> None:
    names = list(dict.fromkeys([*outline.sizes, *outline.coordinates]))
    if x is not None and x not in names:
        raise InputError(f"x: the sweep has no dimension {quote(x)}; {suggest(str(x), names)}")
    if not KINDS[kind].takes_variable and (outline.is_observed or variable is not None):
        kinds = ", ".join(name for name, each in KINDS.items() if each.takes_variable)
        what = "a sweep with `observe`" if outline.is_observed else "`variable`"
        raise InputError(f"the kind {kind} does not go with {what}. These kinds do: {kinds}")
    has = outline.variables
    if variable is not None and variable not in has:
        raise InputError(f"variable: the sweep has no {variable}, but {', '.join(has)}")
    KINDS[kind].needs(outline, x)


def longest_shared(outlines: Sequence[SweepOutline]) -> str:
    """What curves run along by default."""
    sizes: dict[str, int] = {}
    for outline in outlines:
        sizes |= {name: max(size, sizes.get(name, 0)) for name, size in outline.sizes.items()}
    sizes |= {name: 0 for name in outlines[0].coordinates if name not in sizes}
    shared = [k for k in sizes if all(k in s.sizes or k in s.coordinates for s in outlines)]
    if not shared:
        raise InputError("the sweeps have no dimension in common")
    return max(shared, key=sizes.__getitem__)


def fitting_kind(outline: SweepOutline) -> str:
    if outline.is_observed:
        return "time-series" if outline.times > 1 else "crossing"
    if outline.readout == "memory":
        return "memory"
    if sum(outline.sizes[name] > 5 for name in outline.long_axes) > 1:
        return "map"
    if outline.readout == "majority":  # every run takes the same time
        return "quality"
    if outline.has_histogram and all(size <= 3 for size in outline.sizes.values()):
        return "distribution"
    return "time" if outline.is_block and outline.has_model else "quality"
