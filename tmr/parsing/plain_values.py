"""Python's many containers, turned into the few that a config has."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tmr import limits
from tmr.errors import InputError

_OBJECT_AND_TEXT_KINDS = "OUT"  # of numpy's dtypes


def as_config_value(value: Any, depth: int = 0) -> Any:
    """Return an argument as a config would hold it. `depth` counts the containers around it.

    A 0-d array becomes its value, and a generator or other iterable becomes a list.

    >>> as_config_value({"n": (2 * k + 1 for k in range(3)), "rule": np.array("gkl")})
    {'n': [1, 3, 5], 'rule': 'gkl'}
    """
    if type(value) in (int, float, str, range) or depth > limits.CONFIG_DEPTH:
        return value
    if isinstance(value, Mapping):
        return {key: as_config_value(entry, depth + 1) for key, entry in value.items()}
    if hasattr(value, "__array__"):
        return _array_as_config_value(value, depth)
    if not isinstance(value, Iterable) or isinstance(value, str | bytes):
        return value
    if isinstance(value, set | frozenset):
        return set(value)  # it has no order, so it cannot stand for every list
    entries = list(itertools.islice(value, limits.GRID_POINTS + 1))  # a generator may never end
    if len(entries) > limits.GRID_POINTS:
        raise InputError(f"the number of values is past the limit of {limits.GRID_POINTS:,}")
    return [as_config_value(entry, depth + 1) for entry in entries]


def is_list(value: object) -> bool:
    """Return whether a value is a list, a tuple, or an array with an axis."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _array_as_config_value(value: Any, depth: int) -> Any:
    """Return objects and texts as Python's, and numbers in numpy's types, which tell precision."""
    if np.ma.is_masked(value):
        raise InputError("some values are masked")
    array = np.asarray(value)
    if array.dtype.kind in _OBJECT_AND_TEXT_KINDS:
        return as_config_value(array.tolist(), depth + 1)
    if array.ndim == 0:
        return array[()]
    return array
