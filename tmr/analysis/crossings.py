"""`tmr.crossing`: where the curves of successive sizes meet, or why that cannot be told."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import xarray as xr

from tmr.analysis.curve_difference import Curve, difference
from tmr.analysis.intervals import freedom_of_error, standard_error
from tmr.analysis.provenance import refuse_arithmetic
from tmr.analysis.sign_change import Finding, SignChange, find_sign_change
from tmr.analysis.wording import setting
from tmr.errors import InputError, quote, suggest
from tmr.notes import note

_ENDS = {
    "crossing": "{x} at which the curves of {variable} meet",
    "crossing_low": "lower end of the crossing's 95% interval",
    "crossing_high": "upper end of the crossing's 95% interval",
}
# These are differences of numbers near 1, so a true 0 comes out as rounding noise.
_ROUNDING = {"exact_binder": 1e-12, "exact_susceptibility": 1e-12}
_FEW_RUNS = 8


class Meeting(NamedTuple):
    """What the data say about the crossing of two curves."""

    at: float = np.nan
    low: float = np.nan
    high: float = np.nan
    problem: str = ""  # why there is no crossing or no sharp one, unless the curves stay apart
    advice: str = ""
    is_between_points: bool = False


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
    dims = dataset[variable].dims
    along = _size(dataset[variable], x) if along is None else along
    _check_dimensions(dataset[variable], x, along)

    dataset = dataset.sortby([dim for dim in (along, x) if dataset[dim].dtype.kind in "iuf"])
    values = dataset[variable].transpose(..., along, x)
    larger = values.isel({along: slice(1, None)})
    coordinates = {name: each for name, each in larger.coords.items() if x not in each.dims}
    if taken := sorted(_ENDS.keys() & {*coordinates, *larger.dims[:-1]}):
        raise InputError(f"the result needs the name {quote(taken[0])}: use `rename` on yours")

    curves = curves_of(dataset, variable, x, values.dims)
    ends = np.empty((len(_ENDS), *larger.shape[:-1]))
    doubtful: dict[tuple[int, ...], Meeting] = {}
    for index in np.ndindex(larger.shape[:-1]):
        next_index = (*index[:-1], index[-1] + 1)
        found = meeting(curves.where(index), curves.where(next_index), variable, x)
        ends[:, *index] = found.at, found.low, found.high
        if found.problem:
            doubtful[index] = found

    variables = {
        name: (larger.dims[:-1], part, {"long_name": text.format(x=x, variable=variable)})
        for (name, text), part in zip(_ENDS.items(), ends, strict=True)
    }
    result = xr.Dataset(variables, coordinates).transpose(*(dim for dim in dims if dim != x))
    if doubtful:
        result.attrs["warning"] = _warning(values, doubtful)
        note(result.attrs["warning"])
    return result


def curves_of(dataset: xr.Dataset, variable: str, x: str, dims: tuple) -> Curve:
    """A variable's measurements as arrays over `dims`, of which the last runs along x."""
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    columns = (
        dataset[x],
        dataset[variable],
        standard_error(dataset, variable),
        freedom_of_error(dataset, variable),
    )
    return Curve.measured(*(column.variable.set_dims(sizes).values for column in columns))


def meeting(first: Curve, second: Curve, variable: str, x: str) -> Meeting:
    """Where two curves cross. Their points that are NaN are left out."""
    pair = []
    for curve in (first, second):
        curve = curve.where(np.isfinite(curve.x) & np.isfinite(curve.value))
        if len(curve.x) and np.isnan(curve.error).all():
            return Meeting(
                problem="a single run gives no error, so a crossing cannot be told from noise",
                advice=f"Use {_FEW_RUNS} runs or more",
            )
        pair.append(curve.where(np.isfinite(curve.error)))
    if min(len(curve.x) for curve in pair) < 2:
        return Meeting(problem=f"a curve has {variable} at fewer than two values of {x}")
    apart = difference(*pair, rounding=_ROUNDING.get(variable, 0))
    if len(apart.x) < 2:
        return Meeting(
            problem=f"the curves have no range of {x} in common", advice="Let their ranges overlap"
        )
    is_correlated = x == "time" or any(map(_repeats_one_point, pair))
    found = find_sign_change(apart, is_correlated=is_correlated)
    has_few_runs = min(float(np.median(curve.freedom)) for curve in pair) + 1 < _FEW_RUNS
    return _explained(found, apart, x, has_few_runs)


def _repeats_one_point(curve: Curve) -> bool:
    """A rule that ignores x has the same runs all along its curve, as the times of a sweep do."""
    return bool(((curve.value == curve.value[0]) & (curve.error > 0)).all())


def _explained(found: SignChange, apart: Curve, x: str, has_few_runs: bool) -> Meeting:
    """Adds what a user must know about a finding, and what would give a better one."""
    plain = Meeting(found.at, found.low, found.high)
    if found.finding == Finding.BETWEEN_POINTS:
        start, stop = rounded_outwards(max(found.low, apart.x[0]), min(found.high, apart.x[-1]))
        finer = f"a finer grid, such as {x}: {{start: {start}, stop: {stop}, count: 11}}"
        has_unclear_points = ((apart.x > found.low) & (apart.x < found.high)).sum() > 1
        return plain._replace(
            problem=f"the grid is too coarse to tell more than that the curves cross between "
            f"{x} = {start} and {stop}",
            advice=f"Add runs, and use {finer}" if has_unclear_points else f"Use {finer}",
            is_between_points=True,
        )
    if found.finding == Finding.LOCATED and np.isfinite(found.high - found.low):
        return plain
    if not apart.error.any():
        return plain if apart.value.any() else plain._replace(problem="the curves are equal")
    if has_few_runs and found.finding != Finding.LOCATED:
        if found.finding == Finding.KEEPS_ITS_SIGN and len(set(np.sign(apart.value))) == 1:
            return plain
        return plain._replace(
            problem="with so few runs, the errors are too uncertain to show a crossing",
            advice=f"Use {_FEW_RUNS} runs or more",
        )
    if found.finding == Finding.KEEPS_ITS_SIGN:
        return plain
    if found.finding == Finding.NEVER_LEAVES_ZERO:
        return plain._replace(
            problem="the curves differ by no more than their errors",
            advice=f"Add runs, or scan a wider range of {x}",
        )
    if apart.is_mostly_interpolation.any():
        return plain._replace(
            problem=f"the curves have other values of {x}, too far apart to compare them",
            advice="Give both the same values, or closer ones",
        )
    return plain._replace(
        problem="the curves come within their errors of each other, and may only merge",
        advice=f"Add runs, or scan a wider range of {x}",
    )


def rounded_outwards(low: float, high: float) -> tuple[str, str]:
    """The ends of an interval, with the digits that its width calls for.

    >>> rounded_outwards(0.05, 0.1), rounded_outwards(0.085461, 0.091514)
    (('0.05', '0.1'), ('0.0854', '0.0916'))
    """
    step = 10.0 ** (math.floor(math.log10(high - low)) - 1) if high > low else 1e-12
    start = math.floor(low / step + 1e-6) * step
    stop = math.ceil(high / step - 1e-6) * step
    return f"{start:.12g}", f"{stop:.12g}"


def _warning(values: xr.DataArray, doubtful: dict[tuple[int, ...], Meeting]) -> str:
    """A sentence for each kind of problem, which names the first pair of curves that has it."""
    kinds = defaultdict(list)
    for index, found in doubtful.items():
        kinds[found.is_between_points or found.problem].append(index)
    sentences = []
    for first, *others in kinds.values():
        found = doubtful[first]
        more = f" Likewise for {len(others):,} more of the pairs." if others else ""
        advice = f" {found.advice}." if found.advice else ""
        sentences.append(f"For {_name_pair(values, first)}, {found.problem}.{advice}{more}")
    return " ".join(sentences)


def _name_pair(values: xr.DataArray, index: tuple[int, ...]) -> str:
    """`values` is over (…, along, x), and `index` is that of the pair's first curve."""
    *others, along = (str(dim) for dim in values.dims[:-1])
    places = [
        setting(dim, values[dim].values[at])
        for dim, at in zip(others, index, strict=False)
        if values.sizes[dim] > 1
    ]
    pair = values[along].values[index[-1] : index[-1] + 2]
    return ", ".join([*places, f"{setting(along, pair[0])} against {setting(along, pair[1])}"])


def size_dimensions(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Those over which the number of cells varies."""
    dims = data["n"].dims if "n" in data.coords else {"side"} & set(data.dims)
    return [str(dim) for dim in dims if data.sizes[dim] > 1]


def _size(values: xr.DataArray, x: str) -> str:
    dims = [dim for dim in size_dimensions(values) if dim != x]
    if len(dims) > 1:
        raise InputError(f"the size varies over {' and '.join(dims)}: choose one with `along`")
    if not dims:
        raise InputError("a crossing needs two sizes or more, or another dimension as `along`")
    return dims[0]


def _check_dimensions(values: xr.DataArray, x: str, along: str) -> None:
    for key, dim in (("x", x), ("along", along)):
        if dim not in values.dims:
            hint = suggest(str(dim), [str(name) for name in values.dims])
            raise InputError(f"{key}: the sweep has no dimension {quote(dim)}; {hint}")
        if values.sizes[dim] < 2:
            raise InputError(f"{key}: a crossing needs two values of {dim} or more")
        if len(np.unique(values[dim].values)) < values.sizes[dim]:
            raise InputError(f"{key}: a value of {dim} occurs twice")
    if x == along:
        raise InputError(f"x and along are both {quote(x)}: name two dimensions")
    if values[x].dtype.kind not in "iuf":
        raise InputError(f"x: the values of {quote(x)} are not numbers")
