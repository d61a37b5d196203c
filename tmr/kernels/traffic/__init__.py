"""Traffic-majority in the paper's setting, where its structure allows shortcuts."""

from collections.abc import Callable

from tmr.automaton.point import Point
from tmr.kernels.job import Job
from tmr.kernels.randomness import binary_digits
from tmr.kernels.traffic.block import block_memory, run_blocks
from tmr.kernels.traffic.packed import packed_memory, run_packed
from tmr.kernels.traffic.tosses import new_purse
from tmr.kernels.traffic.walls import run_walls, wall_memory


def run_traffic(job: Job, point: Point) -> None:
    assert point.eta is not None
    choose_kernel(point)(job, point.eta)


def choose_kernel(point: Point) -> Callable[[Job, float], None]:
    """The fastest. The kernels use their streams differently, so only the point may decide."""
    if point.start.is_block:
        return by_blocks
    return by_packed if point.n < 500 or point.eta in (0, 1) else by_walls


def _frozen(job: Job, eta: float) -> tuple[Job, int]:
    """The job, and the steps after which a ring with stretches of both kinds is given up.

    Rule 184 keeps the number of ones, and rule 232 keeps every two adjacent cells that are equal.
    """
    if eta == 0:
        job = job._replace(max_steps=0)
    return job, 0 if eta == 1 else job.max_steps


def by_blocks(job: Job, eta: float) -> None:
    job, contest = _frozen(job, eta)
    run_blocks(job, binary_digits((eta,)), new_purse(), contest, *block_memory())


def by_packed(job: Job, eta: float) -> None:
    job, contest = _frozen(job, eta)
    run_packed(job, binary_digits((eta,)), new_purse(), contest, *packed_memory(job.n))


def by_walls(job: Job, eta: float, cells_a_stretch: int = 32) -> None:
    memory = wall_memory(job.n, job.n // cells_a_stretch)
    run_walls(job, binary_digits((eta,)), new_purse(), *memory)
