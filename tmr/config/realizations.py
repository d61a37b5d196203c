"""The checks of the key `realizations`, which runs each point of a sweep several times."""

from collections.abc import Collection

from tmr import limits
from tmr.config.variables import REALIZATION, REALIZATION_VARIABLES
from tmr.errors import InputError

ONLY_FOR_SIMULATIONS = (
    "only a sweep that is simulated has realizations, from which its errors come: leave it out"
)


def refuse_their_lack(shared: str, own_names: Collection[str]) -> None:
    """Refuse a sweep that has no realizations, though its runs share what `shared` names."""
    message = (
        f"realizations: this key is required, since the runs share {shared}. Only "
        "the scatter between realizations gives their errors. Add `realizations: 32`, for example"
    )
    if "realizations" in own_names:
        message += ", and rename your own `realizations`"
    raise InputError(message)


def check_names(own_names: Collection[str]) -> None:
    """Check that the user has taken none of the names that realizations add to a Dataset."""
    for name in own_names:
        if name == REALIZATION or name in REALIZATION_VARIABLES:
            raise InputError(
                f"realizations: they add `{name}` to the result, so rename your own `{name}`"
            )


def check_size(
    realizations: int, *, points: int, samples: int, times: int | None, distribution_values: int
) -> None:
    """Check a sweep against the limits, for which each realization counts as a point.

    `times` is the number of values that an observed variable has at a point, and
    `distribution_values` that of the bins or the quantiles.
    """
    realized = points * realizations
    sizes = [
        ("points × realizations", realized, limits.GRID_POINTS),
        ("samples × realizations", samples * realizations, limits.SAMPLES),
        (
            "points × realizations × bins or quantiles",
            realized * distribution_values,
            limits.VALUES_OF_DISTRIBUTIONS,
        ),
    ]
    if times:
        words = "points × realizations × times" if times > 1 else "observed points × realizations"
        sizes.append((words, realized * times, limits.OBSERVED_VALUES))
    for words, size, limit in sizes:
        if size > limit:
            raise InputError(f"realizations: {words} is {size:,}, past the limit of {limit:,}")
