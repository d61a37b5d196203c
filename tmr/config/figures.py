"""The `figures` section."""

from collections.abc import Collection, Mapping
from typing import Annotated, Self

from pydantic import Discriminator, Tag, model_validator

from tmr.automaton.readouts import UNIFORM
from tmr.automaton.settings import SETTINGS
from tmr.config.axes import unit_axis
from tmr.config.base import NUMBER_SCHEMA, Model, Seed, checked_by, one_of, whole_number
from tmr.config.figure_kinds import KINDS, OF_JUDGED_RUNS, SweepOutline, check_fit, fitting_kind
from tmr.config.sweep import Sweep
from tmr.config.variables import OBSERVED
from tmr.errors import InputError
from tmr.parsing.numbers import to_float

DIAGRAM_KINDS = ("phases", "evolutions")
SCALES = ("linear", "log")
_NARROWEST, _WIDEST = 40, 1000


def to_width(value: object) -> float:
    width = to_float(value.strip().removesuffix("mm") if isinstance(value, str) else value)
    if not _NARROWEST <= width <= _WIDEST:
        raise InputError(f"it is in mm, from {_NARROWEST} to {_WIDEST}, and cannot be {width:g}")
    return width


Width = Annotated[float, *checked_by(to_width, NUMBER_SCHEMA)]
Scale = Annotated[str, *one_of(SCALES)]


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
        return [self.sweep] if isinstance(self.sweep, str) else self.sweep

    @model_validator(mode="after")
    def _has_its_sweeps(self) -> Self:
        if not self.sweeps:
            raise InputError("sweep: the list is empty")
        return self

    def check_fit(self, sweep: Sweep) -> None:
        check_fit(self.kind, outline_of(sweep), self.x, self.variable)


class Diagram(Model):
    kind: Annotated[str, *one_of(DIAGRAM_KINDS)]
    """`phases` marks a block's boundaries and phases. `evolutions` is a grid of plain diagrams."""
    eta: Annotated[
        list[float],
        *checked_by(
            lambda value: unit_axis(value).values(),
            {"anyOf": [NUMBER_SCHEMA, {"type": "array", "items": NUMBER_SCHEMA}]},
        ),
    ]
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
        return []

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        if self.ell >= self.n or len(self.eta) > 8:
            raise InputError("a diagram needs an ell below n, and at most 8 values of eta")
        if self.kind == "phases" and self.n % 2 == 0:
            raise InputError("a diagram of the phases needs an odd n")
        return self


def _tag(data: object) -> str:
    kind = data.get("kind") if isinstance(data, Mapping) else getattr(data, "kind", "")
    return "<diagram>" if str(kind).strip().lower() in DIAGRAM_KINDS else "<of a sweep>"


Figure = Annotated[
    Annotated[SweepFigure, Tag("<of a sweep>")] | Annotated[Diagram, Tag("<diagram>")],
    Discriminator(_tag),
]


def parse_figure(data: object) -> SweepFigure | Diagram:
    return Diagram.parse(data) if _tag(data) == "<diagram>" else SweepFigure.parse(data)


def fitting_figure(name: str, sweep: Sweep) -> SweepFigure:
    """The figure of a sweep that no entry of `figures` draws."""
    return SweepFigure(kind=fitting_kind(outline_of(sweep)), sweep=name)


def measured_variables(sweep: Sweep) -> Collection[str]:
    """Return the variables that a figure of the sweep can show."""
    if sweep.observe:
        return [observable.name for observable in sweep.observe.observables]
    return OF_JUDGED_RUNS


def outline_of(sweep: Sweep) -> SweepOutline:
    # The bias does nothing without noise.
    is_perfect = not sweep.changed_choices() and all(
        (sweep.space.values(key) == SETTINGS[key].default).any()
        for key in {*sweep.setting_axes} - {"bias"}
    )
    is_classic = is_perfect and sweep.readout == UNIFORM and sweep.initial.has_ell
    times = len(sweep.observe.times) if sweep.observe and not sweep.observe.is_window else 0
    return SweepOutline(
        sizes=sweep.sizes | ({"time": times} if times else {}),
        coordinates=[*sweep.space.names, "rule"],
        readout=sweep.readout.name,
        has_histogram=bool(sweep.histogram),
        has_model=is_classic and any(rule.eta is not None for rule in sweep.rules()),
        is_block=sweep.initial.name == "block",
        is_observed=sweep.observe is not None,
        variables=measured_variables(sweep),
        times=times,
    )
