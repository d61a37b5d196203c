"""The key `observe`: how it is read, and what it cannot be combined with."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np

from tmr import limits
from tmr.automaton.diffusion import DIFFUSION
from tmr.automaton.observation import OBSERVABLES, Observation
from tmr.automaton.rule184_classifiers import PROCEDURES
from tmr.config.axes import AXIS_SCHEMA, sorted_distinct, whole_axis
from tmr.config.base import checked_by, to_switch, unknown_key
from tmr.config.keys import Rules
from tmr.errors import InputError, named, quote

_KINDS = ["at", "over"]
_OPTIONAL = [name for name, observable in OBSERVABLES.items() if observable.is_optional]
_MANY_TIMES = 10**4
_SCHEMA = {
    "type": "object",
    "properties": dict.fromkeys(_KINDS, AXIS_SCHEMA)
    | {name: {"type": "boolean"} for name in _OPTIONAL},
    "additionalProperties": False,
    "minProperties": 1,
    "maxProperties": 1 + len(_OPTIONAL),
}
_NEEDLESS = {
    "max_steps": "a run ends at the last time that is observed",
    "readout": "a run is not judged",
    "histogram": "a run has no classification time",
    "quantiles": "a run has no classification time",
}


def to_observation(spec: Any) -> Observation:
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
    (kind,) = kinds
    with named(kind):
        times = _without_repeats(spec[kind])
        if kind == "at" and isinstance(times, np.ndarray | range):
            _check_count(len(times))  # reading each of millions takes a while
        axis = whole_axis(times, most=limits.STEPS)
        if kind == "at":
            _check_count(len(axis))
    return Observation.of(
        axis.numerators,
        is_window=kind == "over",
        spec=axis.spec,
        is_log=axis.is_log,
        optional=_optional_observables(spec),
    )


def _optional_observables(spec: Mapping[str, Any]) -> tuple[str, ...]:
    """Return those that are switched on, in the order of their table."""
    wanted = []
    for name in _OPTIONAL:
        with named(name):
            if to_switch(spec.get(name, False)):
                wanted.append(name)
    return tuple(wanted)


def _without_repeats(times: Any) -> Any:
    """A long list of plain numbers becomes an array of the distinct ones."""
    is_flat = isinstance(times, list | tuple) or getattr(times, "ndim", 0) == 1
    if not is_flat or len(times) < _MANY_TIMES:
        return times
    if not isinstance(times, np.ndarray) and not set(map(type, times)) <= {int, float}:
        return times
    array = np.asarray(times)
    if array.dtype.kind not in "iuf":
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
    """`given` are the keys that the sweep sets, and `names` those that the user declares."""
    if needless := [key for key in given if key in _NEEDLESS]:
        lines = (f"{key}: with `observe`, {_NEEDLESS[key]}: leave it out" for key in needless)
        raise InputError("\n".join(lines))
    if not observation.is_window and "time" in names:
        raise InputError("observe: `at` adds the dimension `time`, so rename your own `time`")


def check_size(observation: Observation, points: int) -> None:
    if points * observation.width <= limits.OBSERVED_VALUES:
        return
    limit = f"past the limit of {limits.OBSERVED_VALUES:,}"
    if observation.width == 1:
        raise InputError(f"observe: {points:,} points are {limit}. Split the sweep into several")
    raise InputError(
        f"observe: {points:,} points × {observation.width:,} times are {limit}. "
        f"Take fewer times{'' if observation.is_log else ', such as with `spacing: log`'}"
    )


def check_rules(rules: Rules) -> None:
    for template in rules.templates:
        if template.definition in (DIFFUSION, *PROCEDURES):
            raise InputError(f"observe: it measures tables, and {template.name} is not one")
