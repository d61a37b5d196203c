"""Where the cells lie. Whatever the lattice, a configuration is a flat row of n cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.settings import HoldsSettings, PartName

Configurations: TypeAlias = NDArray[np.uint8]  # each lies along the last axis
CellNumbers: TypeAlias = NDArray[np.int32]
Offset: TypeAlias = tuple[int, ...]  # (dx,), (dx, dy) or (dx, dy, dz): a part for each axis
Cell = TypeVar("Cell", bound=np.generic)

AXES = ("x", "y", "z")


@dataclass(frozen=True, init=False)
class Lattice(HoldsSettings):
    """One to three axes with periodic boundaries. In the cells' numbers, x runs fastest.

    >>> Lattice(9).name, Lattice(21, 25).array_shape, Lattice(4, 4, 4).key
    ('ring', (25, 21), '4x4x4')
    """

    shape: tuple[int, ...]  # the lengths along x, y and z
    n: int = field(compare=False, repr=False)  # the number of cells
    key: str = field(compare=False, repr=False)  # the shape as text

    part_name: ClassVar[PartName] = "lattice"

    def __init__(self, *shape: int, **settings: Any) -> None:
        # A frozen dataclass refuses plain assignment.
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "n", math.prod(shape))
        object.__setattr__(self, "key", "x".join(map(str, shape)))
        for name, value in settings.items():
            object.__setattr__(self, name, value)

    def resized(self, shape: Sequence[int]) -> Self:
        """Return the same kind of lattice with other lengths."""
        return type(self)(*shape, **self.settings)

    @property
    def dimensions(self) -> int:
        return len(self.shape)

    @property
    def name(self) -> str:
        """The word for its shape, in messages."""
        has_equal_sides = len(set(self.shape)) == 1
        if has_equal_sides:
            return ("ring", "square", "cube")[self.dimensions - 1]
        return "rectangle" if self.dimensions == 2 else "box"

    @property
    def width(self) -> int:
        return self.shape[0]

    @property
    def height(self) -> int:
        return self.shape[1] if self.dimensions > 1 else 1

    @property
    def depth(self) -> int:
        return self.shape[2] if self.dimensions > 2 else 1

    @property
    def array_shape(self) -> tuple[int, ...]:
        """The shape of an array that holds a configuration over (z, y, x)."""
        return self.shape[::-1]

    @property
    def array_dims(self) -> tuple[str, ...]:
        """The names of that array's dimensions."""
        if self.dimensions == 1:
            return ("cell",)
        return AXES[: self.dimensions][::-1]

    @property
    def origin(self) -> Offset:
        """The offset of a cell from itself."""
        return (0,) * self.dimensions

    @property
    def unit_offsets(self) -> tuple[Offset, ...]:
        """The offset of the next cell along each axis."""
        identity = np.eye(self.dimensions, dtype=int).tolist()
        return tuple(tuple(row) for row in identity)

    def inputs(self, neighbours: Sequence[Offset]) -> CellNumbers:
        """Return the number of the cell at each offset from each cell, over (neighbour, cell).

        This is all that a step knows of the lattice. Two more numbers may occur: n stands for a
        fixed 0, and n + 1 for a fixed 1.

        >>> Lattice(4).inputs([(-1,)]).tolist(), Lattice(3, 2).inputs([(0, 1)]).tolist()
        ([[3, 0, 1, 2]], [[3, 4, 5, 0, 1, 2]])
        """
        numbers = np.arange(self.n, dtype=np.int32)
        inputs = np.empty((len(neighbours), self.n), np.int32)
        for row, offset in enumerate(neighbours):
            inputs[row] = self.shifted(numbers, offset)
        return inputs

    def bonds(self) -> tuple[CellNumbers, CellNumbers]:
        """Return the two ends of each bond, which joins a cell to the next along an axis."""
        following = self.inputs(self.unit_offsets)
        own = np.broadcast_to(np.arange(self.n, dtype=np.int32), following.shape)
        is_a_cell = following < self.n  # and not a fixed 0 or 1
        return own[is_a_cell], following[is_a_cell]

    @cached_property
    def bond_count(self) -> int:
        """The number of bonds, by which the number of kinks is divided."""
        if not self.changes:  # all is periodic, so each cell has a bond along each axis
            return self.n * self.dimensions
        first_ends, _ = self.bonds()
        return len(first_ends)

    def shifted(self, cells: NDArray[Cell], offset: Offset) -> NDArray[Cell]:
        """Return for each cell the value at `offset` from it, going round at the ends."""
        array = cells.reshape(*cells.shape[:-1], *self.array_shape)
        shift = [-part % length for part, length in zip(offset, self.shape, strict=True)]
        array_axes = (-1, -2, -3)[: self.dimensions]
        rolled = np.roll(array, shift, axis=array_axes)
        return rolled.reshape(cells.shape)


def Ring(n: int) -> Lattice:
    """Return the lattice of n cells on one axis."""
    return Lattice(n)


def Square(side: int) -> Lattice:
    """Return the lattice of side × side cells."""
    return Lattice(side, side)


def in_space(offset: Offset) -> tuple[int, int, int]:
    """Return an offset as (dx, dy, dz), for kernels that treat every lattice as a box."""
    dx, dy, dz = (*offset, 0, 0)[:3]
    return dx, dy, dz


def unpack_codes(codes: NDArray[np.int64], n: int) -> Configurations:
    """Return the configurations whose cell x is bit x of each code."""
    cells = []
    for x in range(n):
        bits = (codes >> x) & 1
        cells.append(bits.astype(np.uint8))
    return np.stack(cells, axis=-1)
