"""One ring's whole history."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmr import limits
from tmr.automaton.boundaries import find_boundaries
from tmr.automaton.catalogue import DEFAULT_RULE
from tmr.automaton.families import parse_family
from tmr.automaton.lattices import Ring, Rings
from tmr.automaton.updates import PERFECT
from tmr.errors import InputError, named, quote
from tmr.numbers import to_float, to_integer


def trajectory(
    start: str | Sequence[int] | np.ndarray,
    *,
    steps: int,
    rule: str | Mapping[str, Any] = DEFAULT_RULE,
    seed: int = 0,
    **parameters: float,
) -> xr.DataArray:
    """Run one ring for `steps` steps, and return its cells over (time, cell).

    A block under traffic-majority also gets the coordinates `B0`, `B1`, `B2` (NaN once the
    ring is uniform) and `phase` (1 or 2, and 0 once it is uniform).

    >>> history = trajectory("0011100", eta=0, steps=3)
    >>> history.values[-1].tolist(), history.phase.values.tolist()
    ([1, 0, 0, 1, 0, 1, 0], [1, 1, 2, 2])
    """
    ring = _parse_ring(start)
    with named("steps"):
        steps = to_integer(steps, 0, limits.TRAJECTORY_CELLS // max(len(ring), 100))
    with named("seed"):
        seed = to_integer(seed, 0, limits.SEED)
    family = parse_family(rule)
    if set(parameters) != set(family.parameters):
        wanted, given = (", ".join(names) or "none" for names in (family.parameters, parameters))
        raise InputError(f"the parameters of {family.name} are: {wanted}; given: {given}")
    values = {}
    for name, value in parameters.items():
        with named(name):
            values[name] = to_float(value)
    chosen = family.at(values)

    rng = np.random.default_rng(seed)
    rows = np.empty((steps + 1, len(ring)), np.uint8)
    rows[0] = ring
    for time in range(steps):
        rows[time + 1] = chosen.step(rows[time], time, Ring(len(ring)), PERFECT, rng)
    history = xr.DataArray(
        rows,
        coords={"time": np.arange(steps + 1), "cell": np.arange(len(ring))},
        name="state",
        attrs={"long_name": "state of the cell", "rule": family.name, "seed": seed, **values},
    )
    if chosen.eta is not None and len(ring) % 2 and find_boundaries(ring):
        return history.assign_coords(_boundary_coordinates(rows))
    return history


def _parse_ring(start: object) -> Rings:
    if isinstance(start, str):
        cells = np.frombuffer(start.strip().encode(errors="replace"), np.uint8) - ord("0")
    else:
        cells = np.asarray(start)
    if cells.ndim != 1 or not cells.size or not np.isin(cells, (0, 1)).all():
        raise InputError(f"start: expected a row of 0s and 1s, not {quote(start)}")
    return cells.astype(np.uint8)


def _boundary_coordinates(rows: Rings) -> dict[str, tuple[str, np.ndarray]]:
    found = [find_boundaries(row) for row in rows]
    places = np.array([boundaries or (np.nan,) * 3 for boundaries in found], dtype=float)
    phases = np.array([boundaries.phase if boundaries else 0 for boundaries in found])
    return {f"B{i}": ("time", places[:, i]) for i in range(3)} | {"phase": ("time", phases)}
