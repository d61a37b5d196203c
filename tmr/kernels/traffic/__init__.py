"""Traffic-majority in the paper's setting, where its structure allows shortcuts."""

import threading
from collections.abc import Callable

from tmr.automaton.point import Point
from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.coins import coin_memory, new_coins
from tmr.kernels.traffic.block import block_memory, run_blocks
from tmr.kernels.traffic.eta_coins import supply_memory
from tmr.kernels.traffic.packed import packed_memory, run_packed
from tmr.kernels.traffic.walls import run_walls, wall_memory


class _Memory(threading.local):
    """A cheap batch would spend a tenth of its time allocating. Kernels write before they read."""

    def __init__(self) -> None:
        self.coins, self.supply, self.blocks = coin_memory(), supply_memory(), block_memory()


_memory = _Memory()


def run_traffic(batch: KernelBatch, point: Point) -> None:
    eta = point.eta
    assert eta is not None
    choose_kernel(point, eta)(batch, eta)


def choose_kernel(point: Point, eta: float) -> Callable[[KernelBatch, float], None]:
    """The fastest, by measured break-even sizes.

    The kernels use a stream differently. So only the point may decide, and a change here needs a
    new sampler version.
    """
    n, start = point.n, point.start
    if eta in (0, 1):
        return by_blocks if start.is_block else by_packed
    if start.is_block:
        # The ends of a block drift together for η < ½, and only diffuse beyond.
        minority = min(start.ell, n - start.ell) if start.has_ell else n // 4
        steps = min(point.max_steps, minority / max(1 - 2 * eta, 1 / n))
        return by_walls if n >= 500 and steps >= 700 + n // 6 else by_blocks
    if eta < 0.4:
        return by_walls if n >= 256 else by_packed
    has_time_to_thin = n >= 96 and n * point.max_steps * (1 - eta) >= 40_000
    return by_walls if has_time_to_thin or n >= 1000 else by_packed


def by_blocks(batch: KernelBatch, eta: float) -> None:
    batch, contest = _without_hopeless_steps(batch, eta)
    run_blocks(batch, new_coins(eta, _memory.coins), _memory.supply, contest, *_memory.blocks)


def by_packed(batch: KernelBatch, eta: float) -> None:
    batch, contest = _without_hopeless_steps(batch, eta)
    coins = new_coins(eta, _memory.coins)
    run_packed(batch, coins, _memory.supply, contest, *packed_memory(batch.n))


def by_walls(batch: KernelBatch, eta: float, cells_a_stretch: int = 32) -> None:
    coins = new_coins(eta, _memory.coins)
    run_walls(batch, coins, _memory.supply, *wall_memory(batch.n, batch.n // cells_a_stretch))


def _without_hopeless_steps(batch: KernelBatch, eta: float) -> tuple[KernelBatch, int]:
    """The batch, and the steps within which a ring must become an archipelago.

    Rule 184 keeps the number of ones, and rule 232 keeps every two adjacent cells that are equal.
    """
    if eta == 0:
        batch = batch._replace(max_steps=0)
    return batch, 0 if eta == 1 else batch.max_steps
