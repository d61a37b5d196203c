"""Set up stages of counting rules for the general kernel: the graph, the laws and scratch space.

`automaton.stages` defines a *stage*, and `counting_laws` defines a *law*. A *turn* is the update of
one cell. The edges are not copied: the kernel reads the graph's own lists of neighbours.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.counting import Chances
from tmr.automaton.graphs.graph import Adjacency
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.automaton.stages import CountingStage, Stage
from tmr.batch_state import keep
from tmr.kernels.batch_record import CHANCE_DIGITS
from tmr.kernels.coins import SUPPLY
from tmr.kernels.general.counting_laws import (
    BY_CHANGES,
    BY_SURE_CHANGES,
    WAY,
    Laws,
    has_a_tie,
    laws_of,
)
from tmr.kernels.general.shared_order import new_order
from tmr.kernels.lane_counts import DIGITS
from tmr.kernels.lanes import vectors_for
from tmr.kernels.tables.compiled import keep_noise, noise_of
from tmr.kernels.tables.step import Noise
from tmr.kernels.vectors import WIDTH, Words, allocate

# The ways in which the turns of a stage follow each other.
AT_ONCE, IN_TURN, IN_SHARED_ORDER, IN_OWN_ORDERS = range(4)
# A timing that is missing here is an error, and never runs as another.
_TIMING_CODES = {Timing.AT_ONCE: AT_ONCE, Timing.IN_TURN: IN_TURN, Timing.AT_RANDOM: IN_OWN_ORDERS}

COIN_WORDS = SUPPLY * WIDTH  # of a supply. A turn spends as many as a cell has.
DEGREE_OF_A_LONG_TURN = 2**10  # before such a turn, the kernel asks whether it must stop

# The vectors at which the parts of `CountingStages.scratch` begin.
COUNT = 0  # the digits of a cell's count. The adder may write one more than there are.
LOW_REACHED = COUNT + DIGITS + 2  # for 0 to 7, the lanes whose count's low digits make that or more
CODE_COINS = LOW_REACHED + 8  # for each three digits of a code, a coin for each of their values
SPARE = CODE_COINS + 3 * 8  # a few vectors whose words are needed one by one
MATRIX = SPARE + 4  # 64 vectors, in which digits are turned into each lane's count
UNIFORMS = MATRIX + 64  # a random word for each lane
TOTAL = UNIFORMS + 64  # on a complete graph, the digits of the ones among all cells
EIGHTS = TOTAL + DIGITS  # for each eight neighbours, the carry out of the count's low digits

_BYTES_IN_CACHE = 2**19  # a graph of more bytes than this is slow to reach. It changes no number.


class Neighbours(NamedTuple):
    """A graph as the kernel reads it."""

    first: Words  # as in `Adjacency`
    near: Words  # as in `Adjacency`, with two cells to a word
    ranks: Words  # for each degree that occurs, its place among those that do
    is_complete: bool  # then a cell's count is the ones of all cells, less its own state
    is_large: bool  # whether it pays to ask the memory ahead for what later turns will read


class CountingStages(NamedTuple):
    """All stages of a point on a graph, and scratch space to carry them out."""

    timing: int  # of all stages, from `AT_ONCE` to `IN_OWN_ORDERS`
    graph: Neighbours
    # These three have an entry for each stage.
    rule_numbers: Words  # its rule's place in `laws`
    firsts: Words  # where its cells begin in `updated`
    sizes: Words  # the number of its cells
    updated: Words  # the cells of the stages
    laws: Laws
    # A chance times 2^`CHANCE_DIGITS` for each entry of the laws. In the runs' own orders, that of
    # a change of state, with the noise and α. Otherwise the rule's own, if any law needs that.
    limits: Words
    noise: Noise
    has_a_tie: bool
    fair_coins: Words  # a supply of them. They settle ties, or all turns in the runs' own orders.
    coins_used: Words  # one number: the spent words of each supply of coins
    old_cells: Words  # a copy of the cells, from which a stage reads if they are updated at once
    order: Words  # the turns of a random order
    scratch: Words


def needs_word_cells(point: Point) -> bool:
    """Return whether the point is on a graph, and each run draws the cells that it updates."""
    order = point.update.order
    return bool(point.lattice.graph) and order.timing is Timing.AT_RANDOM and not order.is_shared


@contextmanager
def counting_stages(
    point: Point, stages: Sequence[CountingStage], cell_bytes: int, runs: int
) -> Iterator[CountingStages]:
    """Yield the point's stages, ready for a batch of this many runs. They outlast a pause."""
    adjacency = stages[0].adjacency
    degrees = adjacency.distinct_degrees()
    (timing,) = set(map(_timing_code, stages))
    assert timing != IN_OWN_ORDERS or cell_bytes == 8

    stage_by_rule = {stage.rule: stage for stage in stages}
    rules = list(stage_by_rule)
    laws = laws_of(rules, degrees)
    firsts, updated = _cells_of(stages, timing)
    noise = noise_of(point.update, own_offset=0)
    ready = CountingStages(
        timing=timing,
        graph=_neighbours(adjacency, degrees, cell_bytes, timing),
        rule_numbers=np.array([rules.index(stage.rule) for stage in stages]),
        firsts=firsts,
        sizes=np.array([len(stage.cells) for stage in stages]),
        updated=updated,
        laws=laws,
        limits=_limits(list(stage_by_rule.values()), laws, degrees, timing),
        noise=noise,
        has_a_tie=has_a_tie(laws),
        fair_coins=allocate(SUPPLY + 1),
        coins_used=np.array([COIN_WORDS]),
        old_cells=allocate(1 + (vectors_for(point.n * cell_bytes) if timing == AT_ONCE else 0)),
        order=new_order(),
        scratch=allocate(EIGHTS + degrees[-1] // 8 + 1),
    )
    keep_noise(noise)
    keep(coins_used=ready.coins_used, fair_coins=ready.fair_coins)
    yield ready


def _timing_code(stage: Stage) -> int:
    return IN_SHARED_ORDER if stage.is_shared else _TIMING_CODES[stage.timing]


def _neighbours(
    adjacency: Adjacency, degrees: list[int], cell_bytes: int, timing: int
) -> Neighbours:
    ranks = np.zeros(degrees[-1] + 1, np.int64)
    ranks[degrees] = np.arange(len(degrees))
    first = np.ascontiguousarray(adjacency.first, np.int64)
    near = np.ascontiguousarray(adjacency.near, np.int32)  # each edge is there twice
    scattered_bytes = len(first) * cell_bytes
    if timing in (IN_SHARED_ORDER, IN_OWN_ORDERS):
        scattered_bytes += first.nbytes + near.nbytes
    is_complete = degrees[0] == len(first) - 2
    is_large = scattered_bytes > _BYTES_IN_CACHE and not is_complete
    return Neighbours(_as_words(first), _as_words(near), ranks, is_complete, is_large)


def _as_words(array: NDArray[Any]) -> Words:
    """Return a view that is read-only, since numba would compile anew for an array that is so."""
    words = array.view(np.int64)
    words.flags.writeable = False
    return words


def _cells_of(stages: Sequence[CountingStage], timing: int) -> tuple[Words, Words]:
    """Return `firsts` and `updated`. Successive stages that have the same cells share them."""
    firsts: list[int] = []
    parts = []
    length = 0
    for number, stage in enumerate(stages):
        if number and np.array_equal(stage.cells, stages[number - 1].cells):
            firsts.append(firsts[-1])
            continue
        firsts.append(length)
        parts.append(_by_degree(stage) if timing == AT_ONCE else stage.cells)
        length += len(stage.cells)
    return np.array(firsts), np.concatenate(parts, dtype=np.int64)


def _by_degree(stage: CountingStage) -> NDArray[np.int32]:
    """Return a stage's cells by rising degree, so that the CPU foresees each loop's length."""
    degrees = stage.adjacency.degrees()[stage.cells]
    short_degrees = np.minimum(degrees, 255).astype(np.uint8)  # bytes are sorted in linear time
    return stage.cells[short_degrees.argsort(kind="stable")]


def _limits(stages: list[CountingStage], laws: Laws, degrees: list[int], timing: int) -> Words:
    """Return `CountingStages.limits`, from one stage for each rule."""
    if timing == IN_OWN_ORDERS:
        chances = [_chances_of_change(stage, degrees) for stage in stages]
    elif {BY_CHANGES, BY_SURE_CHANGES} & set(laws.rows[..., WAY].flat):
        chances = [stage.chances for stage in stages]
    else:
        return np.zeros(0, np.int64)
    return (np.concatenate(chances) * 2**CHANCE_DIGITS).astype(np.int64)


def _chances_of_change(stage: CountingStage, degrees: list[int]) -> Chances:
    rises, falls = stage.update.chances_of_change(stage.chances)
    counts_a_state = np.repeat(degrees, 2) + 1
    holds_one = np.tile([False, True], len(degrees)).repeat(counts_a_state)
    return np.where(holds_one, falls, rises)
