"""Assemble a sweep's Dataset from the ledger."""

import json
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from tmr.config.sweep import Grid, Sweep
from tmr.config.variables import COORDINATES, VARIABLES
from tmr.errors import RunError
from tmr.measurements import measurement_of
from tmr.measurements.base import Columns, Lattices
from tmr.notes import notes_to
from tmr.storage.ledger import Ledger
from tmr.storage.netcdf import fit_for_netcdf
from tmr.storage.sums import Blobs
from tmr.sweeps.estimating.exact_variables import exact_columns
from tmr.sweeps.estimating.model_time import model_columns
from tmr.sweeps.planning import grid
from tmr.sweeps.planning.exact_problems import chosen_problems
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.status import SweepStatus
from tmr.theory.problem import ExactProblem
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION, TMR_VERSION

# The last dimension of a variable that has a row for each point. For all others it is `time`.
_INNER_DIMS = {"histogram": "bin", "exact_histogram": "bin", "time_quantile": "quantile"}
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
    columns = _simulated_columns(status)
    samplers = np.flatnonzero(np.bincount(status.chosen["sampler"])).tolist()
    del status  # it is large for a grid of millions of points

    # Values that are only missing so far are no failure of the solver.
    with notes_to(lambda text: None) if partial else nullcontext():
        columns |= exact_columns(sweep, chosen_problems(sweep), solution)
    dataset = to_dataset(
        sweep, columns, seed=seed, sampler_version=SAMPLER_VERSION, samplers_used=samplers
    )
    warning = measurement_of(sweep).warning(dataset)
    if warning:
        dataset.attrs["warning"] = warning
    return dataset


class _StoredPoints:
    """What a measurement may ask about a sweep's points.

    One more point follows the real ones. It has no runs, and stands for the places with no starts.
    """

    def __init__(self, status: SweepStatus) -> None:
        self._status = status
        self._sweep = status.sweep
        self._places = np.r_[status.index.places, 0]

    def max_steps(self) -> Indices:
        return grid.column(self._sweep, "max_steps")[self._places]

    def lattices(self) -> Lattices:
        sweep = self._sweep
        with_each_lattice = grid.points_along(sweep, sweep.lattice_keys)
        distinct, numbers = Lattices.of(with_each_lattice.points)
        numbers = numbers.reshape(with_each_lattice.shape)
        at_each_place = np.broadcast_to(numbers, grid.shape_of(sweep)).ravel()
        return Lattices(distinct, at_each_place[self._places])

    def blobs(self, name: str) -> tuple[Blobs, Indices]:
        rows = self._status.chosen
        return self._status.stored.blobs(rows, name), rows["point"]


def _simulated_columns(status: SweepStatus) -> Columns:
    """Return the variables that come from the runs, over the flattened grid."""
    index = status.index
    rows = status.chosen
    sums = status.stored.sums(rows, rows["point"], len(index) + 1, details=True)
    columns = measurement_of(status.sweep).estimates(sums, _StoredPoints(status))
    del sums
    for name, values in columns.items():
        columns[name] = values[index.point_at]
    return columns | model_columns(status.sweep, has_starts=index.point_at >= 0)


def to_dataset(sweep: Grid, columns: Columns, **attributes: Any) -> xr.Dataset:
    """Return columns over the flattened grid as a Dataset, with its labels and its config."""
    coordinates = labelled_coordinates(sweep)
    variables = {}
    for name, meaning in VARIABLES.items():
        # A rule's own parameter keeps its name, even where a variable has since been given it.
        if name not in columns or name in coordinates:
            continue
        values = columns[name]
        dims = list(sweep.sizes)
        if values.ndim > 1:
            dims.append(_INNER_DIMS.get(name, "time"))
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
    meanings = dict(COORDINATES)
    for name in sweep.parameters:
        if name != "eta":  # a rule's parameter that is named like a setting is not that setting
            meanings.pop(name, None)
    if sweep.dimensions > 1:
        meanings["n"] = "number of cells n"
    return {
        name: (dims, values, {"long_name": meanings.get(name, f"parameter {name}")})
        for name, (dims, values) in grid.coordinates(sweep).items()
    }
