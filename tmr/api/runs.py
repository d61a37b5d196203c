"""`tmr.starts` and `tmr.classify`: single runs, from starts that the user holds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
import xarray as xr

from tmr import limits
from tmr.api.docstrings import documented
from tmr.api.shared_arguments import check_client, open_runner, to_seed
from tmr.api.signatures import (
    CellsLike,
    GraphLike,
    Number,
    Numbers,
    Option,
    RuleSpecs,
    Value,
    Values,
    given_keys,
    is_parameter,
)
from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.automaton.tasks import DENSITY
from tmr.config.formulas import whole_value
from tmr.config.grid import Grid, UnjudgedGrid
from tmr.config.grid_for_starts import grid_from
from tmr.config.shapes import to_shape
from tmr.config.user_keys import USER_VARIABLES
from tmr.errors import InputError, named, quote
from tmr.measurements.judging.costs import batching, run_seconds
from tmr.notes import notes_to
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.storage.netcdf import fit_for_netcdf
from tmr.sweeps.estimating.dataset import labelled_coordinates
from tmr.sweeps.planning.grid import point_at, points
from tmr.sweeps.running.progress import Progress, runs_text
from tmr.sweeps.running.schedule import perform_all
from tmr.sweeps.running.single_runs import SingleRuns
from tmr.versions import SAMPLER_VERSION, TMR_VERSION

if TYPE_CHECKING:
    from distributed import Client

_CELLS_AT_ONCE = 2**18
_MEANINGS = {
    "outcome": "1 correct, −1 wrong, 0 undecided",
    "time": "step at which the run ended, or the step limit",
    "start": "number of the start",
    "repeat": "number of the run from one start",
}
_NOT_FOR_SINGLE_RUNS = ("samples", "precision", "exact", "histogram", "quantiles")


@documented(
    Grid,
    samples="The number of starts to draw, which is required.",
    task="""The task that the starts are for, as in `simulate`. A start on the threshold of a
        density task is never drawn, and the other tasks leave out no start.""",
    parameters='The names that you use in arithmetic, such as `L=8` for `shape=["L", "L"]`.',
)
def starts(
    *,
    samples: Number,
    n: Number | None = None,
    side: Number | None = None,
    shape: Iterable[Value] | None = None,
    initial: Option = "block",
    ell: Value | None = None,
    density: Value | None = None,
    task: Option = "density",
    seed: SupportsIndex = 0,
    **parameters: Value,
) -> xr.DataArray:
    """Draw initial configurations, for `classify` or for your own code.

    Each key takes one value. Asking for more `samples` adds to the same first starts.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    xarray.DataArray
        The cells' states, 0 or 1, over `(start, cell)`. A lattice is listed row by row, and the
        attribute `shape` tells `classify` and `trajectory` its lengths.

    Examples
    --------
    >>> starts(initial="block", ell=2, n=5, samples=1).values.tolist()
    [[1, 1, 0, 0, 0]]
    """
    keys = given_keys(starts, locals())
    user_variables = Grid.sort_keys(keys)[USER_VARIABLES]
    unknown_names = parameters.keys() - user_variables.keys()
    if unknown_names:
        raise InputError(
            f"{min(unknown_names)}: starts take only initial, n, side or shape, ell or density, "
            "and task"
        )
    with notes_to(lambda text: None):  # what a sweep only remarks on is refused below
        grid = UnjudgedGrid.parse(keys | {"rule": _any_rule_for(keys)})
        point = point_at(grid)
    seed = to_seed(seed)
    n = point.n
    if not point.start.fits(n):
        needed = "a majority" if point.task == DENSITY else "a goal"
        raise InputError(f"ell: {point.start.ell} ones in {n} cells make no start with {needed}")
    with named("samples"):
        samples = whole_value(samples, 1, limits.CELLS_OF_STARTS // n)

    cells = _draw_starts(point, samples, seed)
    coordinates = {"start": np.arange(samples), "cell": np.arange(n)}
    attributes = {}
    if point.lattice.dimensions > 1:
        attributes["shape"] = list(point.lattice.shape)
    return xr.DataArray(cells, coordinates, ("start", "cell"), name="state", attrs=attributes)


def _any_rule_for(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a rule that fits the lattice. A grid needs one, even if only its starts are drawn."""
    if keys.get("shape") is not None:
        with named("shape"):
            dimensions = len(to_shape(keys["shape"]).lengths)
    elif keys.get("side") is not None:
        dimensions = 2
    else:
        dimensions = 1
    own_cell = [0] * dimensions
    return {"neighbours": [own_cell], "bits": "01"}


def _draw_starts(point: Point, samples: int, seed: int) -> np.ndarray:
    """Return the cells of this many starts, over (start, cell)."""
    rng = np.random.default_rng(seed)
    starts_at_once = max(1, _CELLS_AT_ONCE // point.n)
    cells = np.empty((samples, point.n), np.uint8)
    for first in range(0, samples, starts_at_once):
        # The last draw is as large as the others, so that no start depends on `samples`.
        drawn = point.start.draw(point.n, starts_at_once, rng, first)
        cells[first : first + starts_at_once] = drawn[: samples - first]
    return cells


@documented(
    Grid,
    {name: _MEANINGS[name] for name in ("outcome", "time")},
    starts="""One initial configuration or many: strings, lists, or arrays of integers or bools.
        A lattice is an array over `(y, x)` or `(z, y, x)`, a flat row, or the text of a Life
        pattern. On a graph, a start is a flat row.""",
    n="The number of cells. The starts tell it, so it is only checked.",
    max_steps="The step limit, which is required: a number, a list, or arithmetic like `2*n`.",
    repeats="The number of runs from each start.",
)
def classify(
    starts: CellsLike,
    *,
    rule: RuleSpecs = DEFAULT_RULE,
    max_steps: Values | None = None,
    n: Numbers | None = None,
    side: Numbers | None = None,
    shape: Iterable[Value] | None = None,
    noise: Values | None = None,
    bias: Values | None = None,
    alpha: Values | None = None,
    update: str = "synchronous",
    boundary: Option = "periodic",
    graph: GraphLike | None = None,
    degree: Values | None = None,
    rewire: Values | None = None,
    task: Option = "density",
    readout: Option = "uniform",
    repeats: Number = 1,
    seed: SupportsIndex = 0,
    client: Client | None = None,
    **parameters: Values,
) -> xr.Dataset:
    """Run a rule from your own starts, and return how and when each single run ended.

    On a random graph, or with `rewire`, all runs of a point share one graph or rewiring, which is
    drawn from the seed. Other keys or other starts draw another. To keep one graph throughout,
    give it as `graph`, such as one from `tmr.edges`.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    xarray.Dataset
        It has a dimension for each key that a sweep has one for, and then `start` and `repeat`.

        {variables}

    Examples
    --------
    >>> runs = classify(["0001000", "0111110"], rule="gkl", max_steps=20)
    >>> runs.outcome.values.tolist(), runs.time.values.tolist()
    ([[1], [1]], [[1], [2]])
    """
    keys = given_keys(classify, locals())
    if is_parameter("repeats", keys):
        raise InputError("rule: classify needs the name 'repeats': rename that parameter")
    grid = _grid_for_single_runs(starts, keys)
    seed = to_seed(seed)
    check_client(client)
    with named("repeats"):
        repeats = whole_value(repeats, 1, limits.SAMPLES)

    assert isinstance(grid.initial, Given)
    runs_per_point = grid.initial.count * repeats
    all_runs = grid.place_count * runs_per_point
    if all_runs > limits.SINGLE_RUNS:
        raise InputError(
            f"{all_runs:,} single runs are past the limit of {limits.SINGLE_RUNS:,}: "
            "`simulate` with `initial={'file': …}` counts any number"
        )
    outcomes, times = _outcomes_and_times(grid, runs_per_point, seed, client)
    start_numbers = _start_numbers(starts, grid.initial.count)
    values = {"outcome": outcomes, "time": times}
    return _dataset_of_runs(grid, values, start_numbers, repeats, seed)


def _grid_for_single_runs(starts: Any, keys: dict[str, Any]) -> Grid:
    """Return the grid of `classify`, and refuse the keys that it cannot use."""
    for key in _NOT_FOR_SINGLE_RUNS:
        if key in keys and not is_parameter(key, keys):
            raise InputError(f"{key}: classify returns every run, `repeats` for each start")
    grid = grid_from(starts, keys)
    if grid.max_steps is None:
        raise InputError("max_steps: this key is required")
    taken_names = set(_MEANINGS).intersection(grid.space.names)
    if taken_names:
        raise InputError(
            f"classify needs the name {quote(min(taken_names))}: rename that parameter"
        )
    return grid


def _start_numbers(starts: Any, count: int) -> np.ndarray:
    """Return the coordinate `start`.

    A selection from `tmr.starts` keeps its numbers, so that the runs still line up with it.
    """
    if isinstance(starts, xr.DataArray) and "start" in starts.coords:
        numbers = np.atleast_1d(starts["start"].values)
        if numbers.shape == (count,):
            return numbers
    return np.arange(count)


def _dataset_of_runs(
    grid: Grid, values: Mapping[str, np.ndarray], start_numbers: np.ndarray, repeats: int, seed: int
) -> xr.Dataset:
    """Return the result of `classify`, from each variable's values over (place, run)."""
    grid_dims = list(grid.sizes)
    grid_shape = list(grid.sizes.values())
    variables = {}
    for name, by_run in values.items():
        # Run i is from start i modulo their number, as in a sweep.
        by_repeat_and_start = by_run.reshape(*grid_shape, repeats, len(start_numbers))
        by_start_and_repeat = by_repeat_and_start.swapaxes(-1, -2)
        variables[name] = ((*grid_dims, "start", "repeat"), by_start_and_repeat)

    coordinates = labelled_coordinates(grid)
    coordinates["start"] = start_numbers
    coordinates["repeat"] = np.arange(repeats)
    attributes = {"seed": seed, "tmr_version": TMR_VERSION, "sampler_version": SAMPLER_VERSION}
    dataset = xr.Dataset(variables, coordinates, attributes)
    # The size of the lattice has one value, that of the starts. A `shape` may have no dimension.
    last_dim = grid_dims[-1]
    if last_dim in dataset["n"].dims and grid.sizes[last_dim] == 1:
        dataset = dataset.squeeze(last_dim)
    for name, meaning in _MEANINGS.items():
        dataset.variables[name].attrs["long_name"] = meaning
    return fit_for_netcdf(dataset)


def _outcomes_and_times(
    grid: Grid, runs: int, seed: int, client: Client | None
) -> tuple[np.ndarray, np.ndarray]:
    """Make this many runs at each point, and return how and when they ended, over (place, run)."""
    # A point that has several places in the grid is run only once.
    point_by_key: dict[str, Point] = {}
    places_by_key: dict[str, list[int]] = {}
    for place, point in points(grid):
        key = point.key(seed)
        point_by_key[key] = point
        places_by_key.setdefault(key, []).append(place)

    outcomes = np.zeros((grid.place_count, runs), np.int8)
    times = np.zeros((grid.place_count, runs), np.int64)
    total_seconds = runs * sum(run_seconds(point) for point in point_by_key.values())
    seconds_done = 0.0
    runs_done = 0
    with open_runner(client) as runner, Progress("Classifying", lambda: total_seconds) as progress:
        for delivery in perform_all(runner, _batches(point_by_key, runs)):
            for batch, (batch_outcomes, batch_times) in delivery.results:
                places = places_by_key[batch.point_key]
                own_runs = slice(batch.first, batch.first + batch.runs)
                outcomes[places, own_runs] = batch_outcomes
                times[places, own_runs] = batch_times
                runs_done += batch.runs
            seconds_done += delivery.estimated_seconds
            unfinished = delivery.partial_progress
            progress.show(seconds_done + unfinished.seconds, runs_text(runs_done, unfinished))
    return outcomes, times


def _batches(point_by_key: Mapping[str, Point], runs: int) -> Iterator[SingleRuns]:
    """Yield the batches that make this many runs at each point."""
    for key, point in point_by_key.items():
        for first, size in batching(point).spans(0, runs):
            yield SingleRuns.of(point, key, first, size)
