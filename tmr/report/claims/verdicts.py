"""What a claim is, what it may look at, and how cases become a verdict."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmr.analysis.rows import sweep_of
from tmr.automaton.tables import Table
from tmr.sweeps.planning.grid import points

HOLDS, NARROWER, FAILS = "holds", "holds in a narrower range", "does not hold"
NOT_CHECKED = "not checked"
ROUNDING = 1e-9

RuleAt = Callable[[float], Table]  # from η


class MissingSweep(LookupError):
    pass


class Evidence(NamedTuple):
    rule_at: RuleAt
    datasets: Mapping[str, xr.Dataset]

    def sweep(self, name: str, initial: str, max_steps: int, over: str, **fixed: Any) -> xr.Dataset:
        """One of the paper's sweeps at `fixed`, with the dimensions `over` left.

        A user may have changed it. Then it must still be the paper's experiment.
        """
        missing = MissingSweep(f"This needs the sweep {name} as the paper's config has it.")
        try:
            sweep, cut = sweep_of(self.datasets[name]), self.datasets[name].sel(fixed)
        except (KeyError, ValueError):
            raise missing from None
        is_right_rule = "rule" in fixed or sweep.resolved()["rule"] == "traffic-majority"
        _, point = next(points(sweep))
        is_paper_setting = point.lattice.dimensions == 1 and not point.setting_key
        has_limit = (cut["max_steps"] == max_steps).all()
        is_same = is_paper_setting and has_limit and point.start.name == initial
        if not (is_right_rule and is_same and cut["samples"].dims == tuple(over.split())):
            raise missing
        return cut


class Finding(NamedTuple):
    verdict: str
    found: str


Check = Callable[[Evidence], Finding]


class Claim(NamedTuple):
    where: str
    says: str
    method: str
    check: Check


class Claims(list[Claim]):
    def add(self, where: str, says: str, method: str) -> Callable[[Check], Check]:
        def register(check: Check) -> Check:
            self.append(Claim(where, says, method, check))
            return check

        return register


def either(is_true: Any, found: str) -> Finding:
    return Finding(HOLDS if is_true else FAILS, found)


def equal(differences: Iterable[Any]) -> Finding:
    worst = np.max([np.abs(difference).max() for difference in differences])
    is_rounding = worst <= ROUNDING
    found = (
        f"No difference above {ROUNDING:g}."
        if is_rounding
        else f"Differences of up to {worst:.3g}."
    )
    return either(is_rounding, found)


def across(name: str, values: Any, is_true: Any, detail: str = "") -> Finding:
    """A claim about a range: true on all of it, on part of it, or nowhere."""
    cases = list(zip(np.asarray(values).tolist(), np.asarray(is_true).tolist(), strict=True))
    if not cases:
        raise MissingSweep(f"The sweep has no value of {name} in the claim's range.")
    stretches: dict[bool, list[str]] = {True: [], False: []}
    for truth, group in itertools.groupby(cases, key=lambda case: bool(case[1])):
        first, *rest = (value for value, _ in group)
        stretches[truth].append(f"{first:g} to {rest[-1]:g}" if rest else f"{first:g}")
    parts = [
        f"{truth} for {name} = {', '.join(found)}." for truth, found in stretches.items() if found
    ]
    verdict = HOLDS if not stretches[False] else NARROWER if stretches[True] else FAILS
    return Finding(verdict, " ".join([*parts, detail]).strip())
