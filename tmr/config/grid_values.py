"""The dimensions of a grid, and the value that each key has over them."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr import limits
from tmr.automaton.shares import ROUNDING
from tmr.config.axes import Axis
from tmr.config.formulas import Formula
from tmr.errors import InputError


class GridValues:
    """The values of a grid's keys. Each key is an axis, and so a dimension, or follows from axes.

    `keys` come in the order of their dimensions. One of the `user_variables` takes the position of
    the first key that uses it. `lengths` are the keys that give the lattice's axes; they come last,
    with the names that they use.

    Two names have values even if they are no keys: `n` follows from the lengths, and `ell` from
    `density` if the start `has_ell`.
    """

    def __init__(
        self,
        keys: Mapping[str, Axis | Formula],
        user_variables: Mapping[str, Axis | Formula],
        lengths: Sequence[str],
        *,
        has_ell: bool = True,
    ) -> None:
        self._definitions = {**user_variables, **keys}
        self._lengths = lengths
        self._values: dict[str, NDArray[Any]] = {}  # those that have been asked for
        self._sources: dict[str, list[str]] = {}  # see `_sources_of`

        size_sources = []
        for length in lengths:
            size_sources += self._sources_of(length)
        self._sources.setdefault("n", ["n"] if "n" in keys else size_sources)
        if "density" in keys and has_ell:
            self._sources["ell"] = [*self._sources_of("density"), *self._sources["n"]]

        self.axes: dict[str, Axis] = {}  # the dimensions, in order
        for key in keys:
            for source in self._sources_of(key):
                waits_for_lengths = source in size_sources and key not in lengths
                comes_here = source == key or (source in user_variables and not waits_for_lengths)
                if not comes_here:
                    continue
                definition = self._definitions[source]
                if isinstance(definition, Axis):
                    self.axes[source] = definition

    def _sources_of(self, name: str, used_by: tuple[str, ...] = ()) -> list[str]:
        """Return the axes and constants from which a name follows. Each is its own source.

        `used_by` is the chain of formulas that has led to this name.
        """
        if name in used_by:
            raise InputError(f"{name}: it is defined by itself: {' → '.join((*used_by, name))}")
        if name in self._sources:
            return self._sources[name]
        if name not in self._definitions:
            raise InputError(f"{used_by[-1]}: the name {name!r} has no value in this sweep")

        definition = self._definitions[name]
        sources = []
        if not isinstance(definition, Axis):
            for used_name in definition.names:
                sources += self._sources_of(used_name, (*used_by, name))
        distinct_sources = list(dict.fromkeys(sources))
        self._sources[name] = distinct_sources or [name]
        return self._sources[name]

    @property
    def names(self) -> list[str]:
        """The dimensions, and then all that follows from them."""
        not_derived = {*self.axes, *self._lengths}
        derived = [name for name in self._sources if name not in not_derived]
        return [*self.axes, *derived]

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the dimensions on which a name's value depends."""
        return tuple(axis for axis in self.axes if axis in self._sources[name])

    def values(self, name: str) -> NDArray[Any]:
        """Return a name's values over all axes. Those outside its `dims` have a length of 1."""
        if name not in self._values:
            dims = self.dims(name)
            shape = [len(axis) if dim in dims else 1 for dim, axis in self.axes.items()]
            self._values[name] = np.reshape(self._compute(name), shape)
        return self._values[name]

    def combinations(self, *names: str) -> Any:
        """Return the tuples of Python numbers that these names take together, as an iterable."""
        if not names:
            return [()]
        own_values = [self.values(name).astype(object) for name in names]
        columns = [column.flat for column in np.broadcast_arrays(*own_values)]
        return zip(*columns, strict=True)

    def at_ends(self) -> "GridValues":
        """Return the grid of just the least and the largest value of each axis.

        Most mistakes show there.
        """
        ends = copy.copy(self)
        ends.axes = {name: axis.ends() for name, axis in self.axes.items()}
        ends._definitions = self._definitions | ends.axes
        ends._values = {}
        return ends

    def _compute(self, name: str) -> Any:
        """Return a name's values in the order of the grid, in any shape."""
        definition = self._definitions.get(name)
        if isinstance(definition, Axis):
            return definition.values()
        if name == "n":
            return self._count_cells()
        if definition is None:
            return self._ell_from_density()
        return self._evaluate(name, definition)

    def _ell_from_density(self) -> NDArray[np.int64]:
        """Return ℓ = ⌊density · n⌋, rounded as by `cells_of`."""
        return ((self.values("density") + ROUNDING) * self.values("n")).astype(np.int64)

    def _evaluate(self, name: str, formula: Formula) -> list[float]:
        """Return a formula's value for each combination of the names in it."""
        used_names = formula.names
        results = []
        for combination in self.combinations(*used_names):
            arguments = dict(zip(used_names, combination, strict=True))
            try:
                results.append(formula.value(arguments))
            except InputError as error:
                where = ", ".join(f"{used} = {value}" for used, value in arguments.items())
                raise InputError(f"{name}: at {where}: {error}") from None
        return results

    def _count_cells(self) -> NDArray[np.int64]:
        """Return n, the product of the lengths, and refuse a lattice that is past the limits."""
        lengths = [self.values(name) for name in self._lengths]
        cells = math.prod(length.astype(float) for length in lengths)  # floats cannot overflow
        if min(length.min() for length in lengths) < 1:
            raise InputError("shape: a length must be at least 1, not 0")
        most_cells = np.max(cells)
        if most_cells > limits.CELLS:
            raise InputError(
                f"shape: {most_cells:,.0f} cells are past the limit of {limits.CELLS:,}"
            )
        most_rows = np.max(cells / lengths[0])
        if most_rows > limits.ROWS:
            raise InputError(
                f"shape: {most_rows:,.0f} rows along x are past the limit of {limits.ROWS:,}: "
                "make x the longest axis"
            )
        return np.asarray(cells).astype(np.int64)
