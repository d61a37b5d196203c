"""Traffic-majority in the paper's setting, where its structure allows shortcuts."""

from collections.abc import Callable

from tmr.automaton.point import Point
from tmr.kernels.coins import new_coins
from tmr.kernels.job import Job
from tmr.kernels.traffic.block import block_memory, run_blocks
from tmr.kernels.traffic.packed import packed_memory, run_packed
from tmr.kernels.traffic.tosses import new_pocket
from tmr.kernels.traffic.walls import run_walls, wall_memory


def run_traffic(job: Job, point: Point) -> None:
    assert point.eta is not None
    choose_kernel(point, point.eta)(job, point.eta)


def choose_kernel(point: Point, eta: float) -> Callable[[Job, float], None]:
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


def by_blocks(job: Job, eta: float) -> None:
    job, contest = _without_hopeless_steps(job, eta)
    run_blocks(job, new_coins(eta), new_pocket(), contest, *block_memory())


def by_packed(job: Job, eta: float) -> None:
    job, contest = _without_hopeless_steps(job, eta)
    run_packed(job, new_coins(eta), new_pocket(), contest, *packed_memory(job.n))


def by_walls(job: Job, eta: float, cells_a_stretch: int = 32) -> None:
    run_walls(job, new_coins(eta), new_pocket(), *wall_memory(job.n, job.n // cells_a_stretch))


def _without_hopeless_steps(job: Job, eta: float) -> tuple[Job, int]:
    """The job, and the steps within which a ring must become an archipelago.

    Rule 184 keeps the number of ones, and rule 232 keeps every two adjacent cells that are equal.
    """
    if eta == 0:
        job = job._replace(max_steps=0)
    return job, 0 if eta == 1 else job.max_steps
