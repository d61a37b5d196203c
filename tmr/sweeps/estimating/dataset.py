"""Assemble a sweep's Dataset from the ledger."""

import json
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from tmr.config.grid import Grid
from tmr.config.meanings import coordinate_meanings, with_task
from tmr.config.sweep import Sweep
from tmr.config.variables import EACH, REALIZATION, REALIZATION_VARIABLES, VARIABLES
from tmr.errors import RunError
from tmr.measurements import measurement_of
from tmr.measurements.base import Columns
from tmr.notes import notes_to
from tmr.storage.ledger import Ledger
from tmr.storage.netcdf import fit_for_netcdf
from tmr.sweeps.estimating.exact_variables import exact_columns
from tmr.sweeps.estimating.model_time import model_columns
from tmr.sweeps.estimating.simulated import copies_warning, simulated_columns
from tmr.sweeps.planning import grid
from tmr.sweeps.planning.exact_problems import chosen_problems
from tmr.sweeps.planning.status import SweepStatus
from tmr.theory.problem import ExactProblem
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION, TMR_VERSION

# The last dimension of a variable that has a row for each point. For all others it is `time`.
_INNER_DIMS = {
    "histogram": "bin",
    "histogram_se": "bin",
    "histogram_each": "bin",
    "exact_histogram": "bin",
    "time_quantile": "quantile",
    "time_quantile_each": "quantile",
}
_ADVICE = "Was it replaced? Run again."


def sweep_dataset(ledger: Ledger, sweep: Sweep, seed: int, *, partial: bool = False) -> xr.Dataset:
    """Return the Dataset of a sweep whose work is stored. A `partial` one has what is there."""

    def solution(problem: ExactProblem) -> np.ndarray:
        values = ledger.solution(problem.key)
        if values is not None:
            return values.reshape(problem.shape)
        if not partial:
            raise RunError(f"the ledger lacks the exact values for {problem.key}. {_ADVICE}")
        return np.full(problem.shape, np.nan)

    status = SweepStatus(ledger, sweep, seed)
    if not partial and (len(status.missing.point) or len(status.open_points)):
        raise RunError(f"the ledger lacks runs of this sweep. {_ADVICE}")
    columns = simulated_columns(status)
    columns |= model_columns(sweep, has_starts=status.index.point_at >= 0)
    samplers = np.flatnonzero(np.bincount(status.chosen["sampler"])).tolist()
    del status  # it is large for a grid of millions of points

    # Values that are only missing so far are no failure of the solver.
    with notes_to(lambda text: None) if partial else nullcontext():
        columns |= exact_columns(sweep, chosen_problems(sweep), solution)
    dataset = to_dataset(
        sweep, columns, seed=seed, sampler_version=SAMPLER_VERSION, samplers_used=samplers
    )
    warnings = [measurement_of(sweep).warning(dataset), copies_warning(columns)]
    if any(warnings):
        dataset.attrs["warning"] = ". Also, ".join(filter(None, warnings))
    return dataset


def to_dataset(sweep: Grid, columns: Columns, **attributes: Any) -> xr.Dataset:
    """Return columns over the flattened grid as a Dataset, with its labels and its config."""
    coordinates = labelled_coordinates(sweep)
    variables = {}
    meanings = VARIABLES | REALIZATION_VARIABLES if "realizations" in columns else VARIABLES
    for name, meaning in with_task(meanings, sweep.task).items():
        # A rule's own parameter keeps its name, even where a variable has since been given it.
        if name not in columns or name in coordinates:
            continue
        values = columns[name]
        dims = list(sweep.sizes)
        last_dims = [REALIZATION] if name in EACH.values() else []
        if values.ndim > 1 + len(last_dims):
            dims.append(_INNER_DIMS.get(name, "time"))
        dims += last_dims
        shaped = values.reshape(*sweep.sizes.values(), *values.shape[1:])
        variables[name] = (dims, shaped, {"long_name": meaning})
    attributes = {
        "config": json.dumps(sweep.resolved()),
        "format_version": FORMAT_VERSION,
        "tmr_version": TMR_VERSION,
        **attributes,
    }
    return fit_for_netcdf(xr.Dataset(variables, coordinates, attributes))


def labelled_coordinates(sweep: Grid) -> dict[str, Any]:
    """Return a sweep's coordinates as xarray takes them, each with its meaning."""
    meanings = coordinate_meanings(sweep)
    return {
        name: (dims, values, {"long_name": meanings.get(name, f"parameter {name}")})
        for name, (dims, values) in grid.coordinates(sweep).items()
    }
