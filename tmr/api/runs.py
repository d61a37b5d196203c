"""`tmr.starts` and `tmr.classify`: single runs, from starts that the user holds."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
import xarray as xr

from tmr import limits
from tmr.api.docstrings import documented
from tmr.api.shared_arguments import check_client, open_runner, to_seed
from tmr.api.signatures import (
    CellsLike,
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
from tmr.config.formulas import whole_value
from tmr.config.grid_for_starts import grid_from
from tmr.config.shapes import to_shape
from tmr.config.sweep import Grid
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
    if unknown := sorted(parameters.keys() - Grid.sort_keys(keys)[USER_VARIABLES].keys()):
        raise InputError(
            f"{unknown[0]}: starts take only initial, n, side or shape, and ell or density"
        )
    with notes_to(lambda text: None):  # what a sweep only remarks on is refused below
        point = point_at(Grid.parse(keys | {"rule": _any_rule_for(keys)}))
    seed, n = to_seed(seed), point.n
    if not point.start.fits(n):
        raise InputError(f"ell: {point.start.ell} ones in {n} cells make no start with a majority")
    with named("samples"):
        samples = whole_value(samples, 1, limits.DRAWN_CELLS // n)
    rng, at_once = np.random.default_rng(seed), max(1, _CELLS_AT_ONCE // n)
    rings = np.empty((samples, n), np.uint8)
    for first in range(0, samples, at_once):
        rings[first : first + at_once] = point.start.draw(n, at_once, rng, first)[: samples - first]
    coordinates = {"start": np.arange(samples), "cell": np.arange(n)}
    attributes = {"shape": list(point.lattice.shape)} if point.lattice.dimensions > 1 else {}
    return xr.DataArray(rings, coordinates, ("start", "cell"), name="state", attrs=attributes)


def _any_rule_for(keys: dict[str, Any]) -> dict[str, Any]:
    dimensions = 1 if keys.get("side") is None else 2
    if keys.get("shape") is not None:
        with named("shape"):
            dimensions = len(to_shape(keys["shape"]).lengths)
    return {"neighbours": [[0] * dimensions], "bits": "01"}


@documented(
    Grid,
    {name: _MEANINGS[name] for name in ("outcome", "time")},
    starts="""One initial configuration or many: strings, lists, or arrays of integers or bools.
        A lattice is an array over `(y, x)` or `(z, y, x)`, a flat row, or the text of a Life
        pattern.""",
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
    readout: Option = "uniform",
    repeats: Number = 1,
    seed: SupportsIndex = 0,
    client: Client | None = None,
    **parameters: Values,
) -> xr.Dataset:
    """Run a rule from your own starts, and return how and when each single run ended.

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
    grid, seed = _grid(starts, keys), to_seed(seed)
    check_client(client)
    assert isinstance(grid.initial, Given)
    count, size = grid.initial.count, math.prod(grid.sizes.values())
    with named("repeats"):
        repeats = whole_value(repeats, 1, limits.SAMPLES)
    if (runs := size * count * repeats) > limits.SINGLE_RUNS:
        raise InputError(
            f"{runs:,} single runs are past the limit of {limits.SINGLE_RUNS:,}: "
            "`simulate` with `initial={'file': …}` counts any number"
        )
    values = _run(grid, count * repeats, seed, client)
    # Run i is from start i modulo their number, as in a sweep.
    *sizes, (axis, _) = grid.sizes.items()
    dims, shape = [name for name, _ in sizes], [length for _, length in sizes]
    variables = {
        name: ((*dims, "start", "repeat"), array.reshape(*shape, repeats, count).swapaxes(-1, -2))
        for name, array in zip(("outcome", "time"), values, strict=True)
    }
    numbers = {"start": _labels(starts, count), "repeat": np.arange(repeats)}
    attributes = {"seed": seed, "tmr_version": TMR_VERSION, "sampler_version": SAMPLER_VERSION}
    result = xr.Dataset(variables, labelled_coordinates(grid) | numbers, attributes).squeeze(axis)
    for name, meaning in _MEANINGS.items():
        result.variables[name].attrs["long_name"] = meaning
    return fit_for_netcdf(result)


def _grid(starts: Any, keys: dict[str, Any]) -> Grid:
    for key in _NOT_FOR_SINGLE_RUNS:
        if key in keys and not is_parameter(key, keys):
            raise InputError(f"{key}: classify returns every run, `repeats` for each start")
    grid = grid_from(starts, keys)
    if grid.max_steps is None:
        raise InputError("max_steps: this key is required")
    if taken := sorted(_MEANINGS.keys() & set(grid.space.names)):
        raise InputError(f"classify needs the name {quote(taken[0])}: rename that parameter")
    return grid


def _labels(starts: Any, count: int) -> np.ndarray:
    """A selection from `tmr.starts` keeps its numbers, so that the runs still line up with it."""
    if isinstance(starts, xr.DataArray) and "start" in starts.coords:
        labels = np.atleast_1d(starts["start"].values)
        if labels.shape == (count,):
            return labels
    return np.arange(count)


def _run(grid: Grid, runs: int, seed: int, client: Client | None) -> list[np.ndarray]:
    """The outcomes and the times, over (place, run)."""
    distinct: dict[str, Point] = {}
    places = defaultdict(list)
    for place, point in points(grid):
        distinct[key := point.key(seed)] = point
        places[key].append(place)

    def work() -> Iterator[SingleRuns]:
        for key, point in distinct.items():
            for span in batching(point).spans(0, runs):
                yield SingleRuns.of(point, key, *span)

    arrays = [np.zeros((math.prod(grid.sizes.values()), runs), kind) for kind in ("i1", "i8")]
    total, done, ended = runs * sum(map(run_seconds, distinct.values())), 0.0, 0
    with open_runner(client) as runner, Progress("Classifying", lambda: total) as progress:
        for delivery in perform_all(runner, work()):
            for each, parts in delivery.results:
                _, key, first, size = each
                for array, part in zip(arrays, parts, strict=True):
                    array[places[key], first : first + size] = part
                ended += size
            done += delivery.estimated_seconds
            progress.show(
                done + delivery.partial_progress.seconds,
                runs_text(ended, delivery.partial_progress),
            )
    return arrays
