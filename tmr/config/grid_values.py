"""The dimensions of a grid, and the value that each key has over them."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr import limits
from tmr.config.axes import Axis
from tmr.config.formulas import Formula
from tmr.errors import InputError
from tmr.parsing.numbers import ROUNDING


class GridValues:
    """Each key is an axis, and so a dimension, or else it follows from the axes.

    `keys` come in the order of their dimensions. A name of the user's takes the place of the
    first key that uses it. `lengths` are the keys that give the lattice's axes; they come last,
    with the names that they use.
    """

    def __init__(
        self,
        keys: Mapping[str, Axis | Formula],
        user_variables: Mapping[str, Axis | Formula],
        lengths: Sequence[str],
    ) -> None:
        self._keys, self._lengths = {**user_variables, **keys}, lengths
        self._values: dict[str, NDArray[Any]] = {}
        self._sources: dict[str, list[str]] = {}
        sizes = [source for length in lengths for source in self._axes_behind(length)]
        self._sources.setdefault("n", ["n"] if "n" in keys else sizes)
        if "density" in keys:
            self._sources["ell"] = [*self._axes_behind("density"), *self._sources["n"]]
        order = [
            source
            for key in keys
            for source in self._axes_behind(key)
            if source == key
            or (source in user_variables and (key in lengths or source not in sizes))
        ]
        self.axes = {name: axis for name in order if isinstance(axis := self._keys[name], Axis)}

    def _axes_behind(self, name: str, users: tuple[str, ...] = ()) -> list[str]:
        if name in users:
            raise InputError(f"{name}: it is defined by itself: {' → '.join((*users, name))}")
        if name not in self._sources:
            if name not in self._keys:
                raise InputError(f"{users[-1]}: the name {name!r} has no value in this sweep")
            key = self._keys[name]
            used = [] if isinstance(key, Axis) else key.names
            behind = [axis for other in used for axis in self._axes_behind(other, (*users, name))]
            self._sources[name] = list(dict.fromkeys(behind)) or [name]
        return self._sources[name]

    @property
    def names(self) -> list[str]:
        """The dimensions, and then all that follows from them."""
        others = [name for name in self._sources if name not in (*self.axes, *self._lengths)]
        return [*self.axes, *others]

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(axis for axis in self.axes if axis in self._sources[name])

    def values(self, name: str) -> NDArray[Any]:
        """Over all the axes, with a length of 1 where it does not depend on one."""
        if name not in self._values:
            dims = self.dims(name)
            shape = [len(axis) if dim in dims else 1 for dim, axis in self.axes.items()]
            self._values[name] = np.reshape(self._compute(name), shape)
        return self._values[name]

    def _compute(self, name: str) -> Any:
        key = self._keys.get(name)
        if isinstance(key, Axis):
            return key.values()
        if name == "n":
            return self._count_cells()
        if key is None:  # ℓ, as by `cells_of`
            return ((self.values("density") + ROUNDING) * self.values("n")).astype(np.int64)
        results = []
        for chosen in self.combinations(*key.names):
            try:
                results.append(key.value(dict(zip(key.names, chosen, strict=True))))
            except InputError as error:
                where = ", ".join(f"{a} = {b}" for a, b in zip(key.names, chosen, strict=True))
                raise InputError(f"{name}: at {where}: {error}") from None
        return results

    def _count_cells(self) -> Any:
        lengths = [self.values(name) for name in self._lengths]
        cells = math.prod(length.astype(float) for length in lengths)  # which cannot overflow
        if min(length.min() for length in lengths) < 1:
            raise InputError("shape: a length must be at least 1, not 0")
        if np.max(cells) > limits.CELLS:
            raise InputError(
                f"shape: {np.max(cells):,.0f} cells are past the limit of {limits.CELLS:,}"
            )
        if (rows := np.max(cells / lengths[0])) > limits.ROWS:
            raise InputError(
                f"shape: {rows:,.0f} rows along x are past the limit of {limits.ROWS:,}: "
                "make x the longest axis"
            )
        return np.asarray(cells).astype(np.int64)

    def at_ends(self) -> "GridValues":
        """With just the least and the largest value of each axis, where most mistakes show."""
        ends = copy.copy(self)
        ends.axes = {name: axis.ends() for name, axis in self.axes.items()}
        ends._keys, ends._values = self._keys | ends.axes, {}
        return ends

    def combinations(self, *names: str) -> Any:
        """The tuples of Python numbers that these keys take together."""
        columns = np.broadcast_arrays(*(self.values(name).astype(object) for name in names))
        return zip(*(column.flat for column in columns), strict=True) if names else [()]
