"""Choose the kernel for a point. Each is imported when it is first needed, which takes a while."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr import task_control
from tmr.automaton.diffusion import Diffusion
from tmr.automaton.endings import Endings, outcomes_and_times
from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.automaton.updates import Synchronous
from tmr.kernels.batch_record import new_batch
from tmr.kernels.vectors import Words


class Scores(NamedTuple):
    """For each table."""

    correct: Words
    wrong: Words
    steps: Words  # of all its runs


def run_endings(point: Point, stream_name: str, runs: int, first: int = 0) -> Endings:
    """Simulate `runs` runs. `first` is the number of the first, which picks among given starts."""
    rule, batch = point.rule, new_batch(point, stream_name, runs, first)
    if (eta := point.eta) is not None:
        from tmr.kernels.traffic import run_traffic

        run_traffic(batch, point, eta)
    elif isinstance(rule, Table) and isinstance(point.update, Synchronous):
        from tmr.kernels.tables import run_table

        run_table(batch, point, rule)
    elif isinstance(rule, Table):
        from tmr.kernels.cellwise import run_cellwise

        run_cellwise(batch, point, rule)
    elif isinstance(rule, Diffusion):
        from tmr.kernels.diffusion import run_diffusion

        run_diffusion(batch, rule)
    else:
        from tmr.kernels.rule184_classifiers import run_procedure

        run_procedure(batch, point.lattice, rule.key)
    task_control.current().check()
    return batch.endings


def score_tables(
    point: Point,
    neighbours: Sequence[Offset],
    tables: NDArray[np.generic],
    stream_name: str,
    runs: int,
    first: int = 0,
) -> Scores:
    """Run each row of admissible 0/1 entries in place of the point's rule, on the same starts."""
    from tmr.kernels.tables import lookups, run_tables

    offsets = tuple(neighbours)
    if lookups.can_look_up(point, offsets, runs):
        looked_up = lookups.score_by_lookup(
            new_batch(point, stream_name, runs, first), offsets, tables
        )
        task_control.current().check()
        return Scores(*looked_up)
    entries = np.ascontiguousarray(tables, np.int64)
    scores = np.zeros((len(entries), 3), np.int64)
    if isinstance(point.update, Synchronous):
        run_tables(new_batch(point, stream_name, runs, first), point, offsets, entries, scores)
        task_control.current().check()
    else:
        for score, row in zip(scores, entries.tolist(), strict=True):
            rule = Table("scored", tuple(map(float, row)), offsets)
            endings = run_endings(point._replace(rule=rule), stream_name, runs, first)
            outcomes, times = outcomes_and_times(endings, point.max_steps)
            score[:] = (outcomes > 0).sum(), (outcomes < 0).sum(), times.sum()
    return Scores(*scores.T)
