"""What a claim is, what its check may look at, and how the checked cases become a verdict."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmr.analysis.rows import sweep_of
from tmr.automaton.tables import Table
from tmr.sweeps.planning.grid import points

HOLDS = "holds"
NARROWER = "holds in a narrower range"
FAILS = "does not hold"
NOT_CHECKED = "not checked"

ROUNDING = 1e-9  # numbers this close count as equal

RuleAt = Callable[[float], Table]  # gives the rule for a value of η


class MissingSweep(LookupError):
    """The study lacks the results that a claim needs, so the claim is not checked."""


class Evidence(NamedTuple):
    """All that a check may look at: the rule, and the study's sweeps by name."""

    rule_at: RuleAt
    datasets: Mapping[str, xr.Dataset]

    def sweep(
        self, name: str, *, initial: str, max_steps: int, over: tuple[str, ...], **fixed: Any
    ) -> xr.Dataset:
        """Return one of the paper's sweeps at `fixed`, with the dimensions `over` left.

        A user may have changed the sweep. Unless it still is the paper's experiment, with these
        starts and this step limit, this raises MissingSweep.
        """
        missing = MissingSweep(f"This needs the sweep {name} as the paper's config has it.")
        try:
            dataset = self.datasets[name]
            sweep = sweep_of(dataset)
            selection = dataset.sel(fixed)
        except (KeyError, ValueError):
            raise missing from None

        _, point = next(points(sweep))
        has_the_rule = "rule" in fixed or sweep.resolved()["rule"] == "traffic-majority"
        has_the_setting = point.lattice.dimensions == 1 and not point.setting_key
        has_the_starts = point.start.name == initial
        has_the_limit = (selection["max_steps"] == max_steps).all()
        has_the_dims = selection["samples"].dims == over
        if not all([has_the_rule, has_the_setting, has_the_starts, has_the_limit, has_the_dims]):
            raise missing
        return selection


class Finding(NamedTuple):
    """The result of a check: a verdict, and a sentence or two on what was found."""

    verdict: str
    found: str


Check = Callable[[Evidence], Finding]


class Claim(NamedTuple):
    """A statement of the paper, with the function that checks it."""

    where: str  # the section or theorem
    says: str
    method: str  # what the check does, in words
    check: Check


class Claims(list[Claim]):
    """The claims of one module, in the order of their checks there."""

    def add(self, where: str, says: str, method: str) -> Callable[[Check], Check]:
        """Return a decorator that adds a claim, with the decorated function as its check."""

        def register(check: Check) -> Check:
            self.append(Claim(where, says, method, check))
            return check

        return register


def holds_if(is_true: Any, found: str) -> Finding:
    """Judge a claim that is simply true or false."""
    return Finding(HOLDS if is_true else FAILS, found)


def holds_if_zero(differences: Iterable[Any]) -> Finding:
    """Judge a claim of equality, by the differences between its sides: numbers or arrays."""
    worst = np.max([np.abs(difference).max() for difference in differences])
    if worst <= ROUNDING:
        return Finding(HOLDS, f"No difference above {ROUNDING:g}.")
    return Finding(FAILS, f"Differences of up to {worst:.3g}.")


def holds_across(name: str, values: Any, is_true: Any, detail: str = "") -> Finding:
    """Judge a claim about a range of values: it is true on all of it, on a part, or nowhere.

    >>> holds_across("n", [3, 5, 7, 9], [False, True, True, True])
    Finding(verdict='holds in a narrower range', found='True for n = 5 to 9. False for n = 3.')
    """
    true_stretches, false_stretches = _stretches(values, is_true)
    if not true_stretches and not false_stretches:
        raise MissingSweep(f"The sweep has no value of {name} in the claim's range.")

    sentences = []
    if true_stretches:
        sentences.append(f"True for {name} = {', '.join(true_stretches)}.")
    if false_stretches:
        sentences.append(f"False for {name} = {', '.join(false_stretches)}.")
    if detail:
        sentences.append(detail)
    found = " ".join(sentences)

    if not false_stretches:
        return Finding(HOLDS, found)
    if true_stretches:
        return Finding(NARROWER, found)
    return Finding(FAILS, found)


def _stretches(values: Any, is_true: Any) -> tuple[list[str], list[str]]:
    """Return words for the stretches of adjacent values where a claim is true, and where false."""
    cases = zip(np.asarray(values).tolist(), np.asarray(is_true, bool).tolist(), strict=True)
    stretches: dict[bool, list[str]] = {True: [], False: []}
    for truth, group in itertools.groupby(cases, key=lambda case: case[1]):
        stretch = [value for value, _ in group]
        if len(stretch) == 1:
            stretches[truth].append(f"{stretch[0]:g}")
        else:
            stretches[truth].append(f"{stretch[0]:g} to {stretch[-1]:g}")
    return stretches[True], stretches[False]
