"""Seeded rules and settings, for the tests that hold one simulator against another."""

import itertools
from functools import partial

import numpy as np

from tmr.automaton import orders as order_kinds
from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.automaton.tables import rule_from_neighbours
from tmr.automaton.updates import Update
from tmr.parsing.options import parse_readout, parse_start

# For each order that the fast kernels know, what makes an update from its noise, bias and alpha.
UPDATES = {
    name: partial(Update, order=order_kinds.ORDERS[name]())
    for name in ("synchronous", "random", "sequential")
}
ORDERS = Synchronous, RandomOrder, Sequential = tuple(UPDATES.values())
SharedOrder = partial(Update, order=order_kinds.SharedRandomOrder())


def leaning_table(rng, inputs, entries, lean=0.5):
    """Leaning to the majority makes runs end, so that there are times to compare."""
    inner = np.arange(1, 2**inputs - 1)
    majority = 2 * np.bitwise_count(inner) > inputs
    return [
        0,
        *np.where(rng.random(len(inner)) < lean, majority, rng.choice(entries, len(inner))),
        1,
    ]


def offsets_on(lattice, inputs, rng):
    reach = int(rng.choice([4, 4, 200]))
    span = range(-reach, reach + 1)
    every = list(itertools.product(span, *[span[:9]] * (lattice.dimensions - 1)))
    return [every[index] for index in rng.choice(len(every), inputs, replace=False)]


def any_point(seed, lattices, orders=ORDERS, most_inputs=9):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    lattice, inputs = pick(*lattices), int(rng.integers(1, most_inputs + 1))
    entries = pick([0, 1], [0, 1, 0.5, 0.1, 1 / 3, 0.004], rng.random(500))
    table, offsets = leaning_table(rng, inputs, entries), offsets_on(lattice, inputs, rng)
    update = pick(*orders)(pick(0, 0, 0.003, 0.05, 0.3), pick(0, 0, -1, 0.4), pick(1, 1, 0.5, 0.83))
    start = parse_start(pick("block", "density", "uniform-block", "uniform-density", "binomial"))
    return Point(
        rule_from_neighbours(table, offsets),
        start.at(pick((lattice.n - 1) // 2, lattice.n // 2 + 1)),
        lattice,
        pick(3, 12),
        update,
        parse_readout(pick("uniform", {"within": 0.25}, "majority", "memory")),
    )


def given_starts(point, runs, rings=None):
    """The point with rings of its own kind of start, which a reference can then share."""
    if rings is None:
        rings = point.start.draw(point.n, runs, np.random.default_rng(runs))
    return point._replace(start=Given.of(rings))
