"""Words for figures and tables. They come from the config, so Snakemake can use them too."""

from collections.abc import Mapping, Sequence
from typing import Any

from tmr.analysis.sweep_info import SweepInfo
from tmr.analysis.wording import listed, setting, show_number
from tmr.config.axes import Axis
from tmr.config.figure_kinds import KINDS
from tmr.config.figures import Diagram, SweepFigure
from tmr.config.search import Search
from tmr.config.sweep import Sweep

_MOST_LISTED = 4
_OF_THE_END = ("ending", "end_time")
_DIAGRAMS = {
    "phases": "The evolution of a block, with its boundaries B0, B1, B2 and its phases.",
    "evolutions": "Evolutions of a block. Dark cells are ones.",
}


def shortened(name: str, most: int) -> str:
    """
    >>> shortened("0123456789", 10), shortened("0123456789", 8)
    ('0123456789', '0123…789')
    """
    end = 3 * most // 8
    return name if len(name) <= most else f"{name[: most - end - 1]}…{name[-end:]}"


def name_rules(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    return listed(names) if len(names) <= most else f"{len(names):,} rules"


def show_values(axis: Axis) -> str:
    """A few values are listed, so that they do not pass for a range."""
    if len(axis) <= _MOST_LISTED:
        return listed([show_number(value) for value in axis.values()])
    return f"{show_number(axis.least)} to {show_number(axis.most)} ({len(axis):,} values)"


def observation(info: SweepInfo) -> str:
    """When the runs of an observed sweep are measured."""
    if not info.observe:
        return ""
    times = info.times
    steps = listed([f"{time:,}" for time in times.values()]) if len(times) <= _MOST_LISTED else ""
    steps = f"step{'s' * (len(times) > 1)} {steps}" if steps else ""
    steps = steps or f"{len(times):,} times from step {times.least:,.0f} to {times.most:,.0f}"
    return f"averaged over {steps}" if "over" in info.observe else f"measured at {steps}"


def describe(info: SweepInfo, axes: Mapping[str, Axis]) -> str:
    """`axes` has each dimension but `rule` and the time."""
    rules = name_rules(list(info.templates))
    values = info.formulas | {name: show_values(axis) for name, axis in axes.items()}
    told = {"ell", "density"} if info.uniform_start else set()
    told |= {"n"} if info.shape else set()
    settings = [setting(name, text) for name, text in values.items() if name not in told]
    samples = info.keys.get("samples")
    parts = [
        f"{rules}, from {info.starts(in_full=True)}",
        ", ".join(filter(None, [*settings, info.shape])),
        info.updating,
        info.ending,
        observation(info),
        info.step_limit and f"at most {info.step_limit}",
        samples and f"{'up to ' * bool(info.keys.get('precision'))}{samples:,} runs a point",
    ]
    return "; ".join(filter(None, parts))


def describe_sweep(sweep: Sweep) -> str:
    return describe(SweepInfo(sweep.resolved()), sweep.axes)


def describe_search(search: Search) -> str:
    known, near = SweepInfo(search.resolved()), search.neighbours
    tables = f"over the neighbours {near.spec}" if near else f"of radius {search.radius}"
    first = [template.name for template in search.start_from.templates] if search.start_from else []
    names = ", ".join(first) if len(first) <= 4 else f"{len(first)} rules"
    values = {**known.formulas, **{name: axis.least for name, axis in search.axes.items()}}
    parts = [
        f"Tables {tables}, from {known.starts(in_full=True)}",
        ", ".join(setting(*pair) for pair in values.items() if pair[0] != "start_from"),
        known.shape,
        known.updating,
        known.ending,
        f"at most {known.step_limit}",
        f"a budget of {search.budget:,} runs",
        f"beginning with {names}" if first else "beginning with random rules",
    ]
    return "; ".join(filter(None, parts))


def search_captions(search: Search) -> tuple[str, str]:
    """Of its progress, and of its best rule's runs."""
    return (
        "The best quality found so far, against the runs that the search has spent. "
        "The horizontal lines are named rules in the same setting.",
        "Three runs of the best rule, each up to its end. Dark cells are ones.",
    )


def figure_caption(figure: SweepFigure | Diagram, sweeps: Mapping[str, Sweep]) -> str:
    if isinstance(figure, Diagram):
        start = f"B({figure.n}, {figure.ell}), a block of {figure.ell} ones in {figure.n} cells"
        details = [_DIAGRAMS[figure.kind], f"Time runs upward from {start}."]
    else:
        details = [KINDS[figure.kind].caption]
        details += [f"Sweep {name}: {describe_sweep(sweeps[name])}." for name in figure.sweeps]
    return " ".join([figure.caption, *details]).strip()


def describe_history(history: Any) -> str:
    """The keys that gave a trajectory, and how it ended."""
    keys = {key: value for key, value in history.attrs.items() if key != "long_name"}
    words = ", ".join(setting(key, value) for key, value in keys.items() if key not in _OF_THE_END)
    return f"{words}: {describe_end(history)}" if "end_time" in keys else words


def describe_end(history: Any) -> str:
    outcome, time = history.attrs["ending"], history.attrs["end_time"]
    return f"{outcome} {'after' if outcome == 'undecided' else 'at'} step {time:,}"


def table_caption(sweep: Sweep) -> str:
    return caption_of_rows(SweepInfo(sweep.resolved()), sweep.axes)


def caption_of_rows(info: SweepInfo, axes: Mapping[str, Axis]) -> str:
    return f"One row for each point{' and time' * ('at' in info.observe)}: {describe(info, axes)}."
