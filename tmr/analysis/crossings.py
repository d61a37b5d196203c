"""`tmr.crossing`: where the curves of successive sizes meet, or why that cannot be told."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import xarray as xr

from tmr.analysis.curve_difference import Curve, difference
from tmr.analysis.intervals import freedom_of_error, realizations_of, standard_error
from tmr.analysis.provenance import refuse_arithmetic
from tmr.analysis.sign_change import Finding, SignChange, find_sign_change
from tmr.analysis.wording import setting
from tmr.errors import InputError, quote, suggest
from tmr.notes import note

# The variables of the result, with their long names.
_RESULTS = {
    "crossing": "{x} at which the curves of {variable} meet",
    "crossing_low": "lower end of the crossing's 95% interval",
    "crossing_high": "upper end of the crossing's 95% interval",
}
# These are differences of numbers near 1, so a true 0 comes out as rounding noise.
_ROUNDING = {"exact_binder": 1e-12, "exact_susceptibility": 1e-12}
_ENOUGH_RUNS = 8  # with fewer runs at a point, its standard error is itself too uncertain
_NUMBER_KINDS = "iuf"  # numpy's `dtype.kind` for signed integers, unsigned integers and floats

_Index = tuple[int, ...]  # picks one curve, with an index for each dimension other than x


class Meeting(NamedTuple):
    """What the data say about the crossing of two curves."""

    at: float = np.nan  # the value of x at which they cross, or NaN if no crossing is shown
    low: float = np.nan  # the ends of the 95% interval of `at`
    high: float = np.nan
    # Why there is no crossing, or no sharp one. It is empty if the crossing is sharp, and also if
    # the curves plainly stay apart.
    problem: str = ""
    advice: str = ""  # what would give a better result
    is_between_points: bool = False  # the problem is that the grid is too coarse


def crossing(dataset: xr.Dataset, variable: str, x: str, *, along: str | None = None) -> xr.Dataset:
    """Find where the curves of two successive sizes meet, as Binder cumulants do at a transition.

    Parameters
    ----------
    dataset
        A sweep, or a selection from one. Points that are NaN are left out, so each size may have
        its own values of `x`, as after `xarray.concat` with `join="outer"`.
    variable
        The name of a variable that has an error, such as "binder" or "quality", or of an exact one.
    x
        The dimension that the curves run along, such as "noise".
    along
        The dimension whose successive values are compared. By default it is the lattice's size.

    Returns
    -------
    xarray.Dataset
        `crossing`, and the ends `crossing_low` and `crossing_high` of its 95% interval. `along` is
        labelled by the larger value of each pair, and every other dimension but `x` stays. Curves
        that are not shown to cross give NaN, and curves that cross several times give the best
        supported crossing. On a coarse grid, the interval may reach from one point to the next. An
        end is infinite if the values of `x` do not reach far enough to bound it. The interval does
        not include the drift of the crossings with the size.

        Where the data fall short, a warning says how. It is also in the attribute `warning`.

    Examples
    --------
    >>> import tmr
    >>> noise = {"start": 0.07, "stop": 0.13, "step": 0.005}
    >>> ds = tmr.simulate(rule="toom", side=[4, 12], noise=noise, initial="binomial",
    ...                   observe={"at": [200]}, samples=5000, exact=False)
    >>> found = tmr.crossing(ds, "binder", x="noise")
    >>> found.side.values.tolist(), list(found)
    ([12], ['crossing', 'crossing_low', 'crossing_high'])
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"expected the whole Dataset of a sweep, not a {type(dataset).__name__}")
    standard_error(dataset, variable)  # it refuses a variable that has none
    refuse_arithmetic(dataset)
    if along is None:
        along = _only_size_dimension(dataset[variable], x)
    _check_dimensions(dataset[variable], x, along)
    result_dims = [dim for dim in dataset[variable].dims if dim != x]

    numeric_dims = [dim for dim in (along, x) if dataset[dim].dtype.kind in _NUMBER_KINDS]
    dataset = dataset.sortby(numeric_dims)
    values = dataset[variable].transpose(..., along, x)
    result = _empty_result(values, variable, x, along)

    curves = curves_of(dataset, variable, x, values.dims)
    unit = unit_of_errors(dataset)
    # These are the result's own arrays, which the loop fills.
    at = result["crossing"].values
    low = result["crossing_low"].values
    high = result["crossing_high"].values
    doubtful: dict[_Index, Meeting] = {}
    for index in np.ndindex(at.shape):
        next_size = (*index[:-1], index[-1] + 1)
        found = meeting(curves.where(index), curves.where(next_size), variable, x, unit)
        at[index] = found.at
        low[index] = found.low
        high[index] = found.high
        if found.problem:
            doubtful[index] = found

    result = result.transpose(*result_dims)
    if doubtful:
        result.attrs["warning"] = _warning(values, doubtful)
        note(result.attrs["warning"])
    return result


def size_dimensions(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Return the dimensions over which the number of cells varies."""
    dims = data["n"].dims if "n" in data.coords else {"side"} & set(data.dims)
    return [str(dim) for dim in dims if data.sizes[dim] > 1]


def _only_size_dimension(values: xr.DataArray, x: str) -> str:
    """Return the default of `along`, or raise an InputError if there is none or more than one."""
    dims = [dim for dim in size_dimensions(values) if dim != x]
    if len(dims) > 1:
        raise InputError(f"the size varies over {' and '.join(dims)}: choose one with `along`")
    if not dims:
        raise InputError("a crossing needs two sizes or more, or another dimension as `along`")
    return dims[0]


def _check_dimensions(values: xr.DataArray, x: str, along: str) -> None:
    """Raise an InputError unless `x` and `along` give curves that can be compared."""
    for argument, dim in (("x", x), ("along", along)):
        if dim not in values.dims:
            hint = suggest(str(dim), [str(name) for name in values.dims])
            raise InputError(f"{argument}: the sweep has no dimension {quote(dim)}; {hint}")
        if values.sizes[dim] < 2:
            raise InputError(f"{argument}: a crossing needs two values of {dim} or more")
        if len(np.unique(values[dim].values)) < values.sizes[dim]:
            raise InputError(f"{argument}: a value of {dim} occurs twice")
    if x == along:
        raise InputError(f"x and along are both {quote(x)}: name two dimensions")
    if values[x].dtype.kind not in _NUMBER_KINDS:
        raise InputError(f"x: the values of {quote(x)} are not numbers")


def _empty_result(values: xr.DataArray, variable: str, x: str, along: str) -> xr.Dataset:
    """Return a Dataset with a NaN for each pair of curves. `values` is over (…, along, x)."""
    larger_of_each_pair = values.isel({along: slice(1, None)})
    dims = larger_of_each_pair.dims[:-1]
    shape = larger_of_each_pair.shape[:-1]
    coordinates = {
        name: coordinate
        for name, coordinate in larger_of_each_pair.coords.items()
        if x not in coordinate.dims
    }
    taken = sorted(_RESULTS.keys() & {*coordinates, *dims})
    if taken:
        raise InputError(f"the result needs the name {quote(taken[0])}: use `rename` on yours")

    variables = {}
    for name, long_name in _RESULTS.items():
        attributes = {"long_name": long_name.format(x=x, variable=variable)}
        variables[name] = (dims, np.full(shape, np.nan), attributes)
    return xr.Dataset(variables, coordinates)


def curves_of(dataset: xr.Dataset, variable: str, x: str, dims: tuple) -> Curve:
    """Return all of a variable's curves, as arrays over `dims`, of which the last runs along x."""
    sizes = {dim: dataset.sizes[dim] for dim in dims}

    def over_dims(column: xr.DataArray) -> np.ndarray:
        return column.variable.set_dims(sizes).values

    return Curve.measured(
        x=over_dims(dataset[x]),
        value=over_dims(dataset[variable]),
        error=over_dims(standard_error(dataset, variable)),
        freedom=over_dims(freedom_of_error(dataset, variable)),
    )


def unit_of_errors(dataset: xr.Dataset) -> str:
    """Return the word for the things whose scatter gives the dataset's errors."""
    return "run" if realizations_of(dataset) is None else "realization"


def meeting(first: Curve, second: Curve, variable: str, x: str, unit: str = "run") -> Meeting:
    """Return where two curves cross. Their points that are NaN are left out.

    `unit` is their `unit_of_errors`.
    """
    pair = []
    for curve in (first, second):
        measured = curve.where(np.isfinite(curve.x) & np.isfinite(curve.value))
        if len(measured.x) > 0 and np.isnan(measured.error).all():
            return Meeting(
                problem=f"a single {unit} gives no error, so a crossing cannot be told from noise",
                advice=f"Use {_ENOUGH_RUNS} {unit}s or more",
            )
        pair.append(measured.where(np.isfinite(measured.error)))
    if any(len(curve.x) < 2 for curve in pair):
        return Meeting(problem=f"a curve has {variable} at fewer than two values of {x}")

    apart = difference(*pair, rounding=_ROUNDING.get(variable, 0))
    if len(apart.x) < 2:
        return Meeting(
            problem=f"the curves have no range of {x} in common", advice="Let their ranges overlap"
        )

    # The times of a sweep come from the same runs.
    is_correlated = x == "time" or any(_repeats_one_point(curve) for curve in pair)
    change = find_sign_change(apart, is_correlated=is_correlated)
    if change.finding == Finding.BETWEEN_POINTS:
        return _on_a_coarse_grid(change, apart, x)
    fewest_runs = min(float(np.median(curve.freedom)) for curve in pair) + 1
    problem, advice = _problem_and_advice(change, apart, x, fewest_runs < _ENOUGH_RUNS, unit)
    return Meeting(change.at, change.low, change.high, problem, advice)


def _repeats_one_point(curve: Curve) -> bool:
    """Return whether the curve has the same runs all along, as that of a rule which ignores x."""
    return bool(((curve.value == curve.value[0]) & (curve.error > 0)).all())


def _on_a_coarse_grid(change: SignChange, apart: Curve, x: str) -> Meeting:
    """Return a crossing that is only known to lie between two points, and suggest a finer grid."""
    start, stop = rounded_outwards(max(change.low, apart.x[0]), min(change.high, apart.x[-1]))
    finer = f"a finer grid, such as {x}: {{start: {start}, stop: {stop}, count: 11}}"
    points_inside = ((apart.x > change.low) & (apart.x < change.high)).sum()
    return Meeting(
        change.at,
        change.low,
        change.high,
        problem=(
            "the grid is too coarse to tell more than that the curves cross between "
            f"{x} = {start} and {stop}"
        ),
        advice=f"Add runs, and use {finer}" if points_inside > 1 else f"Use {finer}",
        is_between_points=True,
    )


def _problem_and_advice(
    change: SignChange, apart: Curve, x: str, has_few_runs: bool, unit: str
) -> tuple[str, str]:
    """Return what a user must know about a finding, and what would give a better one.

    `apart` is the difference of the two curves.
    """
    no_problem = ("", "")
    add_runs = f"Add {unit}s, or scan a wider range of {x}"
    if change.finding == Finding.LOCATED and np.isfinite(change.high - change.low):
        return no_problem

    is_exact = not apart.error.any()
    if is_exact:
        return no_problem if apart.value.any() else ("the curves are equal", "")

    if has_few_runs and change.finding != Finding.LOCATED:
        has_one_sign = len(set(np.sign(apart.value))) == 1
        if change.finding == Finding.KEEPS_ITS_SIGN and has_one_sign:
            return no_problem
        return (
            f"with so few {unit}s, the errors are too uncertain to show a crossing",
            f"Use {_ENOUGH_RUNS} {unit}s or more",
        )

    if change.finding == Finding.KEEPS_ITS_SIGN:
        return no_problem
    if change.finding == Finding.NEVER_LEAVES_ZERO:
        return "the curves differ by no more than their errors", add_runs
    if apart.is_mostly_interpolation.any():
        return (
            f"the curves have other values of {x}, too far apart to compare them",
            "Give both the same values, or closer ones",
        )
    return "the curves come within their errors of each other, and may only merge", add_runs


def rounded_outwards(low: float, high: float) -> tuple[str, str]:
    """Return the ends of an interval, with the digits that its width calls for.

    >>> rounded_outwards(0.05, 0.1), rounded_outwards(0.085461, 0.091514)
    (('0.05', '0.1'), ('0.0854', '0.0916'))
    """
    last_digit = 10.0 ** (math.floor(math.log10(high - low)) - 1) if high > low else 1e-12
    slack = 1e-6  # so that an end which is round already stays as it is
    start = math.floor(low / last_digit + slack) * last_digit
    stop = math.ceil(high / last_digit - slack) * last_digit
    return f"{start:.12g}", f"{stop:.12g}"


def _warning(values: xr.DataArray, doubtful: dict[_Index, Meeting]) -> str:
    """Return a few words on each kind of problem, which name the first pair that has it."""
    pairs_by_kind = defaultdict(list)
    for index, found in doubtful.items():
        # A coarse grid is one kind of problem, though its words name other numbers for each pair.
        kind = "coarse grid" if found.is_between_points else found.problem
        pairs_by_kind[kind].append(index)

    sentences = []
    for first, *others in pairs_by_kind.values():
        found = doubtful[first]
        sentences.append(f"For {_name_pair(values, first)}, {found.problem}.")
        if found.advice:
            sentences.append(f"{found.advice}.")
        if others:
            sentences.append(f"Likewise for {len(others):,} more of the pairs.")
    return " ".join(sentences)


def _name_pair(values: xr.DataArray, index: _Index) -> str:
    """Return words for a pair of curves, such as "η = 0.3, n = 11 against n = 21".

    `values` is over (…, along, x), and `index` is that of the pair's first curve.
    """
    *other_dims, along = (str(dim) for dim in values.dims[:-1])
    *other_indices, index_along = index
    words = []
    for dim, at in zip(other_dims, other_indices, strict=True):
        if values.sizes[dim] > 1:
            words.append(setting(dim, values[dim].values[at]))
    first = setting(along, values[along].values[index_along])
    second = setting(along, values[along].values[index_along + 1])
    words.append(f"{first} against {second}")
    return ", ".join(words)
