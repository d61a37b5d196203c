"""The `figures` section."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Discriminator, Tag, model_validator

from tmr.automaton.catalogue import DEFAULT_RULE
from tmr.config.axes import unit_axis
from tmr.config.base import NUMBER_SCHEMA, Model, Seed, checked_by, one_of, whole_number
from tmr.config.sweep import Sweep
from tmr.errors import InputError, quote, suggest

SWEEP_KINDS = ("quality", "time", "mean-time", "map", "distribution", "model-error", "trade-off")
DIAGRAM_KINDS = ("phases", "evolutions")


class SweepFigure(Model):
    kind: Annotated[str, *one_of(SWEEP_KINDS + DIAGRAM_KINDS)]
    """`quality`, `time`, `mean-time`, `map`, `distribution`, `model-error` or `trade-off`."""
    sweep: str | list[str]
    """The name of the sweep to draw. `trade-off` also takes a list of names."""
    x: str | None = None
    """The dimension along the horizontal axis. By default the longest, or for a map the first."""
    caption: str = ""
    """Text for the report, before the description that tmr writes."""

    @property
    def sweeps(self) -> list[str]:
        return [self.sweep] if isinstance(self.sweep, str) else self.sweep

    @model_validator(mode="after")
    def _has_its_sweeps(self) -> Self:
        if not self.sweeps or (len(self.sweeps) > 1 and self.kind != "trade-off"):
            raise InputError(f"sweep: a figure of kind {self.kind} cannot draw {len(self.sweeps)}")
        return self

    def check_fit(self, sweep: Sweep) -> None:
        sizes = sweep.sizes
        if self.x is not None and self.x not in sizes:
            raise InputError(
                f"x: the sweep has no dimension {quote(self.x)}; {suggest(self.x, sizes)}"
            )
        long_axes = [name for name, axis in sweep.axes.items() if len(axis) > 1]
        if self.kind == "map" and (len(long_axes) < 2 or self.x not in (None, *long_axes)):
            raise InputError("a map needs two dimensions, other than `rule`, with several values")
        if self.kind == "distribution" and not sweep.histogram:
            raise InputError("a distribution needs a sweep with `histogram`")
        if self.kind == "model-error":
            is_modelled = [family.name for family in sweep.rule.families] == [DEFAULT_RULE]
            if not is_modelled or "eta" not in long_axes or not {"ell", "density"} & {*long_axes}:
                raise InputError("model-error needs traffic-majority over eta and ell or density")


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
    """The ring size, which is odd."""
    steps: Annotated[int, *whole_number(1, 2000)]
    """The number of steps to draw."""
    rows: Annotated[int, *whole_number(1, 8)] = 1
    """The number of evolutions for each η."""
    seed: Seed = 0
    """Picks the evolutions."""
    caption: str = ""
    """Text for the report, before the description that tmr writes."""

    @property
    def sweeps(self) -> list[str]:
        return []

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        if self.n % 2 == 0 or self.ell >= self.n or len(self.eta) > 8:
            raise InputError(
                "a diagram needs an odd n, an ell below n, and at most 8 values of eta"
            )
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
    long_axes = [axis for axis in sweep.axes.values() if len(axis) > 5]
    if len(long_axes) > 1:
        kind = "map"
    elif sweep.histogram and all(size <= 3 for size in sweep.sizes.values()):
        kind = "distribution"
    elif sweep.initial.name == "block" and any(rule.eta is not None for rule in sweep.rules()):
        kind = "time"
    else:
        kind = "quality"
    return SweepFigure(kind=kind, sweep=name)
