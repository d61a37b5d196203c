"""The captions of figures and tables.

They come from the config alone, so Snakemake can use them before there is any result.
"""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tmr.analysis.sweep_info import SweepInfo
from tmr.analysis.wording import describe_choice, listed, setting, show_number
from tmr.automaton.graphs.kinds import GRAPHS
from tmr.automaton.tasks import DENSITY, Task
from tmr.config.axes import Axis
from tmr.config.figure_kinds import KINDS
from tmr.config.figures import Diagram, SweepFigure
from tmr.config.search import Search
from tmr.config.sweep import Sweep

_MOST_LISTED = 4  # more values or names than this are only counted
_NOT_SETTINGS = ("long_name", "ending", "end_time")  # among the attributes of a trajectory
_DESCRIBED_IN_WORDS = ("boundary", "graph", "task")
_FROM_REALIZATIONS = "Where there are realizations, errors come from the scatter between them."
_DIAGRAMS = {
    "phases": "The evolution of a block, with its boundaries B0, B1, B2 and its phases.",
    "evolutions": "Evolutions of a block. Dark cells are ones.",
}


def shortened(name: str, most: int) -> str:
    """Return a name with at most `most` characters, by leaving out its middle.

    >>> shortened("0123456789", 10), shortened("0123456789", 8)
    ('0123456789', '0123…789')
    """
    if len(name) <= most:
        return name
    tail_length = 3 * most // 8
    head_length = most - tail_length - 1
    return f"{name[:head_length]}…{name[-tail_length:]}"


def name_rules(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    """List the names of rules, or count them if there are more than `most`."""
    return listed(names) if len(names) <= most else f"{len(names):,} rules"


def show_values(axis: Axis) -> str:
    """Return words for an axis. A few values are listed, so that they do not pass for a range."""
    if len(axis) <= _MOST_LISTED:
        return listed([show_number(value) for value in axis.values()])
    return f"{show_number(axis.least)} to {show_number(axis.most)} ({len(axis):,} values)"


def observation(info: SweepInfo) -> str:
    """Say when the runs of an observed sweep are measured. It is "" for any other sweep."""
    if not info.observe:
        return ""
    times = info.times
    if len(times) > _MOST_LISTED:
        steps = f"{len(times):,} times from step {times.least:,.0f} to {times.most:,.0f}"
    else:
        noun = "steps" if len(times) > 1 else "step"
        numbers = [f"{time:,}" for time in times.values()]
        steps = f"{noun} {listed(numbers)}"
    return f"averaged over {steps}" if "over" in info.observe else f"measured at {steps}"


def describe_sweep(sweep: Sweep) -> str:
    """Return a sweep's rules, starts, setting and number of runs in one line."""
    return describe(SweepInfo(sweep.resolved()), sweep.axes)


def describe(info: SweepInfo, axes: Mapping[str, Axis]) -> str:
    """Do as `describe_sweep`, with no parsed sweep. `axes` has each dimension but rule and time."""
    parts = [
        f"{name_rules(list(info.templates))}, from {info.starts(in_full=True)}",
        _describe_values(info, axes),
        info.choices,
        info.ending,
        observation(info),
    ]
    if info.step_limit:
        parts.append(f"at most {info.step_limit}")
    samples = info.keys.get("samples")
    if samples:
        runs = f"{samples:,} runs a point"
        if info.realizations:
            runs = f"{info.realizations:,} realizations of {runs}"
        parts.append(f"up to {runs}" if info.keys.get("precision") else runs)
    return _join_filled("; ", parts)


def _describe_values(info: SweepInfo, axes: Mapping[str, Axis]) -> str:
    """Return a sweep's formulas, the values of its axes, and its lattice."""
    told_elsewhere = set()
    if info.uniform_start:
        told_elsewhere |= {"ell", "density"}
    if info.shape:
        told_elsewhere.add("n")
    values = info.formulas | {name: show_values(axis) for name, axis in axes.items()}
    settings = [setting(name, text) for name, text in values.items() if name not in told_elsewhere]
    return _join_filled(", ", [*settings, info.shape])


def _join_filled(separator: str, parts: Iterable[str]) -> str:
    """Join the parts that are not empty."""
    return separator.join(part for part in parts if part)


def describe_search(search: Search) -> str:
    """Return a search's tables, starts, setting and budget in one line."""
    info = SweepInfo(search.resolved())
    if search.neighbours:
        tables = f"Tables over the neighbours {search.neighbours.spec}"
    else:
        tables = f"Tables of radius {search.radius}"
    if search.has_schedule:
        tables += f", as the searched part of {search.rule.templates[0].name}"
    only_values = {name: axis.least for name, axis in search.axes.items()}
    values = {**info.formulas, **only_values}
    settings = [setting(name, value) for name, value in values.items() if name != "start_from"]
    parts = [
        f"{tables}, from {info.starts(in_full=True)}",
        ", ".join(settings),
        info.shape,
        info.choices,
        info.ending,
        f"at most {info.step_limit}",
        f"a budget of {search.budget:,} runs",
        f"beginning with {_first_rules(search)}",
    ]
    return _join_filled("; ", parts)


def _first_rules(search: Search) -> str:
    """Return words for the rules that a search begins with."""
    templates = search.start_from.templates if search.start_from else ()
    if not templates:
        return "random rules"
    if len(templates) > _MOST_LISTED:
        return f"{len(templates)} rules"
    return ", ".join(template.name for template in templates)


def search_captions(search: Search) -> tuple[str, str]:
    """Return the captions of a search's two figures: its progress, and its best rule's runs."""
    progress = (
        "The best quality found so far, against the runs that the search has spent. "
        "Any horizontal lines are named rules in the same setting."
    )
    runs = "Three runs of the best rule, each up to its end. Dark cells are ones."
    return progress, runs


def figure_caption(figure: SweepFigure | Diagram, sweeps: Mapping[str, Sweep]) -> str:
    """Return the user's own caption of a figure, followed by what the figure shows."""
    sentences = [figure.caption]
    if isinstance(figure, Diagram):
        start = f"B({figure.n}, {figure.ell}), a block of {figure.ell} ones in {figure.n} cells"
        sentences.append(_DIAGRAMS[figure.kind])
        sentences.append(f"Time runs upward from {start}.")
    else:
        caption = _caption_of_kind(figure.kind, [sweeps[name].task for name in figure.sweeps])
        if any(sweeps[name].realizations for name in figure.sweeps):
            caption = caption.replace("Wilson ", "") + f" {_FROM_REALIZATIONS}"
        sentences.append(caption)
        for name in figure.sweeps:
            sentences.append(f"Sweep {name}: {describe_sweep(sweeps[name])}.")
    return " ".join(sentences).strip()


def _caption_of_kind(kind: str, tasks: Sequence[Task]) -> str:
    """Return what a kind of figure shows, in words that hold for these tasks."""
    caption = KINDS[kind].caption
    if any(task != DENSITY for task in tasks):
        caption = caption.replace("the initial majority is lost", "most cells differ from the goal")
    if any(task.takes_either_state for task in tasks):
        caption = caption.replace("Classification quality", "Quality")
        caption = caption.replace("classification time", "time")
    return caption


def describe_quality(tasks: Collection[Task]) -> str:
    """Return a sentence on what the quality is, in a study that has these tasks."""
    if set(tasks) == {DENSITY}:
        return "The quality is the share of runs that end in the state of their initial majority."
    distinct = dict.fromkeys(tasks)
    goals = [f"The goal in {task.description} is {_goal_of(task)}." for task in distinct]
    return " ".join(["The quality is the share of runs that reach their goal.", *goals])


def _goal_of(task: Task) -> str:
    if task.takes_either_state:
        return "either uniform state"
    if task == DENSITY:
        return "the state of the initial majority"
    if task.tie_share is None:
        return "all ones from an odd number of ones, and otherwise all zeros"
    return "all ones from a density above the threshold, and otherwise all zeros"


def describe_history(history: Any) -> str:
    """Return the keys that gave a trajectory, and how it ended if it was judged."""
    attributes = history.attrs
    phrases = []
    for key, value in attributes.items():
        if key in _DESCRIBED_IN_WORDS and isinstance(value, str):  # a number is a rule's parameter
            spec = json.loads(value) if value.startswith(("{", "[")) else value
            phrases.append(_as_one_graph(describe_choice(key, spec)))
        elif key not in _NOT_SETTINGS and np.ndim(value) == 0:  # which leaves out a graph's edges
            phrases.append(setting(key, value))
    settings = ", ".join(phrases)
    if "end_time" in attributes:
        return f"{settings}: {describe_end(history)}"
    return settings


def _as_one_graph(words: str) -> str:
    """Return the words for a kind of random graph in the singular, and any others as they are.

    >>> _as_one_graph("Erdős–Rényi graphs"), _as_one_graph("the parity task")
    ('an Erdős–Rényi graph', 'the parity task')
    """
    if words not in {kind.description for kind in GRAPHS.values()} or not words.endswith("graphs"):
        return words
    article = "an" if words[0].lower() in "aeiou" else "a"
    return f"{article} {words.removesuffix('s')}"


def describe_end(history: Any) -> str:
    """Return how a judged trajectory ended, such as "correct at step 12"."""
    outcome = history.attrs["ending"]
    time = history.attrs["end_time"]
    preposition = "after" if outcome == "undecided" else "at"
    return f"{outcome} {preposition} step {time:,}"


def table_caption(sweep: Sweep) -> str:
    """Return the caption of a sweep's table."""
    return caption_of_rows(SweepInfo(sweep.resolved()), sweep.axes)


def caption_of_rows(info: SweepInfo, axes: Mapping[str, Axis]) -> str:
    """Do as `table_caption`, with no parsed sweep. The arguments are those of `describe`."""
    unit = "point and time" if "at" in info.observe else "point"
    return f"One row for each {unit}: {describe(info, axes)}."
