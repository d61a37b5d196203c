"""The labels and scales of axes, the same in the figures and in the page's charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.derived import has_times
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import symbol
from tmr.automaton.observation import OBSERVABLES
from tmr.automaton.settings import number_settings
from tmr.automaton.starts.kinds import Bernoulli
from tmr.config.meanings import (
    CELL_COUNT,
    DENSITY_OF_BERNOULLI,
    ETA_OF_A_SWITCH,
    NODE_COUNT,
    eta_is_of_switches,
)
from tmr.config.variables import COORDINATES
from tmr.parsing.rules.catalogue import DEFAULT_RULE

VARIABLE_LABELS = {
    "quality": "classification quality",
    "mean_time": "mean time of correct runs (steps)",
    "capped_time": "capped time (steps)",
    "wrong_time": "mean time of wrong runs (steps)",
    "memory_time": "memory time (steps)",
    "wrong_share": "share of wrong runs",
    "undecided_share": "share of undecided runs",
    **{name: observable.label for name, observable in OBSERVABLES.items()},
}
_DIMENSION_LABELS = {
    "ell": "number of ones ℓ",
    "density": "density ℓ/n",
    "n": CELL_COUNT,
    "side": "side of the square",
    **{name: setting.axis_label for name, setting in number_settings().items()},
    "max_steps": "step limit",
}
# What calls for a log axis.
_WIDE_RATIO = 20  # of the largest value to the smallest
_UNEVEN_RATIO = 3  # of the widest gap between values to the narrowest


def variable_label(name: str, sweeps: Sequence[xr.Dataset]) -> str:
    """Return the label of the axis along which these sweeps show a variable."""
    if name == "quality" and any(sweep_info(sweep).task.takes_either_state for sweep in sweeps):
        return "quality"  # such a task classifies nothing
    return VARIABLE_LABELS.get(name, name)


def axis_label(name: str, *sweeps: xr.Dataset) -> str:
    """Return the label of the axis along a coordinate. It holds for all sweeps that share it."""
    labels = {_own_axis_label(name, sweep) for sweep in sweeps}
    if len(labels) == 1:
        return labels.pop()
    return CELL_COUNT if name == "n" else symbol(name)


def _own_axis_label(name: str, sweep: xr.Dataset) -> str:
    info = sweep_info(sweep)
    if name in info.parameters:
        if name == "eta" and eta_is_of_switches(info.templates.values()):
            return ETA_OF_A_SWITCH
        rules = {rule for rule, template in info.templates.items() if name in template.parameters}
        return "majority probability η" if rules == {DEFAULT_RULE} else symbol(name)
    if name == "n" and info.is_ring:
        return COORDINATES["n"]
    if name == "n" and info.is_on_graph:
        return NODE_COUNT
    if name == "density" and info.initial == Bernoulli.name:
        return DENSITY_OF_BERNOULLI
    if name == "time" and has_times(sweep):
        return "time t (steps)"
    if name in number_settings() and name in info.keys and name not in info.settings:
        return symbol(name)  # it is a name of the user's
    return _DIMENSION_LABELS.get(name, symbol(name))


def wants_log_scale(values: Any) -> bool:
    """Return whether the values are positive, and spread unevenly over a wide range."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        return False
    least = distinct[0]
    most = distinct[-1]
    if least <= 0 or most < _WIDE_RATIO * least:
        return False
    return _is_uneven(distinct)


def wants_log_scale_with_zero(name: str, values: Any) -> bool:
    """Return whether these are values of `rewire` that begin at 0, and then call for a log axis.

    A little rewiring changes much, and the plain lattice at 0 is what it is compared with.
    """
    distinct = np.unique(values)
    if name != "rewire" or len(distinct) < 3 or distinct[0] != 0:
        return False
    return bool(distinct[-1] >= _WIDE_RATIO * distinct[1]) and _is_uneven(distinct)


def _is_uneven(rising: Any) -> bool:
    gaps = np.diff(rising)
    return bool(gaps.max() > _UNEVEN_RATIO * gaps.min())
