"""The keys that a sweep adds to a grid's. Together they are the arguments of `tmr.simulate`."""

from typing import Annotated, Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from tmr import limits
from tmr.config import checks, keys, realizations
from tmr.config.base import whole_number
from tmr.config.grid import Grid, has_observe
from tmr.config.precision import Precision
from tmr.config.variables import OBSERVED
from tmr.errors import InputError


# A grid, with the runs to make at each point. A docstring here would appear in the schema.
class Sweep(Grid):
    samples: Annotated[int, *whole_number(1, limits.SAMPLES)]
    """The number of runs for each point, which is required. With `precision`, it is the most."""
    realizations: Annotated[int, *whole_number(2, limits.REALIZATIONS)] | None = None
    """Runs each point so many times, with `samples` runs each and a fresh draw of whatever they
    share. Errors then come from the scatter between realizations. A random graph, `rewire` and
    `update: random-shared` require it. With `precision`, it is the most, and each realization
    has all its `samples`."""
    precision: Precision | None = None
    """Stops a point early, once its 95% intervals are narrow enough. `{quality: 0.01}` asks for
    ±0.01. For `capped_time` and `mean_time`, the target is relative to the mean."""
    quantiles: keys.Quantiles | None = None
    """Shares such as `[0.5, 0.99]`. It adds the times by which these correct runs have ended."""
    exact: keys.Exact = "auto"
    """Whether to add exact values. `auto`, the default, adds those that are cheap. `true` adds
    them all, or refuses the sweep, and `false` adds none."""

    @field_validator("max_steps")
    @classmethod
    def _has_an_end(cls, limit: Any, info: ValidationInfo) -> Any:
        if limit is None and not has_observe(info):
            raise InputError("this key is required")
        return limit

    @field_validator("precision")
    @classmethod
    def _names_what_is_measured(cls, precision: Precision | None, info: ValidationInfo) -> Any:
        if precision is None:
            return None
        observation = info.data.get("observe")
        for name, target in precision:
            if not target:
                continue
            if name in OBSERVED and not has_observe(info):
                raise InputError(f"{name}: only a sweep with `observe` measures this")
            if not observation:
                continue
            measured = [observable.name for observable in observation.observables]
            if name not in OBSERVED:
                raise InputError(
                    f"{name}: with `observe`, a run is not judged. "
                    f"Name one of {', '.join(measured)}"
                )
            if name not in measured:
                raise InputError(f"{name}: to measure it, add `{name}: true` to `observe`")
        return precision

    @model_validator(mode="after")
    def _has_fitting_realizations(self) -> Self:
        if not self.realizations:
            if self.shares_randomness:
                realizations.refuse_their_lack(self.what_runs_share, self.space.names)
            return self
        realizations.check_names(self.space.names)
        realizations.check_size(
            self.realizations,
            points=self.place_count,
            samples=self.samples,
            times=self.observe.width if self.observe else None,
            distribution_values=max(self.histogram or 0, len(self.quantiles or ())),
        )
        return self

    @model_validator(mode="after")
    def _uses_its_starts_evenly(self) -> Self:
        if self.realizations:
            checks.note_uneven_use(self.initial, self.samples, None, self.realizations)
            return self
        targets = self.precision.model_dump(exclude_none=True) if self.precision else {}
        sole_quality_target = targets.get("quality") if len(targets) == 1 else None
        checks.note_uneven_use(self.initial, self.samples, sole_quality_target)
        return self

    @model_validator(mode="after")
    def _has_room_for_quantiles(self) -> Self:
        if not self.quantiles:
            return self
        if "quantile" in self.parameters:
            raise InputError("quantiles: the rule's parameter has the name of their dimension")
        if self.place_count * len(self.quantiles) > limits.VALUES_OF_DISTRIBUTIONS:
            raise InputError(
                "quantiles: points × shares is past the limit of "
                f"{limits.VALUES_OF_DISTRIBUTIONS:,}"
            )
        return self
