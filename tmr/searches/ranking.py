"""The ranking of tables, by their runs in the very setting that the user asked for.

A table's *score* is its counts of runs and of correct runs, which give an interval for its quality.
The *leaders* are the tables whose intervals have the highest lower ends. The *hopefuls* are those
with the highest upper ends.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# The half width of a table's interval, in standard errors. It is above 2, because among many
# tables some are two standard errors too high by luck.
_MARGIN = 2.5
_LEADERS = 8
_LEAST_HOPEFULS = 32  # this many tables are hopefuls, even if fewer can still be the best


class Score(NamedTuple):
    """How a table has done in the user's setting."""

    runs: int
    correct: int


class QualityBounds(NamedTuple):
    """The ends of a confidence interval for the quality of each of some tables."""

    low: NDArray[np.float64]
    high: NDArray[np.float64]


def quality_bounds(runs: NDArray[np.int64], correct: NDArray[np.int64]) -> QualityBounds:
    """Return Wilson's interval for each table's quality. Without runs it is from 0 to 1."""
    trials = runs.astype(float)
    successes = correct.astype(float)
    margin_squared = _MARGIN**2
    variance = successes * (trials - successes) / np.maximum(trials, 1)
    spread = _MARGIN * np.sqrt(variance + margin_squared / 4)
    centre = successes + margin_squared / 2
    scale = trials + margin_squared
    return QualityBounds((centre - spread) / scale, (centre + spread) / scale)


class Ranking:
    """The scores of all candidate tables, each known by its hex.

    A table ranks by the quality that it is sure to reach, so a few lucky runs win nothing.
    `proven_quality` is the lower end of the first table's interval.
    """

    def __init__(self, candidates: list[str]) -> None:
        # Both have the same keys in the same order, which breaks ties.
        self._runs = dict.fromkeys(candidates, 0)
        self._correct = dict.fromkeys(candidates, 0)
        self._rank()

    def add(self, results: list[Mapping[str, Score]]) -> None:
        """Add the scores from some jobs, which may bring new tables, and rank all again."""
        for scores in results:
            for name, score in scores.items():
                self._runs[name] = self._runs.get(name, 0) + score.runs
                self._correct[name] = self._correct.get(name, 0) + score.correct
        self._rank()

    def leaders(self, count: int = _LEADERS) -> list[str]:
        """Return the first tables of the ranking, best first."""
        return [self._names[index] for index in self._by_lower_bound[:count]]

    def contenders(self, most: int, part: int, parts: int) -> dict[str, Score]:
        """Return at most `most` tables that deserve more runs, with their scores so far.

        They are the leaders, and one part of the hopefuls, which may be better still. So each of
        `parts` jobs can take another part.
        """
        hopefuls = self._by_upper_bound[: max(self._possible_best_count, _LEAST_HOPEFULS)]
        own_hopefuls = hopefuls[part::parts][: most - _LEADERS]
        names = self.leaders() + [self._names[index] for index in own_hopefuls]
        return {name: Score(self._runs[name], self._correct[name]) for name in names}

    def _rank(self) -> None:
        """Sort the tables by each end of their intervals, highest first."""
        self._names = list(self._runs)
        runs = np.array(list(self._runs.values()))
        correct = np.array(list(self._correct.values()))
        bounds = quality_bounds(runs, correct)
        self._by_lower_bound = (-bounds.low).argsort(kind="stable")
        self._by_upper_bound = (-bounds.high).argsort(kind="stable")
        self.proven_quality = max(0.0, float(bounds.low.max()))
        self._possible_best_count = int(np.count_nonzero(bounds.high >= self.proven_quality))
