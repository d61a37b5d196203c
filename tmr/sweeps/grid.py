"""From a sweep to its points."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Ring
from tmr.automaton.point import Point
from tmr.config.sweep import Grid, Sweep


def ells(grid: Grid) -> NDArray[np.int64]:
    """ℓ over (ell or density, n). One row of zeros for an initial kind that draws it."""
    sizes = grid.n.values()
    if grid.density is not None:
        ratios = [Fraction(repr(density)).as_integer_ratio() for density in grid.density.values()]
        return np.array([[top * n // bottom for n in sizes] for top, bottom in ratios])
    lengths = grid.ell.values() if grid.ell is not None else [0]
    return np.repeat(np.array(lengths)[:, None], len(sizes), axis=1)


def points(sweep: Sweep) -> Iterator[tuple[int, Point]]:
    """Each valid point, with its index in the flattened grid."""
    sizes, lengths = sweep.n.values(), ells(sweep).ravel().tolist()
    limits = [sweep.max_steps.at(n) for n in sizes]
    index = itertools.count()
    for rule in sweep.rules():
        for ell, (n, max_steps) in zip(lengths, itertools.cycle(zip(sizes, limits, strict=True))):
            place = next(index)
            if ell <= n:
                yield place, Point(rule, sweep.initial.at(ell), Ring(n), max_steps)
