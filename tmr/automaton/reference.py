"""The automaton, written to be read. Rings lie along the last axis of an array."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.initial import Rings
from tmr.automaton.point import UNDECIDED, WRONG
from tmr.automaton.rules import CAPCARRERE, SIPPER, TWO_STAGE, Rule, radius_of, wolfram_table

_TRAFFIC, _MAJORITY = wolfram_table(184, radius=1), wolfram_table(232, radius=1)
_NO_ANSWER = -1


def probabilities(table: Sequence[float], rings: Rings) -> NDArray[np.float64]:
    """P(next = 1) for each cell: its neighbourhood, read left to right, indexes the table."""
    radius = radius_of(len(table))
    neighbourhood = np.zeros_like(rings)
    for offset in range(-radius, radius + 1):
        neighbourhood = 2 * neighbourhood + np.roll(rings, -offset, axis=-1)
    return np.asarray(table, dtype=np.float64)[neighbourhood]


def step(rule: Rule, rings: Rings, time: int, rng: np.random.Generator) -> Rings:
    """The rings at `time` + 1."""
    if not rule.is_procedure:
        return (rng.random(rings.shape) < probabilities(rule.table, rings)).astype(np.uint8)
    if rule.key == SIPPER:
        ends = np.zeros_like(rings[..., :1])
        line = np.concatenate([ends, rings, ends + 1], axis=-1)
        return probabilities(_TRAFFIC, line)[..., 1:-1].astype(np.uint8)
    second_stage = rule.key == TWO_STAGE and time >= (rings.shape[-1] - 2) // 2
    return probabilities(_MAJORITY if second_stage else _TRAFFIC, rings).astype(np.uint8)


def answers(rule: Rule, rings: Rings, time: int) -> NDArray[np.int64]:
    """The majority that each ring announces at `time`, or −1 while it has none."""
    n = rings.shape[-1]
    if rule.key == SIPPER:
        at_rest = (rings[..., :-1] <= rings[..., 1:]).all(axis=-1)
        return np.where(at_rest, rings[..., n // 2].astype(np.int64), _NO_ANSWER)
    if rule.key == CAPCARRERE and time == (n + 1) // 2:
        pairs = rings + np.roll(rings, 1, axis=-1)
        ones, zeros = (pairs == 2).any(axis=-1), (pairs == 0).any(axis=-1)
    else:
        ones, zeros = rings.all(axis=-1), ~rings.any(axis=-1)
    return np.where(ones != zeros, ones, _NO_ANSWER)


def classify(
    rule: Rule, rings: Rings, max_steps: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Run each row of `rings`: its classification time, or `WRONG`, or `UNDECIDED`."""
    majority = 2 * rings.sum(axis=-1) > rings.shape[-1]
    outcomes = np.full(len(rings), UNDECIDED)
    running = np.arange(len(rings))
    for time in range(max_steps + 1):
        answer = answers(rule, rings, time)
        ended = answer != _NO_ANSWER
        outcomes[running[ended]] = np.where(answer == majority[running], time, WRONG)[ended]
        running, rings = running[~ended], rings[~ended]
        if not len(running):
            break
        rings = step(rule, rings, time, rng)
    return outcomes
