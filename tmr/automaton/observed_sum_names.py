"""The names of the sums that observed runs leave in the ledger. They must never change.

The *excess* of a configuration with k ones is |2k − n|. A run has a total of each of `TOTALS`:
at one time for `at`, and added over the window for `over`. The ledger has the sums of these over
the runs, and the sums of the products that their variances and covariances need.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Sums: TypeAlias = dict[str, NDArray[Any]]

TOTALS = ("ones", "kinks", "all_zeros", "all_ones", "excess", "excess_2", "excess_4")
# `over` also has these for the first half of its window, as `early_ones` and so on.
HALVED = ("ones", "kinks", "excess")
PRODUCTS = (
    *((name, name) for name in TOTALS),
    ("excess", "excess_2"),
    ("excess_2", "excess_4"),
    *((f"early_{name}", other) for name in HALVED for other in (name, f"early_{name}")),
)
# At one time, some products are totals themselves, and are not stored twice.
AT_SUMS = (
    *TOTALS,
    *("excess*excess_2", "excess_2*excess_4", "excess_4*excess_4", "ones*ones", "kinks*kinks"),
)
SAME_AT_ONE_TIME = {
    "all_zeros*all_zeros": "all_zeros",
    "all_ones*all_ones": "all_ones",
    "excess*excess": "excess_2",
    "excess_2*excess_2": "excess_4",
}


def sum_names(is_window: bool) -> tuple[str, ...]:
    if not is_window:
        return AT_SUMS
    return (*TOTALS, *(f"early_{name}" for name in HALVED), *map("*".join, PRODUCTS))
