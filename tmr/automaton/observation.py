"""Runs that are observed and not judged: what is measured, when, and which sums that leaves.

With k ones among n cells, the magnetization is m = 2k/n − 1, and the *excess* is |2k − n|. A *kink*
is a bond between two unequal cells.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations, Lattice
from tmr.automaton.readouts.base import Readout, Thresholds

Sums: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Total:
    """A whole number that each configuration has, and that is added up over the runs."""

    name: str  # in the ledger, so it must never change
    count: Callable[[Configurations, Lattice], Any]  # of each configuration; never negative
    unit: Callable[[Lattice], int]  # the largest count, by which the mean is divided


class Observable(NamedTuple):
    """A variable of `observe`. It comes with a standard error and an exact twin."""

    name: str
    meaning: str  # in a Dataset
    label: str  # on an axis
    total: Total | None  # whose mean it is. None for a function of the other means.
    is_optional: bool = False  # measured only for `observe: {…, name: true}`


def count_ones(cells: Configurations, lattice: Lattice) -> NDArray[np.int64]:
    return cells.sum(axis=-1, dtype=np.int64)


def count_excess(cells: Configurations, lattice: Lattice) -> NDArray[np.int64]:
    return np.abs(2 * count_ones(cells, lattice) - lattice.n)


def count_kinks(cells: Configurations, lattice: Lattice) -> NDArray[np.int64]:
    first_ends, second_ends = lattice.bonds()
    differ = cells.take(first_ends, axis=-1) != cells.take(second_ends, axis=-1)
    return differ.sum(axis=-1, dtype=np.int64)


def _power_of_the_excess(name: str, power: int) -> Total:
    return Total(
        name,
        count=lambda cells, lattice: count_excess(cells, lattice) ** power,
        unit=lambda lattice: lattice.n**power,
    )


_ENTRIES = (
    Observable(
        name="mean_density",
        meaning="mean density of ones",
        label="density of ones",
        total=Total("ones", count_ones, unit=lambda lattice: lattice.n),
    ),
    Observable(
        name="abs_magnetization",
        meaning="mean absolute magnetization ⟨|m|⟩",
        label="absolute magnetization ⟨|m|⟩",
        total=_power_of_the_excess("excess", 1),
    ),
    Observable(
        name="magnetization_2",
        meaning="second moment ⟨m²⟩ of the magnetization",
        label="second moment ⟨m²⟩",
        total=_power_of_the_excess("excess_2", 2),
    ),
    Observable(
        name="magnetization_4",
        meaning="fourth moment ⟨m⁴⟩ of the magnetization",
        label="fourth moment ⟨m⁴⟩",
        total=_power_of_the_excess("excess_4", 4),
    ),
    Observable(name="susceptibility", meaning="susceptibility", label="susceptibility", total=None),
    Observable(name="binder", meaning="Binder cumulant", label="Binder cumulant", total=None),
    Observable(
        name="kink_density",
        meaning="density of kinks",
        label="density of kinks",
        total=Total("kinks", count_kinks, unit=lambda lattice: lattice.bond_count),
    ),
    Observable(
        name="all_zeros",
        meaning="share of configurations that are all zeros",
        label="share with all zeros",
        total=Total("all_zeros", lambda cells, _: ~cells.any(axis=-1), unit=lambda _: 1),
    ),
    Observable(
        name="all_ones",
        meaning="share of configurations that are all ones",
        label="share with all ones",
        total=Total("all_ones", lambda cells, _: cells.all(axis=-1), unit=lambda _: 1),
    ),
)
OBSERVABLES = {observable.name: observable for observable in _ENTRIES}

# The totals that every observed run has, in the order in which the kernels write them. A run has
# each at one time for `at`, and added over the window for `over`. The ledger has their sums over
# the runs, and the sums of the products that their variances and covariances need.
TOTALS = ("ones", "kinks", "all_zeros", "all_ones", "excess", "excess_2", "excess_4")
# `over` also has these for the first half of its window, as `early_ones` and so on.
HALVED = ("ones", "kinks", "excess")
PRODUCTS = (
    *((name, name) for name in TOTALS),
    ("excess", "excess_2"),
    ("excess_2", "excess_4"),
    *((f"early_{name}", other) for name in HALVED for other in (name, f"early_{name}")),
)
OVER_SUMS = (*TOTALS, *(f"early_{name}" for name in HALVED), *map("*".join, PRODUCTS))
AT_SUMS = (
    *TOTALS,
    "excess*excess_2",
    "excess_2*excess_4",
    "excess_4*excess_4",
    "ones*ones",
    "kinks*kinks",
)
# At one time, these products are totals themselves, and are not stored twice.
SAME_AT_ONE_TIME = {
    "all_zeros*all_zeros": "all_zeros",
    "all_ones*all_ones": "all_ones",
    "excess*excess": "excess_2",
    "excess_2*excess_2": "excess_4",
}


@dataclass(frozen=True)
class Observation(Readout):
    """The read-out of an observed run: it never ends the run, and measures it at some times.

    >>> Observation.of([10, 20, 30], is_window=True).key(n=9)
    '|over:10:30:10'
    """

    times_key: str  # seeds the random streams and indexes the ledger, so it must never change
    times: range | tuple[int, ...] = field(compare=False, repr=False)
    is_window: bool = field(compare=False)  # `over`: each run is averaged over its times
    times_spec: Any = field(compare=False, repr=False)  # parses to these times again
    is_log: bool = field(default=False, compare=False)  # the times were asked for on a log scale
    optional: tuple[str, ...] = ()  # the names of the optional observables that are asked for

    name = "observe"
    description = "measured, and not judged"

    @classmethod
    def of(
        cls,
        times: Sequence[int],
        *,
        is_window: bool,
        spec: Any = None,
        is_log: bool = False,
        optional: tuple[str, ...] = (),
    ) -> Self:
        """Make one from sorted, distinct times. Evenly spaced ones get one key, however spelled."""
        kind = "over" if is_window else "at"
        spec = spec or list(times)
        even = _as_range(times)
        if even is None:
            digest = hashlib.sha256(np.array(times, "<i8").data).hexdigest()[:32]
            return cls(f"|{kind}:{digest}", tuple(times), is_window, spec, is_log, optional)
        key = f"|{kind}:{even[0]}:{even[-1]}:{even.step}"
        return cls(key, even, is_window, spec, is_log, optional)

    def during(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n + 1, wrong_up_to=-1)  # never met

    def key(self, n: int) -> str:
        """An optional observable may need another kernel, and so it makes another point."""
        return self.times_key + "".join(f"|{name}" for name in self.optional)

    @property
    def spec(self) -> dict[str, Any]:
        kind = "over" if self.is_window else "at"
        return {kind: self.times_spec} | dict.fromkeys(self.optional, True)

    @property
    def last(self) -> int:
        return self.times[-1]

    @property
    def width(self) -> int:
        """The number of values that a variable has at one point."""
        return 1 if self.is_window else len(self.times)

    @property
    def observables(self) -> list[Observable]:
        """All that are measured."""
        return [
            observable
            for observable in OBSERVABLES.values()
            if not observable.is_optional or observable.name in self.optional
        ]

    @property
    def optional_totals(self) -> list[Total]:
        """The totals that the optional observables add to `TOTALS`."""
        totals = [OBSERVABLES[name].total for name in self.optional]
        return [total for total in totals if total is not None]

    @property
    def sum_names(self) -> list[str]:
        """The names of the sums that its runs leave in the ledger."""
        names = list(OVER_SUMS if self.is_window else AT_SUMS)
        for total in self.optional_totals:
            names += [total.name, f"{total.name}*{total.name}"]
        return names


def _as_range(times: Sequence[int]) -> range | None:
    """Return sorted times as a range, if they are evenly spaced."""
    step = times[1] - times[0] if len(times) > 1 else 1
    even = range(times[0], times[-1] + 1, step)
    if isinstance(times, range):
        return even
    return even if len(even) == len(times) and list(even) == list(times) else None
