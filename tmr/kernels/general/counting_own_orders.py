"""Carry out a stage of a counting rule whose runs each draw the cells that they update.

No two runs then update the same cell at the same time, so each turn is one bit of one run. A cell
is one word. The runs take their turns in rotation, so that successive turns seldom wait for each
other, and the cells of all turns are drawn ahead, so that the memory can be asked for them early.
"""

from tmr.kernels.batch_record import CHANCE_DIGITS, KernelBatch, is_stopped
from tmr.kernels.general.counting_laws import BY_SHARE, FIRST_ENTRY, ROW_WORDS, WAY
from tmr.kernels.general.counting_neighbours import Cells, fetch_ahead, neighbour_at
from tmr.kernels.general.counting_stages import DEGREE_OF_A_LONG_TURN, SPARE, TOTAL, CountingStages
from tmr.kernels.general.shared_order import MOST_TURNS, begin_order, draw_turns
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lanes import ACTIVE, Lanes
from tmr.kernels.randomness import fill_randomly, random_below
from tmr.kernels.vectors import WIDTH
from tmr.kernels.words import Pointer, address, lowest_bit, offset, popcount, shift_down


@inlined
def draw_cells(counting: CountingStages, stage: int, most: int) -> int:
    """Write the cells of the next turns to `counting.order`, and return how many there are."""
    turns = address(counting.order)
    updated = offset(address(counting.updated), counting.firsts[stage])
    count = draw_turns(turns, counting.sizes[stage], min(most, MOST_TURNS))
    for turn in range(count):
        turns[turn] = updated[turns[turn]]
    return count


@inlined
def _state_at(cells: Cells, place: int, lane: int) -> int:
    """Return the state that one lane has at one place of the lists of neighbours."""
    return (cells.states[neighbour_at(cells.near, place)] >> lane) & 1


@inlined
def _count_in_lane(cells: Cells, first: int, degree: int, lane: int) -> int:
    """Return the ones of one lane among so many neighbours."""
    ones = 0
    place = first
    if degree & 1:
        ones = _state_at(cells, place, lane)
        place += 1
    while place < first + degree:
        ones += _state_at(cells, place, lane) + _state_at(cells, place + 1, lane)
        place += 2
    return ones


@outlined
def _count_each_lane(cells: Cells, n: int, totals: Pointer) -> None:
    """Write each lane's ones among all cells."""
    for lane in range(64):
        ones = 0
        for cell in range(n):
            ones += (cells.states[cell] >> lane) & 1
        totals[lane] = ones


@outlined
def update_in_own_orders(
    batch: KernelBatch, lanes: Lanes, counting: CountingStages, stage: int
) -> None:
    """Let each run update as many randomly drawn cells as the stage has."""
    stream = address(batch.stream)
    graph = counting.graph
    cells = Cells(address(lanes.cells), 1, address(graph.first), address(graph.near))
    ranks = address(graph.ranks)
    laws = address(counting.laws.rows[counting.rule_numbers[stage]])
    limits = address(counting.limits)
    turns = address(counting.order)
    uniforms = address(counting.fair_coins)
    active = address(lanes.masks)[ACTIVE * WIDTH]

    # The turns come from generators of their own, which the batch's stream seeds.
    seed = offset(address(counting.scratch), SPARE * WIDTH)
    fill_randomly(stream, seed, 4)
    begin_order(seed, turns, 0, 0)

    totals = offset(address(counting.scratch), TOTAL * WIDTH)
    if graph.is_complete:
        _count_each_lane(cells, batch.n, totals)

    left = counting.sizes[stage] * popcount(active)
    waiting = active  # the lanes that have yet to take their turn in this round
    while left and not is_stopped(batch):
        count = draw_cells(counting, stage, left)
        left -= count
        fill_randomly(stream, uniforms, (count + WIDTH - 1) // WIDTH)
        for turn in range(count):
            lane = lowest_bit(waiting)
            waiting &= waiting - 1
            waiting = waiting if waiting else active

            cell = turns[turn]
            first = cells.first[cell]
            degree = cells.first[cell + 1] - first
            law = offset(laws, ranks[degree] * ROW_WORDS)
            own = (cells.states[cell] >> lane) & 1
            if graph.is_complete:
                ones = totals[lane] - own
            elif law[WAY] == BY_SHARE:
                # It is as if all neighbours had the state of one that is drawn at random.
                ones = degree * _state_at(cells, first + random_below(stream, degree), lane)
            else:
                if degree > DEGREE_OF_A_LONG_TURN and is_stopped(batch):
                    return
                if graph.is_large:
                    fetch_ahead(cells, turns, turn, count)
                ones = _count_in_lane(cells, first, degree, lane)

            limit = limits[law[FIRST_ENTRY] + own * (degree + 1) + ones]
            changes = shift_down(uniforms[turn], 64 - CHANCE_DIGITS) < limit
            cells.states[cell] ^= changes << lane
            if graph.is_complete:
                totals[lane] = ones + (own ^ changes)
