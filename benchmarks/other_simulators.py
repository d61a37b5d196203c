"""What tmr is compared with, besides the baseline."""

import cellpylib
import numpy as np

from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts


def plain_numpy(point: Point, runs: int) -> None:
    """All runs as rows of one array, with the finished ones dropped."""
    rng = np.random.default_rng(runs)
    judge_starts(point, point.start.draw(point.n, runs, rng), rng)


def cellpylib_steps(point: Point, steps: int) -> None:
    """Whole runs take too long, so this measures steps. Sure rules are memoised."""
    rng, table = np.random.default_rng(0), point.rule.table
    radius = len(point.rule.neighbours) // 2
    weights = 1 << np.arange(2 * radius, -1, -1)

    def apply_rule(neighbourhood: np.ndarray, cell: int, time: int) -> int:
        p = table[neighbourhood @ weights]
        return int(p == 1 or (p > 0 and rng.random() < p))

    ring = point.start.draw(point.n, 1, rng).astype(int)
    cellpylib.evolve(ring, steps + 1, apply_rule, radius, point.rule.is_deterministic)
