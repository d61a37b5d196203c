"""The kernels for traffic-majority in the paper's setting, where its structure allows shortcuts.

Each cell takes rule 232 (majority) with probability η, and else rule 184 (traffic). A ring is an
*archipelago* if it has no two adjacent ones, or no two adjacent zeros. For η > 0, the state that
still has adjacent cells then takes over the ring. If neither has any, the ring alternates for ever.

This module chooses among three kernels: `block`, `packed` and `walls`.
"""

import threading
from collections.abc import Callable

import numpy as np

from tmr.automaton.point import Point
from tmr.batch_state import keep
from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.coins import Coins, coin_memory, new_coins
from tmr.kernels.traffic.block import BLOCK_POSITION, block_memory, run_blocks
from tmr.kernels.traffic.eta_coins import empty_supply, supply_memory
from tmr.kernels.traffic.follow_stretches import WALL_POSITION
from tmr.kernels.traffic.packed import PACKED_POSITION, packed_memory, run_packed
from tmr.kernels.traffic.walls import run_walls, wall_memory


class _Memory(threading.local):
    """The memory that a thread's batches reuse.

    A cheap batch would spend a tenth of its time allocating. Kernels write before they read, so
    nothing has to be cleared.
    """

    def __init__(self) -> None:
        self.coins = coin_memory()
        self.supply = supply_memory()
        self.blocks, self.walking = block_memory()


_memory = _Memory()


def run_traffic(batch: KernelBatch, point: Point) -> None:
    """Simulate a batch under traffic-majority, and write its endings."""
    eta = point.eta
    assert eta is not None
    run_kernel = choose_kernel(point, eta)
    run_kernel(batch, eta)


def choose_kernel(point: Point, eta: float) -> Callable[[KernelBatch, float], None]:
    """Return the fastest kernel for a point. The thresholds are measured break-even sizes.

    The kernels use a stream differently. So only the point may decide, and a change here needs a
    new sampler version.
    """
    n = point.n
    start = point.start
    if eta in (0, 1):
        return by_blocks if start.is_block else by_packed
    if start.is_block:
        minority = min(start.ell, n - start.ell) if start.has_ell else n // 4
        # The ends of a block drift together for η < ½, and only diffuse beyond.
        speed = max(1 - 2 * eta, 1 / n)
        expected_steps = min(point.max_steps, minority / speed)
        has_long_runs = n >= 500 and expected_steps >= 700 + n // 6
        return by_walls if has_long_runs else by_blocks
    if eta < 0.4:
        return by_walls if n >= 256 else by_packed
    walls_have_time_to_thin = n >= 96 and n * point.max_steps * (1 - eta) >= 40_000
    return by_walls if walls_have_time_to_thin or n >= 1000 else by_packed


def by_blocks(batch: KernelBatch, eta: float) -> None:
    """Simulate a batch whose starts are blocks, by following only their two ends."""
    batch, steps_to_settle = _without_hopeless_steps(batch, eta)
    coins = _untossed_coins(eta)
    blocks = _memory.blocks
    walking = _memory.walking
    position = np.zeros(1, BLOCK_POSITION)
    keep(blocks=blocks, walking=walking, position=position)
    run_blocks(batch, coins, _memory.supply, steps_to_settle, blocks, walking, position)


def by_packed(batch: KernelBatch, eta: float) -> None:
    """Simulate a batch by stepping all cells of eight rings at once."""
    batch, steps_to_settle = _without_hopeless_steps(batch, eta)
    coins = _untossed_coins(eta)
    lanes, cells, spare_ring = packed_memory(batch.n)
    position = np.zeros(1, PACKED_POSITION)
    keep(lanes=lanes, cells=cells, position=position)
    run_packed(batch, coins, _memory.supply, steps_to_settle, lanes, cells, spare_ring, position)


def by_walls(batch: KernelBatch, eta: float, cells_a_stretch: int = 32) -> None:
    """Simulate a batch by stepping all cells at first, and then only the stretches of equal cells.

    A run changes over once it has at most one stretch for every `cells_a_stretch` cells.
    """
    coins = _untossed_coins(eta)
    cells, stretches, fronts = wall_memory(batch.n, most_stretches=batch.n // cells_a_stretch)
    position = np.zeros(1, WALL_POSITION)
    keep(cells=cells, stretches=stretches, fronts=fronts, position=position)
    run_walls(batch, coins, _memory.supply, cells, stretches, fronts, position)


def _untossed_coins(eta: float) -> Coins:
    """Return the coins for a batch, in this thread's memory. They outlast a pause."""
    empty_supply(_memory.supply)
    keep(coins=_memory.coins, supply=_memory.supply)
    return new_coins(eta, _memory.coins)


def _without_hopeless_steps(batch: KernelBatch, eta: float) -> tuple[KernelBatch, int]:
    """Return the batch to simulate, and the steps within which a ring must become an archipelago.

    At η = 0 and η = 1, the steps that cannot decide a run are left out.
    """
    if eta == 0:
        # Rule 184 keeps the number of ones, so no mixed ring becomes uniform.
        return batch._replace(max_steps=0), 0
    if eta == 1:
        # Rule 232 keeps every two adjacent cells that are equal, so it makes no new archipelago.
        return batch, 0
    return batch, batch.max_steps
