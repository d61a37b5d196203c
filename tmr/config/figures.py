"""The keys of the entries in a config's `figures`: figures of sweeps, and diagrams of runs."""

from collections.abc import Collection, Mapping
from typing import Annotated, Self

from pydantic import Discriminator, Tag, model_validator

from tmr.automaton.readouts import UNIFORM
from tmr.automaton.settings import SETTINGS
from tmr.automaton.tasks import DENSITY
from tmr.config.axes import unit_axis
from tmr.config.base import NUMBER_SCHEMA, Model, Seed, checked_by, one_of, whole_number
from tmr.config.figure_kinds import KINDS, OF_JUDGED_RUNS, SweepOutline, check_fit, fitting_kind
from tmr.config.sweep import Sweep
from tmr.config.variables import OBSERVED
from tmr.errors import InputError
from tmr.parsing.numbers import to_float

DIAGRAM_KINDS = ("phases", "evolutions")
SCALES = ("linear", "log")

_NARROWEST = 40  # mm
_WIDEST = 1000
_MOST_DIAGRAM_COLUMNS = 8

# By these, pydantic tells the two models of a figure apart.
_SWEEP_FIGURE_TAG = "<of a sweep>"
_DIAGRAM_TAG = "<diagram>"


def to_width(value: object) -> float:
    """Read a figure's width, which may be written with its unit, as in `90mm`."""
    if isinstance(value, str):
        value = value.strip().removesuffix("mm")
    width = to_float(value)
    if not _NARROWEST <= width <= _WIDEST:
        raise InputError(f"it is in mm, from {_NARROWEST} to {_WIDEST}, and cannot be {width:g}")
    return width


def _to_etas(value: object) -> list[float]:
    return unit_axis(value).values()


_ETAS_SCHEMA = {"anyOf": [NUMBER_SCHEMA, {"type": "array", "items": NUMBER_SCHEMA}]}

Width = Annotated[float, *checked_by(to_width, NUMBER_SCHEMA)]
Scale = Annotated[str, *one_of(SCALES)]


# A figure of the results of sweeps. A docstring here would appear in the schema.
class SweepFigure(Model):
    kind: Annotated[str, *one_of((*KINDS, *DIAGRAM_KINDS))]
    """What to draw."""
    sweep: str | list[str]
    """The name of the sweep to draw, or a list of names."""
    x: str | None = None
    """The dimension along the horizontal axis. By default the longest, or for a map the first."""
    variable: Annotated[str, *one_of((*OBSERVED, *OF_JUDGED_RUNS))] | None = None
    """What a `time-series`, `crossing` or `map` shows, such as `kink_density` or `quality`."""
    width: Width | None = None
    """The figure's width in mm."""
    xscale: Scale | None = None
    """The scale of the horizontal axis: `linear` or `log`. By default it suits the values."""
    yscale: Scale | None = None
    """The scale of the vertical axis, likewise."""
    caption: str = ""
    """Text for the report, before the description that tmr writes."""

    @property
    def sweeps(self) -> list[str]:
        """The names of the sweeps that it draws."""
        return [self.sweep] if isinstance(self.sweep, str) else self.sweep

    @model_validator(mode="after")
    def _has_its_sweeps(self) -> Self:
        if not self.sweeps:
            raise InputError("sweep: the list is empty")
        return self

    def check_fit(self, sweep: Sweep) -> None:
        """Check that this figure can be drawn of the sweep."""
        check_fit(self.kind, outline_of(sweep), self.x, self.variable)


# Space-time diagrams of traffic-majority from a block, which need no sweep.
class Diagram(Model):
    kind: Annotated[str, *one_of(DIAGRAM_KINDS)]
    """`phases` marks a block's boundaries and phases. `evolutions` is a grid of plain diagrams."""
    eta: Annotated[list[float], *checked_by(_to_etas, _ETAS_SCHEMA)]
    """One value, or a list: a column for each."""
    ell: Annotated[int, *whole_number(1, 2000)]
    """The length of the block."""
    n: Annotated[int, *whole_number(3, 2001)]
    """The ring size, which for `phases` is odd."""
    steps: Annotated[int, *whole_number(1, 2000)]
    """The number of steps to draw."""
    rows: Annotated[int, *whole_number(1, 8)] = 1
    """The number of evolutions for each η."""
    seed: Seed = 0
    """Picks the evolutions."""
    width: Width | None = None
    """The figure's width in mm."""
    caption: str = ""
    """Text for the report, before the description that tmr writes."""

    @property
    def sweeps(self) -> list[str]:
        """The names of the sweeps that it draws, which are none."""
        return []

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        if self.ell >= self.n or len(self.eta) > _MOST_DIAGRAM_COLUMNS:
            raise InputError(
                f"a diagram needs an ell below n, and at most {_MOST_DIAGRAM_COLUMNS} values of eta"
            )
        if self.kind == "phases" and self.n % 2 == 0:
            raise InputError("a diagram of the phases needs an odd n")
        return self


def _tag_of(data: object) -> str:
    """Return the tag of the model that reads a figure, which may be unchecked or a model."""
    kind = data.get("kind") if isinstance(data, Mapping) else getattr(data, "kind", "")
    if str(kind).strip().lower() in DIAGRAM_KINDS:
        return _DIAGRAM_TAG
    return _SWEEP_FIGURE_TAG


Figure = Annotated[
    Annotated[SweepFigure, Tag(_SWEEP_FIGURE_TAG)] | Annotated[Diagram, Tag(_DIAGRAM_TAG)],
    Discriminator(_tag_of),
]


def parse_figure(data: object) -> SweepFigure | Diagram:
    """Read one entry of `figures`."""
    if _tag_of(data) == _DIAGRAM_TAG:
        return Diagram.parse(data)
    return SweepFigure.parse(data)


def fitting_figure(name: str, sweep: Sweep) -> SweepFigure:
    """Return the figure for a sweep that no entry of `figures` draws."""
    kind = fitting_kind(outline_of(sweep))
    return SweepFigure(kind=kind, sweep=name)


def measured_variables(sweep: Sweep) -> Collection[str]:
    """Return the variables that a figure of the sweep can show."""
    if sweep.observe:
        return [observable.name for observable in sweep.observe.observables]
    return OF_JUDGED_RUNS


def outline_of(sweep: Sweep) -> SweepOutline:
    """Return what decides the figures that fit a sweep."""
    sizes = dict(sweep.sizes)
    times = 0
    if sweep.observe and not sweep.observe.is_window:
        times = len(sweep.observe.times)
        sizes["time"] = times
    return SweepOutline(
        sizes=sizes,
        coordinates=[*sweep.space.names, "rule"],
        readout=sweep.readout.name,
        has_histogram=bool(sweep.histogram),
        has_model=_has_model(sweep),
        is_block=sweep.initial.name == "block",
        is_observed=sweep.observe is not None,
        variables=measured_variables(sweep),
        times=times,
    )


def _has_model(sweep: Sweep) -> bool:
    """Return whether the random-walk model applies to some point of the sweep."""
    is_judged_as_in_paper = sweep.readout == UNIFORM and sweep.task == DENSITY
    if not _has_default_settings(sweep) or not is_judged_as_in_paper or not sweep.initial.has_ell:
        return False
    return any(rule.eta is not None for rule in sweep.rules())


def _has_default_settings(sweep: Sweep) -> bool:
    """Return whether each setting has its default among its values."""
    if sweep.changed_choices():
        return False
    for name in sweep.setting_axes:
        if name == "bias":  # it does nothing without noise
            continue
        is_default = sweep.space.values(name) == SETTINGS[name].default
        if not is_default.any():
            return False
    return True
