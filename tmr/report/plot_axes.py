"""The labels and scales of axes, the same in the figures and in the page's charts."""

from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.derived import has_times
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import symbol
from tmr.automaton.observation import OBSERVABLES
from tmr.automaton.settings import number_settings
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
    "n": "number of cells n",
    "side": "side of the square",
    **{name: setting.axis_label for name, setting in number_settings().items()},
    "max_steps": "step limit",
}
# What calls for a log axis.
_WIDE_RATIO = 20  # of the largest value to the smallest
_UNEVEN_RATIO = 3  # of the widest gap between values to the narrowest


def axis_label(name: str, sweep: xr.Dataset, *others: xr.Dataset) -> str:
    """Return the label of the axis along a sweep's coordinate. `others` may share that axis."""
    info = sweep_info(sweep)
    if name in info.parameters:
        rules = {rule for rule, template in info.templates.items() if name in template.parameters}
        return "majority probability η" if rules == {DEFAULT_RULE} else symbol(name)
    if name == "n" and all(sweep_info(dataset).is_ring for dataset in (sweep, *others)):
        return COORDINATES["n"]
    if name == "time" and has_times(sweep):
        return "time t (steps)"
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
    gaps = np.diff(distinct)
    return bool(gaps.max() > _UNEVEN_RATIO * gaps.min())
