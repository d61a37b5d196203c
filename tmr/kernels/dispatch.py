"""Choose the kernel for a point, and give it its memory."""

from dataclasses import dataclass
from functools import lru_cache
from time import perf_counter

import numpy as np

from tmr import pulse
from tmr.automaton.point import Point
from tmr.automaton.procedures import Procedure
from tmr.automaton.reference import run_rings
from tmr.automaton.tables import radius_of
from tmr.kernels.circuit import TILE, Pattern, interpreted, split_table
from tmr.kernels.job import new_job
from tmr.kernels.lanes import new_workspace
from tmr.kernels.native import compile_circuit
from tmr.kernels.procedures import PROCEDURE_CODES, run_procedure
from tmr.kernels.randomness import binary_digits
from tmr.kernels.sliced import run_sliced
from tmr.kernels.traffic import run_traffic
from tmr.kernels.vectors import WIDTH, Words, allocate

# A circuit is compiled once interpreting it has taken a few times as long as compiling it will.
COMPILE_AFTER_SECONDS = 0.1


def run_endings(point: Point, stream_name: str, runs: int, first: int = 0) -> Words:
    """Simulate `runs` runs: from run `first` of the point on."""
    rule, n = point.rule, point.n
    job = new_job(point, stream_name, runs, first)
    if rule.key.startswith(("near", "diffusion")) or point.setting_key:
        rng = np.random.default_rng(job.stream[:4].view(np.uint64))
        return run_rings(point, point.start.draw(n, runs, rng, first), rng)
    if point.eta is not None:
        run_traffic(job, point)
    elif isinstance(rule, Procedure):
        run_procedure(job, new_workspace(n), allocate(n + 6), PROCEDURE_CODES[rule.key])
    else:
        _run_table((job, new_workspace(n), allocate(n + 6)), point)
    pulse.current().check()
    return job.endings


@dataclass
class _Usage:
    seconds: float = 0.0


@lru_cache(maxsize=4096)
def _usage(pattern: Pattern) -> _Usage:
    return _Usage()


def _run_table(memory: tuple[Words, Words, Words, Words], point: Point) -> None:
    """The compiled and the interpreted circuit compute the same bits, so timing changes none."""
    pattern, probabilities = split_table(point.rule.table)
    program, true, room = interpreted(pattern)
    planes = allocate(room)
    planes[true * WIDTH : (true + TILE) * WIDTH] = -1
    usage = _usage(pattern)
    native = compile_circuit(pattern) if usage.seconds >= COMPILE_AFTER_SECONDS else None
    code = native.address if native else 0
    circuit = (
        radius_of(len(point.rule.table)),
        code,
        program,
        planes,
        binary_digits(probabilities),
    )
    began = perf_counter()
    run_sliced(*memory, circuit)
    usage.seconds += perf_counter() - began
