"""The kernel for traffic-majority on small rings: 64 cells to a word, and eight rings to a vector.

A vector has eight places, called *lanes*, and each lane holds one run at a time. Vector i holds
the cells from 64·i on, for all eight rings. A set of lanes is a mask, with a bit for each.

A ring is an *archipelago* if just one of the two states has adjacent cells. That state then wins,
and `erode` samples how many more steps it needs to fill the ring.
"""

import numpy as np

from tmr.kernels.batch_record import KernelBatch, Position, must_pause, position_type
from tmr.kernels.coins import Coins
from tmr.kernels.jit import kernel, spliced
from tmr.kernels.starts import draw_start
from tmr.kernels.traffic.eta_coins import CoinSupply, open_supply, step_cells
from tmr.kernels.traffic.final_phase import ending_within, erode
from tmr.kernels.vectors import WIDTH, Words, allocate, load, nonzero_words, splat, store
from tmr.kernels.words import Pointer, address, lowest_bit, shift_down

_LANE = np.dtype(
    [
        ("run", np.int64),
        ("ones", np.int64),  # of its start
        ("started_at", np.int64),  # by the kernel's clock, which all lanes share
    ],
    align=True,
)
_ALL_LANES = 2**WIDTH - 1
_WORD_STEPS_BETWEEN_CHECKS = 2**16  # after so many words × steps, the kernel asks `must_pause`
PACKED_POSITION = position_type("runs_started", "runs_ended", "time", "active", "next_check")


def packed_memory(n: int) -> tuple[np.ndarray, Words, Words]:
    """Return the memory for the records of the lanes, for their cells, and for one spare ring."""
    lanes = np.zeros(WIDTH, _LANE)
    cells = allocate(n // 64 + 1)
    spare_ring = np.zeros(n // 64 + 2, np.int64)  # `erode` needs a word beyond the cells
    return lanes, cells, spare_ring


@spliced
def _step(supply: CoinSupply, rings: Pointer, n: int) -> tuple[int, int]:
    """Step all lanes, and return two masks that describe the rings as they were before the step.

    The first has the lanes with two adjacent ones, and the second those with two adjacent zeros.

    A new cell lies where its left neighbour did. That rotates the ring, which does not change how
    or when the run ends.
    """
    last_word = (n - 1) >> 6
    last_bit = (n - 1) & 63
    first_cells = load(rings, 0)
    last_cells = load(rings, last_word)
    inside_last_word = splat(shift_down(-1, 63 - last_bit))
    # Neighbours can lie past the ring's end, so the first cells are appended to the last word.
    # They are doubled and then shifted, since a single shift by 64 is not defined.
    last_then_first = last_cells | ((first_cells + first_cells) << splat(last_bit))

    adjacent_ones = splat(0)
    adjacent_zeros = splat(0)
    left = first_cells
    for word in range(last_word):
        following = load(rings, word + 1) if word + 1 < last_word else last_then_first
        centre = (left >> splat(1)) | (following << splat(63))
        right = (left >> splat(2)) | (following << splat(62))
        adjacent_ones |= left & centre
        adjacent_zeros |= ~(left | centre)
        store(rings, word, step_cells(supply, left, centre, right))
        left = following

    # The last word wraps around to the first two cells.
    centre = ((last_cells >> splat(1)) | (first_cells << splat(last_bit))) & inside_last_word
    second_cell = (first_cells >> splat(1)) << splat(last_bit)
    right = ((centre >> splat(1)) | second_cell) & inside_last_word
    store(rings, last_word, step_cells(supply, last_cells, centre, right))
    adjacent_ones |= last_cells & centre
    adjacent_zeros |= ~(last_cells | centre) & inside_last_word
    return nonzero_words(adjacent_ones), nonzero_words(adjacent_zeros)


@kernel
def run_packed(
    batch: KernelBatch,
    coins: Coins,
    supply_words: Words,
    steps_to_settle: int,
    lanes: np.ndarray,
    cells: Words,
    spare_ring: Words,
    position: Position,
) -> None:
    """Step each ring until it is an archipelago, which settles its outcome, and then `erode` it.

    `_step` tells of an archipelago one step late. By then the ring is still an archipelago, or has
    just become uniform. A run stays undecided if its ring alternates, or has not become an
    archipelago within `steps_to_settle` steps, which are at most `max_steps`.

    A lane whose run has ended takes the next. When none is left, the other lanes still finish.
    `coins` says how to make random bits that are 1 with probability η. The `supply` hands them
    out, and keeps its stock in `supply_words`.
    """
    supply = open_supply(batch, coins, supply_words)
    rings = address(cells)
    spare = address(spare_ring)
    n = batch.n
    runs = len(batch.endings)
    words = n // 64 + 1

    saved = position[0]
    runs_started = saved.runs_started
    runs_ended = saved.runs_ended
    time = saved.time
    active = saved.active  # the lanes that hold a run
    next_check = saved.next_check  # no run is overdue until after this time
    while runs_ended < runs and not must_pause(batch, runs_ended, time):
        # Give an idle lane the next run. A uniform start needs none: it is correct at time 0.
        if runs_started < runs and active != _ALL_LANES:
            ones = draw_start(batch, runs_started, spare)
            if 0 < ones < n:
                lane = lowest_bit(~active)
                for word in range(words):
                    rings[word * WIDTH + lane] = spare[word]
                lanes[lane].run = runs_started
                lanes[lane].ones = ones
                lanes[lane].started_at = time
                active |= 1 << lane
            else:
                batch.endings[runs_started] = 0  # the code for correct at time 0
                runs_ended += 1
            runs_started += 1
            continue

        # Step until a ring lacks adjacent ones or adjacent zeros, or a check is due.
        while True:
            with_adjacent_ones, with_adjacent_zeros = _step(supply, rings, n)
            time += 1
            ended = active & ~(with_adjacent_ones & with_adjacent_zeros)
            if ended or time > next_check:
                break

        # End the runs that are overdue.
        if time > next_check:
            next_check = time + min(steps_to_settle, _WORD_STEPS_BETWEEN_CHECKS // words)
            for lane in range(WIDTH):
                deadline = lanes[lane].started_at + steps_to_settle
                if time > deadline:
                    ended |= active & (1 << lane)
                else:
                    next_check = min(next_check, deadline)

        # Free the lanes that have ended. Only a ring with adjacent cells of one state is decided.
        active ^= ended
        while ended:
            lane = lowest_bit(ended)
            ended &= ended - 1
            runs_ended += 1
            has_winner = ((with_adjacent_ones ^ with_adjacent_zeros) >> lane) & 1
            if has_winner:
                for word in range(words):
                    spare[word] = rings[word * WIDTH + lane]
                winning_state = (with_adjacent_ones >> lane) & 1
                winner = -winning_state  # in all bits of a word
                steps = time - lanes[lane].started_at
                steps += erode(supply, spare, n, winner, batch.max_steps - steps)
                is_correct = winning_state == (2 * lanes[lane].ones > n)
                batch.endings[lanes[lane].run] = ending_within(batch.max_steps, steps, is_correct)

    saved.runs_started = runs_started
    saved.runs_ended = runs_ended
    saved.time = time
    saved.active = active
    saved.next_check = next_check
