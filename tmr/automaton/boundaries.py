"""The boundaries of a lattice: what a cell reads where its neighbour would lie outside."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from tmr.automaton.named_option import NamedOption
from tmr.errors import InputError

if TYPE_CHECKING:  # `tmr --help` reads the boundaries, and should not wait for numpy
    from tmr.automaton.lattices import CellNumbers, Lattice, Offset


@dataclass(frozen=True)
class Boundary(NamedOption):
    """What lies beyond the ends of each axis."""

    # Whether the last cell of an axis has a bond to a further cell, on which a kink is counted.
    joins_ends: ClassVar[bool] = False

    def inputs(self, lattice: "Lattice", offset: "Offset") -> "CellNumbers":
        """Return what each cell reads at an offset: a cell, n for a fixed 0, or n + 1 for a 1."""
        raise NotImplementedError

    def check(self, lattice: "Lattice") -> None:
        """Refuse a lattice on which this boundary has no meaning."""


class Periodic(Boundary):
    name = "periodic"
    description = "periodic boundaries"
    joins_ends = True

    def inputs(self, lattice: "Lattice", offset: "Offset") -> "CellNumbers":
        return lattice.shifted(lattice.cell_numbers(), offset)


@dataclass(frozen=True)
class Fixed(Boundary):
    """Every cell outside holds a fixed state. On a line, the two ends may differ."""

    left: int
    right: int

    name = "fixed"
    example = "0"

    @property
    def spec(self) -> Any:
        if self.left == self.right:
            return {self.name: self.left}
        return {self.name: [self.left, self.right]}

    @property
    def key(self) -> str:
        return f"{self.name}:{self.left},{self.right}"

    @property
    def description(self) -> str:  # type: ignore[override]
        if self.left == self.right:
            return f"a boundary fixed at {self.left}"
        return f"ends fixed at {self.left} and {self.right}"

    def inputs(self, lattice: "Lattice", offset: "Offset") -> "CellNumbers":
        inputs = lattice.shifted(lattice.cell_numbers(), offset)
        state = self.left if offset[0] < 0 else self.right
        inputs[lattice.leads_outside(offset)] = lattice.n + state
        return inputs

    def check(self, lattice: "Lattice") -> None:
        if self.left != self.right and lattice.dimensions > 1:
            raise InputError(
                f"boundary: only a line has a left and a right end. A {lattice.name} takes one "
                "state, as in {fixed: 0}"
            )


class Nearest(Boundary):
    name = "nearest"
    description = "a boundary that repeats the nearest cell"

    def inputs(self, lattice: "Lattice", offset: "Offset") -> "CellNumbers":
        return lattice.nearest_inside(offset)


BOUNDARIES: dict[str, type[Boundary]] = {
    boundary.name: boundary for boundary in (Periodic, Fixed, Nearest)
}
PERIODIC = Periodic()
