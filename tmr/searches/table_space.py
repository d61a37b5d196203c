"""The tables over some neighbours, and the symmetries that some of them have.

A table has an entry for each pattern of the neighbours' states. Its first and its last entry are
its *ends*, which tell what it makes of the uniform configurations. The task fixes them, and they
are opposites. Swapping 0 and 1 in every pattern reverses the order of the entries. A *motion* is a
turn or a mirroring of the lattice.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Offset
from tmr.automaton.tasks import DENSITY

# Either may be of one table, or of many along the first axes.
Tables: TypeAlias = NDArray[np.uint8]  # entries, along the last axis
Genes: TypeAlias = NDArray[np.uint8]  # those entries that a symmetry leaves free
Indices: TypeAlias = NDArray[np.int64]
Ends: TypeAlias = tuple[int, int]

_ENTRIES_PER_DIGIT = 4


def to_hex(table: Tables) -> str:
    """Return a table's entries as hex digits, which are its name in a search."""
    digit_count = len(table) // _ENTRIES_PER_DIGIT
    return np.packbits(table).tobytes().hex()[:digit_count]


def from_hex(names: list[str]) -> Tables:
    """Return the tables with these names, one in each row. There must be at least one.

    >>> from_hex(["1", "7"]).tolist(), to_hex(from_hex(["1d"])[0])
    ([[0, 0, 0, 1], [0, 1, 1, 1]], '1d')
    """
    entry_count = _ENTRIES_PER_DIGIT * len(names[0])
    digits = "".join(name.ljust(2, "0") for name in names)  # each fills at least a byte
    packed = np.frombuffer(bytes.fromhex(digits), np.uint8).reshape(len(names), -1)
    return np.unpackbits(packed, axis=1, count=entry_count)


def table_from_hex(name: str) -> Tables:
    """Return the one table with this name."""
    return from_hex([name])[0]


class Symmetry(NamedTuple):
    """A way to make a whole table from some of its entries, which are its genes.

    Entry i of the table is the gene `source[i]`, inverted where `inverted` is set.
    """

    free: Indices  # the entries that are genes
    source: Indices
    inverted: Tables
    ends: Ends

    @classmethod
    def pairing(cls, partner: Indices, ends: Ends) -> "Symmetry":
        """Return the symmetry in which entry i is the opposite of entry `partner[i]`.

        The earlier of the two is the gene. An entry that is its own partner is a gene too.
        """
        entries = np.arange(len(partner))
        inner_entries = entries[1:-1]  # the first and the last are fixed
        free = inner_entries[inner_entries <= partner[1:-1]]
        earlier_of_pair = np.minimum(entries, partner)
        # The fixed entries get any gene, since `tables` overwrites them.
        source = np.searchsorted(free, earlier_of_pair).clip(max=len(free) - 1)
        inverted = (partner < entries).astype(np.uint8)
        return cls(free, source, inverted, ends)

    def tables(self, genes: Genes) -> Tables:
        """Return the whole tables that have these genes."""
        tables = genes.take(self.source, axis=-1) ^ self.inverted
        tables[..., 0] = self.ends[0]
        tables[..., -1] = self.ends[1]
        return tables

    def holds_for(self, table: Tables) -> bool:
        """Return whether a table has this symmetry."""
        rebuilt = self.tables(table[self.free])
        return bool((rebuilt == table).all())


class TableSpace:
    """All the tables over some neighbours.

    A table has one of the `symmetries` if a motion, with 0 and 1 swapped, leaves it unchanged. If
    the space `has_mirror`, the first of them has a true motion: on a ring, it swaps left and right.
    The last is `no_symmetry`, which every table has. It is the only one unless the space
    `swaps_states`, which it must not if the task tells 0 from 1.
    """

    def __init__(
        self,
        neighbours: tuple[Offset, ...],
        ends: Ends = DENSITY.after_uniform_states,
        swaps_states: bool = True,
    ) -> None:
        self.neighbours = neighbours
        self.swaps_states = swaps_states
        self.length = 2 ** len(neighbours)  # the entries of a table
        permutations = _entry_permutations(neighbours)
        self._permutations = np.array(permutations)

        entries = np.arange(self.length)
        pairings = []
        for permutation in permutations:
            partner = permutation[::-1]  # the pattern that is moved, and has its 0s and 1s swapped
            is_mutual = (partner[partner] == entries).all()
            # No entry can be the opposite of itself.
            if swaps_states and is_mutual and (partner != entries).all():
                pairings.append(partner)

        self.no_symmetry = Symmetry.pairing(entries, ends)
        self.symmetries = [Symmetry.pairing(partner, ends) for partner in pairings]
        self.symmetries.append(self.no_symmetry)
        swapped_but_unmoved = entries[::-1]
        self.has_mirror = swaps_states and bool((pairings[0] != swapped_but_unmoved).any())

    def symmetry_of(self, table: Tables) -> Symmetry:
        """Return the first of the symmetries that a table has."""
        return next(symmetry for symmetry in self.symmetries if symmetry.holds_for(table))

    def images(self, table: Tables) -> Tables:
        """Return the table under each motion, over (image, entry).

        If the space `swaps_states`, each is also there with 0 and 1 swapped. They are mostly just
        as good as the table.
        """
        moved = table[..., self._permutations]
        if not self.swaps_states:
            return moved
        moved_and_swapped = 1 - moved[..., ::-1]
        return np.concatenate([moved, moved_and_swapped], axis=-2)

    def nearest_image(self, table: Tables, other: Tables) -> Tables:
        """Return the image of `table` that differs from `other` in the fewest entries."""
        images = self.images(table)
        distances = (images != other).sum(axis=1)
        return images[distances.argmin()]

    def distances(self, table: Tables, others: Tables) -> NDArray[np.int64]:
        """Return the fewest entries in which an image of the table differs from each other one."""
        differs = self.images(table)[:, None] != others  # over (image, other, entry)
        return differs.sum(axis=2).min(axis=0)

    def every_table(self) -> Tables:
        """Return all the tables, one in each row. Only a small space allows that."""
        gene_count = len(self.no_symmetry.free)
        numbers = np.arange(2**gene_count)
        genes = (numbers[:, None] >> np.arange(gene_count)) & 1
        return self.no_symmetry.tables(genes.astype(np.uint8))


@lru_cache(maxsize=16)
def space_of(neighbours: tuple[Offset, ...], ends: Ends, swaps_states: bool) -> TableSpace:
    """Return the space of the tables over these neighbours, which is built only once."""
    return TableSpace(neighbours, ends, swaps_states)


def _motions(dimensions: int) -> list[NDArray[np.int64]]:
    """Return each turn and mirroring as a matrix.

    The first reverses every axis, and so swaps left and right.
    """
    unit_vectors = np.eye(dimensions, dtype=np.int64)
    matrices = []
    for axes in itertools.permutations(unit_vectors):
        for signs in itertools.product((-1, 1), repeat=dimensions):
            matrices.append(np.array(axes) * signs)
    return matrices


def _entry_permutations(neighbours: tuple[Offset, ...]) -> list[Indices]:
    """Return how each motion that maps the neighbours onto themselves permutes the entries."""
    offsets = np.array(neighbours)
    # The motions are about the neighbours' middle. Doubled, the offsets from there are whole.
    centred = 2 * offsets - offsets.min(axis=0) - offsets.max(axis=0)
    positions = centred.tolist()

    neighbour_orders = []
    for motion in _motions(dimensions=offsets.shape[1]):
        moved_positions = (centred @ motion).tolist()
        if sorted(moved_positions) != sorted(positions):
            continue
        order = [positions.index(position) for position in moved_positions]
        if order not in neighbour_orders:
            neighbour_orders.append(order)

    # With an axis for each neighbour's state, to reorder the neighbours is to transpose.
    entries = np.arange(2 ** len(neighbours)).reshape([2] * len(neighbours))
    return [entries.transpose(order).ravel() for order in neighbour_orders]
