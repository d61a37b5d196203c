"""A switch between two small tables as one table, which takes half the time of running both.

That table has one more input, the *choice*: a slot after the fixed 0 and the fixed 1, which is 1 in
the runs that take the second rule in this step.
"""

import numpy as np

from tmr.automaton.lattices import CellNumbers, Offset
from tmr.automaton.stages import Period, TableStage
from tmr.automaton.tables import Table, spread_table

CHOICE_SLOT = 2  # counted from the number of cells
# A table of more inputs costs more than its two halves. This decides how the random stream is used,
# so it must never change.
_MOST_INPUTS = 7


def merged(period: Period, n: int) -> Period:
    """Return the period with no `other_stages`, if its `stages` can read the choice instead."""
    if not period.other_stages:
        return period
    stages = []
    for first, second in zip(period.stages, period.other_stages, strict=True):
        if not isinstance(first, TableStage) or not isinstance(second, TableStage):
            return period
        if len({*first.rule.neighbours, *second.rule.neighbours}) >= _MOST_INPUTS:
            return period
        stages.append(_merged_stage(first, second, n))
    return period._replace(stages=list(stages), other_stages=[])


def _merged_stage(first: TableStage, second: TableStage, n: int) -> TableStage:
    inputs_by_offset: dict[Offset, CellNumbers] = {}
    for stage in (first, second):
        inputs_by_offset.update(zip(stage.rule.neighbours, stage.inputs, strict=True))
    offsets = tuple(inputs_by_offset)
    table = (*spread_table(first.rule, offsets), *spread_table(second.rule, offsets))
    # The choice lies at no offset, and a kernel asks only for the number of a table's neighbours.
    rule = Table(f"merged({first.rule.key})({second.rule.key})", table, ((), *offsets))
    choice = np.full(len(first.cells), n + CHOICE_SLOT, np.int32)
    inputs = np.stack([choice, *inputs_by_offset.values()])
    return TableStage(first.cells, first.timing, first.update, inputs, rule)
