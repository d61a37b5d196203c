"""What a search is asked for, and the cheaper lattices that it trains on."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from tmr.automaton.lattices import Lattice, Offset
from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.automaton.updates import Sequential
from tmr.config.search import Search
from tmr.searches.table_space import TableSpace, space_of, to_hex
from tmr.sweeps.planning.grid import point_at

# Raise it with any change that makes a search take another path. Its stored work is then unused.
METHOD = 1

_MOST_SENT_WORDS = 2**18  # of a file's starts, which travel with each job
# Widths to train on, for neighbours that span 7 cells of a ring, or 3 along each of more axes.
_SMALL_WIDTHS = {1: (35, 37, 39, 41, 43), 2: (7, 9), 3: (5,)}
_LEAST_CELLS_FOR_LEADS = 60


@dataclass(frozen=True)
class SearchProblem:
    """All that decides the search's path. The budget only tells how far it is followed."""

    point: Point  # its rule means nothing
    neighbours: tuple[Offset, ...]
    first_tables: tuple[str, ...]
    seed: int
    key: str
    populations: int = 1

    @classmethod
    def of(cls, search: Search, seed: int) -> "SearchProblem":
        point, neighbours = point_at(search), search.neighbourhood.offsets
        first = tuple(sorted({to_hex(np.array(each, np.uint8)) for each in search.first_tables()}))
        pairs = tuple((*offset, 0)[: max(2, len(offset))] for offset in neighbours)  # as stored
        text = f"{point.key(seed)}|{pairs}|{first}"
        text += f"|populations:{search.populations}" * (search.populations > 1)
        key = f"search|{METHOD}|{hashlib.sha256(text.encode()).hexdigest()[:32]}"
        return cls(point, neighbours, first, seed, key, search.populations)

    def with_starts(self) -> "SearchProblem":
        """Ready to be run: of a file it holds the starts that are for searching, and no others."""
        if not isinstance(start := self.point.start, Given):
            return self
        return replace(self, point=self.point._replace(start=part_of(start, is_fresh=False)))

    @property
    def space(self) -> TableSpace:
        return space_of(self.neighbours)

    @property
    def is_even_handed(self) -> bool:
        """Whether 0 and 1 are alike, and left and right, so that symmetric tables should do."""
        update, start = self.point.update, self.point.start
        return not (update.bias or start.has_ell or isinstance(update, Sequential))

    @property
    def trains_on_small(self) -> bool:
        """Whether scattered starts of either majority teach what the real ones ask for."""
        return not (self.point.start.has_ell or self.point.start.is_block)

    @property
    def is_judged_by_leads(self) -> bool:
        """Whether the starts with a middling lead tell how a table does on all the real ones."""
        is_scattered = self.trains_on_small and not isinstance(self.point.start, Given)
        return is_scattered and self.point.n >= _LEAST_CELLS_FOR_LEADS

    def small_points(self) -> list[Point]:
        """Smaller lattices, where runs are cheap. There are none if the real one is small."""
        lattice, span = self.point.lattice, int(np.ptp(self.neighbours, axis=0).max()) + 1
        usual, usual_span = _SMALL_WIDTHS[lattice.dimensions], 7 if lattice.dimensions == 1 else 3
        widths = [width * max(span, usual_span) // usual_span for width in usual]
        # Each length keeps its parity, since even ones have traps.
        shapes = [[min(w + (w + length) % 2, length) for length in lattice.shape] for w in widths]
        smaller = [small for shape in shapes if (small := Lattice(*shape)) != lattice]
        return [self._on(small) for small in smaller if self.trains_on_small]

    def _on(self, lattice: Lattice) -> Point:
        point, update, width = self.point, self.point.update, max(lattice.shape)
        # Beyond this a run is most likely caught in a cycle, and only costs time.
        enough = math.ceil(width**2 / max(update.alpha, 1e-6)) if update.changes else 4 * width
        enough *= lattice.dimensions**2
        steps = min(enough, -(-point.max_steps * width // max(point.lattice.shape)))
        return point._replace(lattice=lattice, max_steps=steps)


def part_of(start: Given, *, is_fresh: bool, with_rings: bool = True) -> Given:
    """A file's starts are dealt at random: up to half for searching, and the rest stay fresh."""
    searched = max(1, min(start.count // 2, _MOST_SENT_WORDS // (start.n // 64 + 1)))
    digest = hashlib.sha256(f"{start.digest}|{is_fresh}".encode()).hexdigest()[:32]
    part = Given(digest=digest, n=start.n, count=start.count - searched if is_fresh else searched)
    if not with_rings:
        return part
    # The legacy generator's stream never changes, so this digest always names the same rings.
    order = np.random.RandomState(0).permutation(start.count)
    rows = order[searched:] if is_fresh else order[:searched]
    return replace(part, held=start.words(0, start.count)[rows])
