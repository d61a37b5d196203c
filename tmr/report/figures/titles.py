"""A figure's title, which lets it stand alone, and the labels that tell its sweeps apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.rows import dimensions, ignored_by, other_coordinates
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import setting
from tmr.automaton.boundaries import PERIODIC
from tmr.automaton.tasks import DENSITY
from tmr.report.captions import observation
from tmr.report.figures.datasets import JOINED

_LATTICE_TOPICS = {"<graph>", "<boundary>"}


def title_and_labels(sweeps: Sequence[xr.Dataset], shown: Sequence[str]) -> tuple[str, list[str]]:
    """Return what holds for all the sweeps, and for each sweep what sets it apart.

    `shown` names the coordinates that the figure shows in another way, such as along an axis.
    """
    facts_of_sweeps = [_facts(sweep, shown) for sweep in sweeps]
    _name_defaults_that_differ(sweeps, facts_of_sweeps)
    common = {}
    for topic, phrase in facts_of_sweeps[0].items():
        if all(facts.get(topic) == phrase for facts in facts_of_sweeps):
            common[topic] = phrase

    labels = []
    for facts in facts_of_sweeps:
        own_phrases = [phrase for topic, phrase in facts.items() if topic not in common]
        labels.append(", ".join(own_phrases))

    title_phrases = list(common.values())
    samples = [sweep["samples"].values.ravel() for sweep in sweeps if "samples" in sweep]
    if samples:
        runs = np.concatenate(samples)
        runs_words = f"{_range_in_words(runs[runs > 0])} runs a point"
        title_phrases.append(runs_words + _realizations_in_words(sweeps))
    return ", ".join(title_phrases), labels


def _name_defaults_that_differ(
    sweeps: Sequence[xr.Dataset], facts_of_sweeps: list[dict[str, str]]
) -> None:
    """Add words for a sweep's default lattice or task, if another sweep has a different one."""
    topics = {topic for facts in facts_of_sweeps for topic in facts}
    for sweep, facts in zip(sweeps, facts_of_sweeps, strict=True):
        if JOINED in sweep.attrs or not sweep_info(sweep).keys:
            continue
        if topics & _LATTICE_TOPICS and not facts.keys() & _LATTICE_TOPICS:
            is_beside_graph = "<graph>" in topics
            facts["<boundary>"] = "a periodic lattice" if is_beside_graph else PERIODIC.description
        if "<task>" in topics:  # it goes last, so that all labels have the same order
            facts["<task>"] = facts.pop("<task>", DENSITY.description)


def _realizations_in_words(sweeps: Sequence[xr.Dataset]) -> str:
    """Return words such as " in 8 realizations", or "" unless all simulated sweeps have some."""
    counts = []
    for sweep in sweeps:
        if "realizations" in sweep.data_vars:
            counts.append(sweep["realizations"].values.ravel())
        elif "samples" in sweep:
            return ""
    all_counts = np.concatenate(counts)
    return f" in {_range_in_words(all_counts[all_counts > 0])} realizations"


def _facts(sweep: xr.Dataset, shown: Sequence[str]) -> dict[str, str]:
    """Return what holds throughout a sweep, as a phrase for each topic, in the title's order.

    A topic is a coordinate's name, or else in angle brackets, which no parameter's name can have.
    Of a joined dataset only the coordinates count, since its config is that of the first sweep.
    """
    info = sweep_info(sweep)
    is_one_sweep = JOINED not in sweep.attrs
    coordinates = [*dimensions(sweep), *other_coordinates(sweep)]
    constants = _constant_values(sweep, coordinates)
    left_out = _redundant_coordinates(sweep, coordinates, constants.get("rule", ""))

    facts: dict[str, Any] = {}
    facts["rule"] = "" if "rule" in shown else constants.get("rule")
    facts["initial"] = info.starts() if is_one_sweep else "joined or edited sweeps"
    uniform_start = _uniform_start(sweep, coordinates, shown)
    if uniform_start:
        left_out |= {"ell", "density"}
        if is_one_sweep:
            facts["initial"] = uniform_start
        else:
            facts["initial"] += f", {uniform_start}"

    settings = {name: value for name, value in constants.items() if name not in shown}
    if is_one_sweep:
        settings |= info.formulas
    for name, value in settings.items():
        if name not in left_out:
            facts[name] = setting(name, value)

    if is_one_sweep:
        facts["<shape>"] = info.shape
        facts |= {f"<{name}>": words for name, words in info.words_by_choice.items()}
        facts["<end>"] = info.ending
        facts["<steps>"] = observation(info) if "over" in info.observe else info.step_limit
    has_numeric_limit = isinstance(info.keys.get("max_steps", 0), int) or info.has_several_limits
    if "max_steps" in coordinates and (has_numeric_limit or not is_one_sweep):
        facts["<steps>"] = f"{_range_in_words(sweep['max_steps'].values)} steps"
    return {topic: phrase for topic, phrase in facts.items() if phrase}


def _constant_values(sweep: xr.Dataset, coordinates: list[str]) -> dict[str, Any]:
    """Return the value of each coordinate that is the same throughout the sweep."""
    constants = {}
    for name in coordinates:
        values = sweep[name].values
        first = values.item(0)
        if (values == first).all():
            constants[name] = first
    return constants


def _redundant_coordinates(sweep: xr.Dataset, coordinates: list[str], rule: str) -> set[str]:
    """Return the coordinates that the rule ignores, or that another phrase covers."""
    info = sweep_info(sweep)
    redundant = ignored_by(rule, sweep) | {"max_steps", "rule"}
    names_side = "side" in coordinates and "side" not in info.parameters
    names_shape = info.shape and JOINED not in sweep.attrs
    if names_side or names_shape:
        redundant.add("n")
    return redundant


def _uniform_start(sweep: xr.Dataset, coordinates: list[str], shown: Sequence[str]) -> str:
    """Return the phrase for a sweep that always starts from equal cells, or else ""."""
    counts_ones = {"ell", "n"} <= set(coordinates) - sweep_info(sweep).parameters
    if not counts_ones or "ell" in shown or "density" in shown:
        return ""
    if (sweep["ell"] == sweep["n"]).all():
        return "from all ones"
    if (sweep["ell"] == 0).all():
        return "from all zeros"
    return ""


def _range_in_words(values: Any) -> str:
    """Return a text such as "50 to 2,000", or one number if all are equal."""
    least = np.nanmin(values)
    most = np.nanmax(values)
    if least < most:
        return f"{least:,.0f} to {most:,.0f}"
    return f"{least:,.0f}"
