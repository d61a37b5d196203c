"""A point of a sweep: everything that decides the distribution of a run."""

from dataclasses import replace
from typing import Any, NamedTuple

from tmr.automaton.lattices import Lattice
from tmr.automaton.observation import Observation
from tmr.automaton.readouts import UNIFORM
from tmr.automaton.readouts.base import Readout
from tmr.automaton.rules import Rule
from tmr.automaton.stages import Schedule, schedule_of
from tmr.automaton.starts.base import Start
from tmr.automaton.tasks import DENSITY, Task
from tmr.automaton.updates import PERFECT, Update


class Point(NamedTuple):
    rule: Rule
    start: Start
    lattice: Lattice
    max_steps: int  # for an observed run, its last time
    update: Update = PERFECT
    readout: Readout = UNIFORM  # for an observed run, its `Observation`
    # Which draw of the randomness that the runs share, from 0 on. Most sweeps have no such draws.
    realization: int | None = None
    task: Task = DENSITY  # an observed run has no goal, and keeps this default

    @property
    def n(self) -> int:
        return self.lattice.n

    @property
    def changes(self) -> dict[str, Any]:
        """The settings that are not at their defaults, as a config writes them."""
        return self.lattice.changes | self.update.changes

    @property
    def setting_key(self) -> str:
        """The end of the point's key. It is empty in the paper's setting.

        That is a periodic lattice under perfect, synchronous steps, until all cells agree on the
        majority.
        """
        lattice = self.lattice
        judging = self.readout.key(lattice.n) + self.task.key_at(lattice.n)
        return lattice.setting_key + self.update.setting_key + judging

    @property
    def eta(self) -> float | None:
        """η for traffic-majority in the paper's setting, where its model and shortcuts hold."""
        eta = self.rule.eta
        return None if eta is None or self.setting_key else eta

    @property
    def is_deterministic(self) -> bool:
        """Whether a run's start decides all of it."""
        is_left_to_chance = self.lattice.is_random or not self.update.is_deterministic
        return self.rule.is_deterministic and not is_left_to_chance

    @property
    def shares_randomness(self) -> bool:
        """Whether the runs share random draws, so that they are not independent."""
        return self.update.order.is_shared or self.lattice.is_random

    @property
    def observation(self) -> Observation:
        """When an observed run is measured. A point whose runs are judged has none."""
        assert isinstance(self.readout, Observation)
        return self.readout

    def for_one_run(self) -> "Point":
        """Return the point that gives a single run the same law, in an order of its own."""
        if not self.update.order.is_shared:
            return self
        return self._replace(update=replace(self.update, order=self.update.order.unshared()))

    def schedule(self) -> Schedule:
        """Return the stages of all steps, once `tmr.kernels.graphs.drawn` has made the lattice."""
        return schedule_of(self.rule, self.lattice, self.update)

    def key(self, seed: int) -> str:
        """Return the text that seeds the point's batches and indexes them in the ledger."""
        start = self.start
        runs = f"{start.key}|{self.lattice.key}|{self.max_steps}|{start.ell}"
        realization = "" if self.realization is None else f"|realization:{self.realization}"
        return f"{seed}|{self.rule.key}|{runs}{self.setting_key}{realization}"
