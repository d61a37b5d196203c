"""Traffic-majority in the paper's setting, where its structure allows shortcuts."""

from tmr.automaton.point import Point
from tmr.kernels.job import Job
from tmr.kernels.randomness import binary_digits
from tmr.kernels.traffic.block import block_workspace, run_blocks
from tmr.kernels.traffic.packed import packed_workspace, run_packed


def run_traffic(job: Job, point: Point) -> None:
    eta = point.eta
    digits = binary_digits((eta,))
    if eta in (0, 1):
        # Rule 184 keeps the number of ones, and rule 232 is at rest within n steps.
        job = job._replace(max_steps=min(job.max_steps, job.n if eta else 0))
    if point.start.is_block:
        run_blocks(job, digits, block_workspace())
    else:
        run_packed(job, digits, packed_workspace(job.n))
