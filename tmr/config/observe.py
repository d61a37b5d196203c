"""The key `observe`: how it is read, and what it cannot be combined with."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np

from tmr import limits
from tmr.automaton.diffusion import DIFFUSION
from tmr.automaton.observation import OBSERVABLES, Observation
from tmr.automaton.rule184_classifiers import PROCEDURES
from tmr.config.axes import AXIS_SCHEMA, Axis, sorted_distinct, whole_axis
from tmr.config.base import checked_by, to_switch, unknown_key
from tmr.config.keys import Rules
from tmr.errors import InputError, named, quote

_KINDS = ["at", "over"]
_OPTIONAL = [name for name, observable in OBSERVABLES.items() if observable.is_optional]
_LONG_LIST = 10**4  # from this length on, numpy removes the repeats before the times are read
_SCHEMA = {
    "type": "object",
    "properties": {
        **dict.fromkeys(_KINDS, AXIS_SCHEMA),
        **{name: {"type": "boolean"} for name in _OPTIONAL},
    },
    "additionalProperties": False,
    "minProperties": 1,
    "maxProperties": 1 + len(_OPTIONAL),
}
# The keys that do not go with `observe`, each with the reason.
_NEEDLESS = {
    "max_steps": "a run ends at the last time that is observed",
    "readout": "a run is not judged",
    "task": "a run is not judged",
    "histogram": "a run has no classification time",
    "quantiles": "a run has no classification time",
}


def to_observation(spec: Any) -> Observation:
    """Read the key `observe`."""
    if isinstance(spec, Observation):
        return spec
    if not isinstance(spec, Mapping) or spec.keys() <= set(_OPTIONAL):
        raise InputError(f"write it as {{at: times}} or {{over: times}}, not {quote(spec)}")
    for key in spec:
        if key not in _KINDS and key not in _OPTIONAL:
            raise InputError(f"{key}: {unknown_key(key, [*_KINDS, *_OPTIONAL])}")
    kinds = [kind for kind in _KINDS if kind in spec]
    if len(kinds) > 1:
        raise InputError("give `at` or `over`, not both; two sweeps can have one each")
    kind = kinds[0]
    with named(kind):
        axis = _read_times(kind, spec[kind])
    return Observation.of(
        axis.numerators,
        is_window=kind == "over",
        spec=axis.spec,
        is_log=axis.is_log,
        optional=_optional_observables(spec),
    )


def _read_times(kind: str, spec: Any) -> Axis:
    """Read the times of `at` or `over`. Only `at` keeps a value for each, and so has a limit."""
    times = _without_repeats(spec)
    if kind == "at" and isinstance(times, np.ndarray | range):
        _check_count(len(times))  # early, since reading each of millions takes a while
    axis = whole_axis(times, most=limits.STEPS)
    if kind == "at":
        _check_count(len(axis))
    return axis


def _optional_observables(spec: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the optional observables that are switched on, in the order of their table."""
    wanted = []
    for name in _OPTIONAL:
        with named(name):
            if to_switch(spec.get(name, False)):
                wanted.append(name)
    return tuple(wanted)


def _without_repeats(times: Any) -> Any:
    """Return a long list of plain numbers as an array of the distinct ones, and others as given."""
    is_flat = isinstance(times, list | tuple) or getattr(times, "ndim", 0) == 1
    if not is_flat or len(times) < _LONG_LIST:
        return times
    if not isinstance(times, np.ndarray):
        entry_types = set(map(type, times))
        if not entry_types.issubset({int, float}):
            return times
    array = np.asarray(times)
    if array.dtype.kind not in "iuf":  # neither integers nor floats
        return times
    return sorted_distinct(array)


def _check_count(times: int) -> None:
    if times > limits.OBSERVED_VALUES:
        raise InputError(
            f"{times:,} times are past the limit of {limits.OBSERVED_VALUES:,}. "
            "A few dozen for each power of ten make a smooth curve"
        )


ObserveKey = Annotated[Observation, *checked_by(to_observation, _SCHEMA)]


def check_keys(observation: Observation, given: Iterable[str], names: Iterable[str]) -> None:
    """Check that a sweep's other keys go with `observe`.

    `given` are the keys that the sweep sets, and `names` those that the user declares.
    """
    problems = []
    for key in given:
        if key in _NEEDLESS:
            problems.append(f"{key}: with `observe`, {_NEEDLESS[key]}: leave it out")
    if problems:
        raise InputError("\n".join(problems))
    if not observation.is_window and "time" in names:
        raise InputError("observe: `at` adds the dimension `time`, so rename your own `time`")


def check_size(observation: Observation, points: int) -> None:
    """Check that the points together do not observe too many values."""
    if points * observation.width <= limits.OBSERVED_VALUES:
        return
    limit = f"past the limit of {limits.OBSERVED_VALUES:,}"
    if observation.width == 1:
        raise InputError(f"observe: {points:,} points are {limit}. Split the sweep into several")
    advice = "Take fewer times"
    if not observation.is_log:
        advice += ", such as with `spacing: log`"
    raise InputError(
        f"observe: {points:,} points × {observation.width:,} times are {limit}. {advice}"
    )


def check_rules(rules: Rules) -> None:
    """Check that each rule is a table, since no other kind can be observed."""
    for template in rules.templates:
        if template.definition in (DIFFUSION, *PROCEDURES):
            raise InputError(f"observe: it measures tables, and {template.name} is not one")
