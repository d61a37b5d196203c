"""The key `precision`: how narrow a point's intervals must be for it to stop early."""

from typing import Any, Self

from pydantic import model_validator

from tmr.config.base import Model, Positive
from tmr.errors import InputError
from tmr.parsing.numbers import is_number


class Precision(Model):
    """With several keys, a point stops when it meets them all."""

    quality: Positive | None = None
    """Sample a point until the 95% interval of its quality is at most ± this."""
    capped_time: Positive | None = None
    """Likewise for the capped time, relative to its mean."""
    mean_time: Positive | None = None
    """Likewise for the mean time of the correct runs, relative to that mean."""
    mean_density: Positive | None = None
    """With `observe`: sample until its 95% interval is at most ± this, at every time."""
    abs_magnetization: Positive | None = None
    """As for `mean_density`."""
    magnetization_2: Positive | None = None
    """As for `mean_density`."""
    magnetization_4: Positive | None = None
    """As for `mean_density`."""
    susceptibility: Positive | None = None
    """As for `mean_density`."""
    binder: Positive | None = None
    """As for `mean_density`."""
    kink_density: Positive | None = None
    """As for `mean_density`."""
    all_zeros: Positive | None = None
    """As for `mean_density`."""
    all_ones: Positive | None = None
    """As for `mean_density`."""

    @model_validator(mode="before")
    @classmethod
    def _is_no_bare_number(cls, data: Any) -> Any:
        if is_number(text := str(data)):
            raise InputError(f"name what is to be this precise: write {{quality: {text}}}")
        return data

    @model_validator(mode="after")
    def _has_a_target(self) -> Self:
        if not any(value for _, value in self):
            raise InputError(
                "give `quality`, `capped_time` or `mean_time`, or an observed variable"
            )
        return self
