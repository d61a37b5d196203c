"""The key `precision`: how narrow a point's intervals must be for it to stop early."""

from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, create_model, model_validator

from tmr.automaton.observation import OBSERVABLES
from tmr.config.base import Model, Positive
from tmr.errors import InputError
from tmr.parsing.numbers import is_number


class _JudgedTargets(Model):
    quality: Positive | None = None
    """Sample a point until the 95% interval of its quality is at most ± this."""
    capped_time: Positive | None = None
    """Likewise for the capped time, relative to its mean."""
    mean_time: Positive | None = None
    """Likewise for the mean time of the correct runs, relative to that mean."""


def _observed_targets() -> dict[str, Any]:
    """Return a field for each observable."""
    first, *others = OBSERVABLES
    texts = {
        first: "With `observe`: sample until its 95% interval is at most ± this, at every time."
    }
    texts |= dict.fromkeys(others, f"As for `{first}`.")
    return {name: (Positive | None, Field(None, description=text)) for name, text in texts.items()}


if TYPE_CHECKING:  # a type checker cannot follow `create_model`
    _Targets = _JudgedTargets
else:
    _Targets = create_model("_Targets", __base__=_JudgedTargets, **_observed_targets())


class Precision(_Targets):
    """With several keys, a point stops when it meets them all."""

    def widths(self) -> dict[str, float]:
        """Return the half-width that is asked for, for each variable that has one."""
        return {name: width for name, width in self if width}

    @model_validator(mode="before")
    @classmethod
    def _refuse_bare_number(cls, data: Any) -> Any:
        text = str(data)
        if is_number(text):
            raise InputError(f"name what is to be this precise: write {{quality: {text}}}")
        return data

    @model_validator(mode="after")
    def _check_for_a_target(self) -> Self:
        if not self.widths():
            raise InputError(
                "give `quality`, `capped_time` or `mean_time`, or an observed variable"
            )
        return self
