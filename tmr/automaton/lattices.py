"""Where the cells lie. Whatever the lattice, a configuration is a flat row of n cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.boundaries import PERIODIC, Boundary
from tmr.automaton.graphs.kinds import GraphKind
from tmr.automaton.rewiring import rewired
from tmr.automaton.settings import HoldsSettings, PartName
from tmr.errors import InputError

Configurations: TypeAlias = NDArray[np.uint8]  # each lies along the last axis
CellNumbers: TypeAlias = NDArray[np.int32]
Offset: TypeAlias = tuple[int, ...]  # (dx,), (dx, dy) or (dx, dy, dz): a part for each axis
Cell = TypeVar("Cell", bound=np.generic)

AXES = ("x", "y", "z")


@dataclass(frozen=True, init=False)
class Lattice(HoldsSettings):
    """One to three axes. In the cells' numbers, x runs fastest.

    The table of settings says what `boundary` and `rewire` mean. Only a `Graph` has the other two.

    >>> Lattice(9).name, Lattice(21, 25).array_shape, Lattice(4, 4, 4).key
    ('ring', (25, 21), '4x4x4')
    """

    shape: tuple[int, ...]  # the lengths along x, y and z
    n: int = field(compare=False, repr=False)  # the number of cells
    key: str = field(compare=False, repr=False)  # the shape as text
    boundary: Boundary = PERIODIC
    graph: GraphKind | None = None
    degree: float = 0.0
    rewire: float = 0.0
    draw: str = ""  # names the random stream of a random lattice, once that has been drawn

    part_name: ClassVar[PartName] = "lattice"

    def __init__(self, *shape: int, **settings: Any) -> None:
        # A frozen dataclass refuses plain assignment.
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "n", math.prod(shape))
        object.__setattr__(self, "key", "x".join(map(str, shape)))
        for name, value in settings.items():
            is_number = isinstance(value, int | float)  # 1 and −0.0 would make second keys
            object.__setattr__(self, name, value + 0.0 if is_number else value)

    def resized(self, shape: Sequence[int]) -> Self:
        """Return the same kind of lattice with other lengths."""
        return type(self)(*shape, **self.settings)

    def check(self) -> None:
        """Refuse settings that do not go together."""
        self.boundary.check(self)
        if self.rewire and self.boundary != PERIODIC:
            raise InputError(f"rewire: it needs periodic boundaries, and not `{self.boundary}`")

    @property
    def is_random(self) -> bool:
        """Whether each realization draws anew which cells a cell reads."""
        return self.rewire > 0

    def drawn_as(self, draw: str) -> Self:
        """Return this lattice with the rewiring that the stream of this name gives."""
        return type(self)(*self.shape, **self.settings, draw=draw)

    @property
    def dimensions(self) -> int:
        return len(self.shape)

    @property
    def name(self) -> str:
        """The word for its shape, in messages."""
        if self.dimensions == 1 and not self.boundary.joins_ends:
            return "line"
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
        assert self.draw or not self.is_random, "the rewiring has not been drawn"
        inputs = np.empty((len(neighbours), self.n), np.int32)
        for row, offset in enumerate(neighbours):
            inputs[row] = self.boundary.inputs(self, offset)
            if self.rewire and any(offset):
                # A stream for each offset gives all rules of a schedule the same wiring.
                stream_name = f"{self.draw}|{','.join(map(str, offset))}"
                inputs[row] = rewired(inputs[row], self.rewire, stream_name)
        return inputs

    def cell_numbers(self) -> CellNumbers:
        return np.arange(self.n, dtype=np.int32)

    def positions(self) -> list[NDArray[np.int64]]:
        """Return x, y and z, in arrays that broadcast over an array of `array_shape`."""
        ranges = [np.arange(length) for length in self.array_shape]
        return list(np.ix_(*ranges))[::-1]

    def leads_outside(self, offset: Offset) -> NDArray[np.bool_]:
        """Return for each cell whether the place at `offset` from it lies beyond an end."""
        is_outside = np.zeros(self.array_shape, bool)
        for position, part, length in zip(self.positions(), offset, self.shape, strict=True):
            is_outside |= (position + part < 0) | (position + part >= length)
        return is_outside.ravel()

    def nearest_inside(self, offset: Offset) -> CellNumbers:
        """Return for each cell the cell that is nearest to the place at `offset` from it.

        >>> Lattice(4).nearest_inside((2,)).tolist()
        [2, 3, 3, 3]
        """
        moved = [position + part for position, part in zip(self.positions(), offset, strict=True)]
        numbers = np.ravel_multi_index(moved[::-1], self.array_shape, mode="clip")
        return np.ravel(numbers).astype(np.int32)

    def bonds(self) -> tuple[CellNumbers, CellNumbers]:
        """Return the two ends of each bond, which joins a cell to the next along an axis.

        Rewiring moves no bond.
        """
        offsets = self.unit_offsets
        not_rewired = type(self)(*self.shape, **self.settings | {"rewire": 0})
        following = not_rewired.inputs(offsets)
        own = np.broadcast_to(self.cell_numbers(), following.shape)
        is_a_bond = following < self.n  # and not a fixed 0 or 1
        if not self.boundary.joins_ends:
            is_a_bond &= ~np.array([self.leads_outside(offset) for offset in offsets])
        return own[is_a_bond], following[is_a_bond]

    @cached_property
    def bond_count(self) -> int:
        """The number of bonds, by which the number of kinks is divided."""
        if self.changes.keys() <= {"rewire"}:  # each cell has a bond along each axis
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
