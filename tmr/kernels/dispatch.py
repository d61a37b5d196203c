"""Choose the kernel for a point, and give it its memory."""

from dataclasses import dataclass
from functools import lru_cache
from time import perf_counter

import numpy as np

from tmr.automaton.endings import UNDECIDED
from tmr.automaton.point import Point
from tmr.automaton.procedures import Procedure
from tmr.automaton.reference import run_rings
from tmr.automaton.tables import radius_of
from tmr.kernels.block import block_workspace, run_blocks
from tmr.kernels.circuit import TILE, Pattern, interpreted, split_table
from tmr.kernels.lanes import new_workspace
from tmr.kernels.native import compile_circuit
from tmr.kernels.packed import packed_workspace, run_packed
from tmr.kernels.procedures import PROCEDURE_CODES, run_procedure
from tmr.kernels.randomness import binary_digits, new_stream
from tmr.kernels.sliced import run_sliced
from tmr.kernels.starts import KINDS
from tmr.kernels.vectors import WIDTH, Words, allocate

# A circuit is compiled once interpreting it has taken a few times as long as compiling it will.
COMPILE_AFTER_SECONDS = 0.1


def run_endings(point: Point, stream_name: str, runs: int, first: int = 0) -> Words:
    """Simulate `runs` runs: from run `first` of the point on."""
    rule, initial, _, max_steps, *_ = point
    ell, n = initial.ell, point.n
    stream = new_stream(stream_name)
    is_new = rule.key.startswith(("near", "diffusion")) or initial.name not in KINDS
    if is_new or point.setting_key or n % 2 == 0:
        rng = np.random.default_rng(stream[:4].view(np.uint64))
        return run_rings(point, initial.draw(n, runs, rng, first), rng)
    outcomes = np.full(runs, UNDECIDED, np.int64)
    start = (KINDS[initial.name], ell, n)
    if rule.eta is not None:
        eta = binary_digits((rule.eta,))
        if rule.eta in (0, 1):
            # Rule 184 keeps the number of ones, and rule 232 is at rest within n steps.
            max_steps = min(max_steps, n if rule.eta else 0)
        if initial.is_block:
            run_blocks(outcomes, stream, eta, block_workspace(), start, max_steps)
        else:
            run_packed(outcomes, stream, eta, packed_workspace(n), start, max_steps)
        return outcomes
    memory = (outcomes, stream, new_workspace(n), allocate(n + 6))
    if isinstance(rule, Procedure):
        run_procedure(*memory, PROCEDURE_CODES[rule.key], start, max_steps)
    else:
        _run_table(memory, point, start)
    return outcomes


@dataclass
class _Usage:
    seconds: float = 0.0


@lru_cache(maxsize=4096)
def _usage(pattern: Pattern) -> _Usage:
    return _Usage()


def _run_table(
    memory: tuple[Words, Words, Words, Words], point: Point, start: tuple[int, int, int]
) -> None:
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
    run_sliced(*memory, circuit, start, point.max_steps)
    usage.seconds += perf_counter() - began
