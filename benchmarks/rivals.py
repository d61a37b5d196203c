"""What tmr is compared with, besides the baseline."""

import cellpylib
import numpy as np

from tmr.automaton.initial import draw_rings
from tmr.automaton.point import Point
from tmr.automaton.reference import classify
from tmr.kernels.jit import kernel
from tmr.kernels.vectors import Words, load, store
from tmr.kernels.words import address


def plain_numpy(point: Point, runs: int) -> None:
    """All runs as rows of one array, with the finished ones dropped."""
    rng = np.random.default_rng(runs)
    rings = draw_rings(point.initial, point.ell, point.n, runs, rng)
    classify(point.rule, rings, point.max_steps, rng)


def cellpylib_steps(point: Point, steps: int) -> None:
    """Whole runs take too long, so this measures steps. Sure rules are memoised."""
    rng, table = np.random.default_rng(0), point.rule.table
    weights = 1 << np.arange(2 * point.rule.radius, -1, -1)

    def apply_rule(neighbourhood: np.ndarray, cell: int, time: int) -> int:
        p = table[neighbourhood @ weights]
        return int(p == 1 or (p > 0 and rng.random() < p))

    ring = draw_rings(point.initial, point.ell, point.n, 1, rng).astype(int)
    cellpylib.evolve(ring, steps + 1, apply_rule, point.rule.radius, point.rule.is_deterministic)


@kernel
def bare_rule_184(cells: Words, n: int, steps: int) -> None:
    """The limit for stepping every cell: no randomness, no starts, and no check for the end."""
    rings = address(cells)
    for _ in range(steps):
        left, centre = load(rings, 0), load(rings, 1)
        store(rings, n, left)
        store(rings, n + 1, centre)
        for x in range(n):
            right = load(rings, x + 2)
            store(rings, x, centre & right | left & ~centre)
            left, centre = centre, right
