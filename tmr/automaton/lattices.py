"""Where the cells lie. A configuration is always a flat row of n cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Configurations: TypeAlias = NDArray[np.uint8]  # configurations, along the last axis
Offset: TypeAlias = tuple[int, ...]  # (dx,), (dx, dy) or (dx, dy, dz): a part for each axis
Cell = TypeVar("Cell", bound=np.generic)

AXES = ("x", "y", "z")


@dataclass(frozen=True, init=False, slots=True)
class Lattice:
    """One to three axes with periodic boundaries. In the cells' numbers, x runs fastest.

    >>> Lattice(9).name, Lattice(21, 25).array_shape, Lattice(4, 4, 4).key
    ('ring', (25, 21), '4x4x4')
    """

    shape: tuple[int, ...]  # the lengths along x, y and z
    n: int = field(compare=False, repr=False)
    key: str = field(compare=False, repr=False)

    def __init__(self, *shape: int) -> None:
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "n", math.prod(shape))
        object.__setattr__(self, "key", "x".join(map(str, shape)))

    @property
    def dimensions(self) -> int:
        return len(self.shape)

    @property
    def name(self) -> str:
        if len(set(self.shape)) == 1:
            return ("ring", "square", "cube")[self.dimensions - 1]
        return "rectangle" if self.dimensions == 2 else "box"

    @property
    def width(self) -> int:
        return self.shape[0]

    @property
    def height(self) -> int:
        return (*self.shape, 1)[1]

    @property
    def depth(self) -> int:
        return (*self.shape, 1, 1)[2]

    @property
    def array_shape(self) -> tuple[int, ...]:
        return self.shape[::-1]

    @property
    def array_dims(self) -> tuple[str, ...]:
        return ("cell",) if self.dimensions == 1 else AXES[: self.dimensions][::-1]

    @property
    def origin(self) -> Offset:
        """The offset of a cell from itself."""
        return (0,) * self.dimensions

    @property
    def unit_offsets(self) -> tuple[Offset, ...]:
        """The next cell along each axis."""
        axes = range(self.dimensions)
        return tuple(tuple(int(axis == along) for axis in axes) for along in axes)

    def places(self, neighbours: Sequence[Offset]) -> NDArray[np.int64]:
        """The numbers of the neighbours, over (neighbour, cell).

        >>> Lattice(4).places([(-1,)]).tolist(), Lattice(3, 2).places([(0, 1)]).tolist()
        ([[3, 0, 1, 2]], [[3, 4, 5, 0, 1, 2]])
        """
        numbers = np.arange(self.n)
        return np.array([self.shifted(numbers, offset) for offset in neighbours])

    def shifted(self, cells: NDArray[Cell], offset: Offset) -> NDArray[Cell]:
        """In each cell's place, the state of its neighbour at `offset`."""
        array = cells.reshape(*cells.shape[:-1], *self.array_shape)
        shift = [-part % length for part, length in zip(offset, self.shape, strict=True)]
        return np.roll(array, shift, axis=(-1, -2, -3)[: self.dimensions]).reshape(cells.shape)


def Ring(n: int) -> Lattice:
    return Lattice(n)


def Square(side: int) -> Lattice:
    return Lattice(side, side)


def in_space(offset: Offset) -> tuple[int, int, int]:
    """As (dx, dy, dz), for kernels that treat every lattice as a box."""
    dx, dy, dz, *_ = (*offset, 0, 0)
    return dx, dy, dz


def unpack_codes(codes: NDArray[np.int64], n: int) -> Configurations:
    """The rings whose cell x is bit x of each code."""
    return np.stack([(codes >> x & 1).astype(np.uint8) for x in range(n)], axis=-1)
