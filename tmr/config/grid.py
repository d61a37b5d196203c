"""The keys that describe a grid of points, which are also the arguments of `tmr.solve`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import Field, ValidationInfo, create_model, field_validator, model_validator

from tmr import limits
from tmr.automaton.counting import degrees_to_try
from tmr.automaton.graphs.graph import Graph
from tmr.automaton.graphs.kinds import GivenGraph, GraphKind
from tmr.automaton.lattices import Lattice
from tmr.automaton.orders import Order
from tmr.automaton.readouts import UNIFORM
from tmr.automaton.readouts.base import Readout
from tmr.automaton.rules import Rule
from tmr.automaton.settings import SETTINGS, PartName, choice_settings, number_settings
from tmr.automaton.starts.given import Given
from tmr.automaton.tasks import DENSITY
from tmr.automaton.updates import PERFECT, Update
from tmr.config import checks, keys, lattice_checks, observe, realizations, rule_checks
from tmr.config.axes import AXIS_SCHEMA, Axis, whole_axis, with_widened_shares
from tmr.config.base import Model, checked_by, whole_number
from tmr.config.grid_values import GridValues
from tmr.config.keys import AxisOrFormula
from tmr.config.observe import ObserveKey
from tmr.config.rows_or_lattice import with_file_read
from tmr.config.setting_keys import setting_fields
from tmr.config.shapes import Shape, ShapeKey
from tmr.config.user_keys import (
    PARAMETERS,
    USER_VARIABLES,
    USUAL_PARAMETERS,
    gather_user_keys,
    value_or_raise,
)
from tmr.errors import InputError
from tmr.parsing.rules.catalogue import DEFAULT_RULE

# The keys that `Sweep` adds. A grid takes none of them for a name of the user's.
SIMULATION_KEYS = ("samples", "realizations", "precision", "quantiles", "exact")

_UserKeys = dict[str, Annotated[AxisOrFormula, *checked_by(value_or_raise, {})]]


def _allow_parameters_in(schema: dict[str, Any]) -> None:
    """Make the JSON schema show the user's own keys as they are written, beside the others."""
    properties = schema["properties"]
    del properties[PARAMETERS]
    del properties[USER_VARIABLES]
    for name, rule in USUAL_PARAMETERS.items():
        description = f"A parameter of `{rule}`. Each parameter of a rule is a key like this."
        properties[name] = {"description": description, **AXIS_SCHEMA}
    schema["additionalProperties"] = AXIS_SCHEMA


def _cell_counts(info: ValidationInfo) -> Sequence[int]:
    """Return each n in rising order, or none if the keys that are read so far do not tell."""
    shape = info.data.get("shape")
    if shape:
        user_keys = info.data.get("parameters", {}) | info.data.get("user_variables", {})
        try:
            return _cell_counts_of_shape(shape, user_keys)
        except InputError:
            pass  # the check of the whole grid reports it
    n = info.data.get("n")
    if n:
        return n.numerators
    side = info.data.get("side")
    if side:
        return [width**2 for width in side.values()]
    return []


def _cell_counts_of_shape(shape: Shape, user_keys: Mapping[str, AxisOrFormula]) -> list[int]:
    space = GridValues(shape.lengths, user_keys, list(shape.lengths))
    lattice_count = math.prod(len(axis) for axis in space.axes.values())
    checks.within_limits(lattice_count, bins=None)
    space.at_ends().values("n")  # most mistakes show at the ends, which are quick to try
    cell_counts = space.values("n").ravel().tolist()
    return sorted(set(cell_counts))


def has_observe(info: ValidationInfo) -> bool:
    """Return whether `observe` is given. A faulty one counts, so as to cause no other message."""
    is_faulty = "observe" not in info.data
    return is_faulty or info.data["observe"] is not None


class _RuleKeys(Model):
    """The keys that come before the settings."""

    rule: keys.RulesKey = DEFAULT_RULE  # type: ignore[assignment]
    """The cellular automaton, `traffic-majority` by default. It is a name, the number of an
    elementary rule, `{wolfram: N}`, `{hex: "…"}`, `{bits: "…"}`, `{mix: [A, B]}`, `{table: […]}`,
    a Life-like rule such as `B3/S23`, `{by_count: "…"}`, `{sequence: [A, B], steps: […]}`,
    `{switch: [A, B]}`, or a list of these. `{wolfram: all}` lists all 256 elementary rules.
    `wolfram`, `hex`, `bits` and `table` may come with `neighbours`."""
    observe: ObserveKey | None = None
    """Measure the runs, and do not judge them: `{at: times}` gives the density and the other
    observables at each of these steps, and `{over: times}` their averages over these steps."""
    task: keys.TaskKey = "density"  # type: ignore[assignment]
    """The goal of a run. `density`, the default, is the uniform state of the starting majority, and
    `{density: ρ}` puts the threshold at ρ in place of ½. `parity` asks for all ones if the start
    has an odd number of ones. `synchronization` asks for either uniform state, under a rule that
    turns each into the other."""
    initial: keys.StartKey = "block"  # type: ignore[assignment]
    """The initial condition. With `block`, the default, the first ℓ cells are ones. `density` puts
    ℓ ones at random places. `uniform-block` and `uniform-density` do the same with a uniformly
    random ℓ. `binomial` tosses a fair coin for each cell, and `bernoulli` one that gives a one with
    the probability `density`. `{file: PATH}` reads your own starts."""
    parameters: _UserKeys = Field({}, alias="<parameters>")
    user_variables: _UserKeys = Field({}, alias="<own names>")


if TYPE_CHECKING:  # a type checker cannot follow `create_model`

    class _SettingKeys(_RuleKeys):
        update: Order
        graph: GraphKind | None

else:
    _SettingKeys = create_model("_SettingKeys", __base__=_RuleKeys, **setting_fields())


class Grid(_SettingKeys, json_schema_extra=_allow_parameters_in, validate_default=True):
    """The points of a sweep, which is all that `tmr.solve` needs."""

    readout: keys.ReadoutKey = "uniform"  # type: ignore[assignment]
    """When a run ends, and how it is judged. `uniform`, the default, waits until all cells agree,
    and `{within: d}` until nearly all do. `majority` asks most cells at the step limit. `memory`
    waits until the initial majority is lost."""
    shape: ShapeKey | None = None
    """In place of `n` or `side`: one to three lengths for x, y and z.
    Each is a number, or arithmetic in names of your own, as in `[L, L, L]`."""
    side: keys.Side | None = None
    """In place of `n`: the side of a square lattice."""
    n: keys.RingSize | None = None
    """The number of cells of a ring, which is a line with periodic boundaries, or of a graph."""
    density: keys.Share | None = None
    """In place of `ell`: the share of ones at the start, so that ℓ = ⌊density · n⌋. For
    `initial: bernoulli`, it is the probability that a cell is a one."""
    ell: keys.Length | None = None
    """The number ℓ of ones in a `block` or `density` start. `all` means 0 to the largest n."""
    max_steps: keys.StepLimit | None = None
    """The step limit of a run: a number, a list or a range, arithmetic like `2*n**2`, or
    `{per_cell: k}` for k · n. A simulation needs it, unless it has `observe`. Without it, exact
    values are for runs with no limit."""
    histogram: Annotated[int, *whole_number(1, limits.HISTOGRAM_BINS)] | None = None
    """A number of bins. It adds the distribution of the classification time."""

    judges_runs: ClassVar[bool] = True

    @classmethod
    def known_keys(cls) -> list[str]:
        # The fields with an alias hold the user's own keys, and are no keys themselves.
        fixed_keys = [key for key, field in cls.model_fields.items() if not field.alias]
        return [*fixed_keys, "eta"]

    @classmethod
    def sort_keys(cls, data: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keys, with those that the user names set apart."""
        fields = {*cls.model_fields, *SIMULATION_KEYS} - {"user_variables"}
        return gather_user_keys(data, fields)

    @model_validator(mode="before")
    @classmethod
    def _sort_keys_and_read_starts(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        sorted_keys = cls.sort_keys(data)
        return with_file_read(sorted_keys)

    @classmethod
    def _explain(cls, problem: Any) -> str:
        if problem["type"] == "extra_forbidden" and problem["loc"][-1] in USUAL_PARAMETERS:
            return "the rule has no such parameter"
        if problem["type"] == "extra_forbidden" and problem["loc"][-1] == "steps":
            return (
                "unknown key; did you mean 'max_steps'? The steps of a sequence go inside the "
                "rule, as in {sequence: [184, 232], steps: [5]}"
            )
        if problem["type"] == "extra_forbidden" and problem["loc"][-1] == "realizations":
            return realizations.ONLY_FOR_SIMULATIONS
        return super()._explain(problem)

    # Checks across keys sit at a key where they can, so that all problems are listed at once.
    # `info.data` holds the keys that are declared before that one, except for the faulty ones.

    @field_validator("parameters")
    @classmethod
    def _fit_the_rules(cls, values: dict[str, AxisOrFormula], info: ValidationInfo) -> Any:
        if "rule" in info.data:
            checks.tables_fit_at_ends(info.data["rule"], values)
            checks.note_hidden_keys(info.data["rule"], [*Grid.known_keys(), *SIMULATION_KEYS])
        return values

    @field_validator("initial", mode="wrap")
    @classmethod
    def _may_be_tied(cls, value: Any, parse: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """Tell the start what a tie is. An observed run has none, since it is not judged."""
        start = parse(value_or_raise(value))
        task = info.data.get("task")
        if task is None or has_observe(info):
            return replace(start, tie_share=None)
        return replace(start, tie_share=task.tie_share)

    @field_validator("side")
    @classmethod
    def _side_of_a_file(cls, side: Axis | None, info: ValidationInfo) -> Axis | None:
        """Take the side from the user's own starts, if they are squares and no key gives it."""
        has_shape = "shape" not in info.data or info.data["shape"] is not None
        has_graph = "graph" not in info.data or info.data["graph"] is not None
        if side or has_shape or has_graph:
            return side
        start = info.data.get("initial")
        rules = info.data.get("rule")
        if not isinstance(start, Given) or not rules:
            return side
        if start.is_square or rules.templates[0].dimensions == 2:
            return whole_axis(start.side)
        return None

    @field_validator("n")
    @classmethod
    def _has_one_size(cls, n: Axis | None, info: ValidationInfo) -> Axis | None:
        """Check that just one of `n`, `side` and `shape` gives the size of the lattice."""
        if not {"shape", "side", "initial", "graph"}.issubset(info.data):
            return n
        side = info.data["side"]
        graph = info.data["graph"]
        if graph:
            n = lattice_checks.graph_sizes(graph, n, has_axes=bool(side or info.data["shape"]))
            return checks.node_counts(n, info.data["initial"])
        if not info.data["shape"]:
            return checks.ring_sizes(n, side, info.data["initial"])
        if n or side:
            other_key = "n" if n else "side"
            raise InputError(f"give `{other_key}` or `shape`, not both")
        return None

    @field_validator("density", mode="before")
    @classmethod
    def _means_whole_cells(cls, value: Any, info: ValidationInfo) -> Any:
        return with_widened_shares(value, _cell_counts(info))

    @field_validator("ell", mode="wrap")
    @classmethod
    def _fits_the_start(cls, value: Any, parse: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """Read `ell`, which may be `all`, and check it against `initial` and `density`."""
        cell_counts = _cell_counts(info)
        most_cells = cell_counts[-1] if cell_counts else 0
        if isinstance(value, str) and value.strip().lower() == "all":
            value = {"start": 0, "stop": most_cells}
        ell = parse(value)
        if "initial" in info.data and "density" in info.data:
            checks.lengths_fit(info.data["initial"], ell, info.data["density"], most_cells)
        return ell

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        """Make the checks that need the whole grid."""
        space = self.space
        checks.within_limits(self.place_count, self.histogram)
        if self.observe:
            observe.check_keys(self.observe, self._keys_set_by_user(), space.names)
            observe.check_size(self.observe, self.place_count)
            observe.check_rules(self.rule)
        checks.note_hidden_variables(space.names, self.observe)
        checks.note_hidden_settings(self.user_variables)

        checks.arithmetic_has_values(space.at_ends())  # quick, and most mistakes show there
        checks.arithmetic_has_values(space)

        checks.starts_fill_the_lattice(self.initial, space)
        checks.has_a_start(self.initial, space)
        if self.density is not None and "initial" not in self.model_fields_set:
            checks.note_block_by_default(space, always=bool(self.observe or self.graph))

        if self.max_steps is None:
            checks.ends_without_a_limit(self.readout, space)
        rule_checks.task_fits_the_readout(self.task, self.readout)
        lattice_checks.graph_has_its_settings(self.graph, self.setting_axes)
        lattice_checks.lattices_exist(self._unusual_lattices, self.update)
        self._check_rules()
        return self

    def _keys_set_by_user(self) -> list[str]:
        """Return the keys that are given a value. A default that is spelt out is not one."""
        given = []
        for key, value in self:
            is_default = value is None or (key, value) in (("readout", UNIFORM), ("task", DENSITY))
            if key in self.model_fields_set and not is_default:
                given.append(key)
        return given

    def _check_rules(self) -> None:
        """Check that each rule can run on the lattice, with the updates and the read-out."""
        space = self.space
        updates = checks.kinds_of_update(self.make_update, self.axes_of("update"), space)
        largest_values = [space.values(name).max().item() for name in self.lattice_keys]
        largest_lattice = self.make_lattice(*largest_values)
        degrees = degrees_to_try(self._unusual_lattices)
        setting = rule_checks.Setting(largest_lattice, degrees, updates, self.readout, self.task)
        changing_rules = rule_checks.rules_fit_the_setting(self.rule, space, setting)
        if changing_rules and self.judges_runs and not self.observe:
            rule_checks.uniform_states_kept(changing_rules, self.readout, self.task)
        rule_checks.note_ising_at_once(self.rule, updates)
        rule_checks.note_isolated_nodes(self.rule, space, self._unusual_lattices)

    @cached_property
    def _unusual_lattices(self) -> list[Lattice]:
        """Each lattice of the grid, if a setting is given that may not suit them all."""
        if not self.changed_choices() and not self.axes_of("lattice"):
            return []
        return [self.make_lattice(*each) for each in self.space.combinations(*self.lattice_keys)]

    @property
    def lengths(self) -> tuple[str, ...]:
        """For each axis of the lattice, the name in `space` that gives its length."""
        if self.shape:
            return tuple(self.shape.lengths)
        if self.side:
            return ("side", "side")
        return ("n",)

    @property
    def dimensions(self) -> int:
        """The number of axes of the lattice."""
        return len(self.lengths)

    def _given(self, *names: str) -> dict[str, AxisOrFormula]:
        """Return those of these keys that have a value, in this order."""
        given = {}
        for name in names:
            value = getattr(self, name)
            if value is not None:
                given[name] = value
        return given

    @property
    def run_readout(self) -> Readout:
        """The read-out of its points, which for observed runs is their observation."""
        return self.observe or self.readout

    @property
    def shares_randomness(self) -> bool:
        """Whether the runs of its points share random draws, as `Point.shares_randomness` tells."""
        return bool(self.what_runs_share)

    @cached_property
    def what_runs_share(self) -> str:
        """Words for the random draws that the runs of some of its points share, if any."""
        if any(lattice.is_random for lattice in self._unusual_lattices):
            return "a random graph" if self.graph else "their random rewiring"
        return "their order of updates" if self.update.is_shared else ""

    @cached_property
    def setting_axes(self) -> dict[str, AxisOrFormula]:
        """The settings that are given as numbers. A rule's parameter of such a name is none."""
        return self._given(*number_settings())

    def axes_of(self, part: PartName) -> list[str]:
        """Return the names of the `setting_axes` that belong to one part of a point."""
        return [name for name in self.setting_axes if SETTINGS[name].part == part]

    def changed_choices(self) -> dict[str, Any]:
        """Return the settings that name another option than their default, as a config does."""
        changed = {}
        for name, setting in choice_settings().items():
            option = getattr(self, name)
            if option != setting.default:
                changed[name] = option.spec
        return changed

    @property
    def lattice_keys(self) -> list[str]:
        """The names in `space` that a lattice is made from: its lengths, and then its settings."""
        return [*self.lengths, *self.axes_of("lattice")]

    def make_lattice(self, *values: Any) -> Lattice:
        """Return the lattice at one value for each of `lattice_keys`."""
        lengths = values[: self.dimensions]
        setting_values = values[self.dimensions :]
        kind = Graph if self.graph else Lattice
        return kind(*lengths, **self._fields_of("lattice", setting_values))

    def make_update(self, *values: float) -> Update:
        """Return the way of updating at one value for each of `axes_of("update")`."""
        update = Update(**self._fields_of("update", values))
        return PERFECT if update == PERFECT else update  # one object keeps its cached key

    def _fields_of(self, part: PartName, values: Sequence[float]) -> dict[str, Any]:
        """Return the settings of one part of a point, given a value for each of its axes."""
        fields: dict[str, Any] = dict(zip(self.axes_of(part), values, strict=True))
        for name, setting in choice_settings().items():
            if setting.part == part:
                fields[setting.field] = getattr(self, name)
        return fields

    @cached_property
    def space(self) -> GridValues:
        """The dimensions of the grid, and the value that each key has over them."""
        given = self.parameters | self.setting_axes
        given |= self._given("ell", "density", "max_steps", "side", "n")
        if self.shape:
            given |= self.shape.lengths
        has_ell = self.initial.has_ell
        space = GridValues(given, self.user_variables, self.lengths, has_ell=has_ell)
        if space.axes:
            return space
        # A table or a figure needs one dimension at least.
        given["n"] = whole_axis(space.values("n").item())
        return GridValues(given, self.user_variables, self.lengths, has_ell=has_ell)

    @property
    def axes(self) -> dict[str, Axis]:
        """The dimensions after `rule`, in order."""
        return self.space.axes

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension, in order."""
        sizes = {}
        if self.rule.is_list:
            sizes["rule"] = len(self.rule.templates)
        for name, axis in self.axes.items():
            sizes[name] = len(axis)
        return sizes

    @property
    def place_count(self) -> int:
        """The number of combinations of the dimensions' values, whether a start fits or not."""
        return math.prod(self.sizes.values())

    def rules(self) -> Iterator[Rule]:
        """Yield each rule at each combination of parameters. A rule that lacks one is repeated."""
        for template in self.rule.templates:
            for combination in self.space.combinations(*self.rule.names):
                values = dict(zip(self.rule.names, combination, strict=True))
                yield template.at(values)

    def resolved(self, *, full_paths: bool = False) -> dict[str, Any]:
        """Return the keys in one clean spelling, which parses to this grid again.

        It does so even without the files of starts and edges. With `full_paths`, those are also
        found from any folder.
        """
        specs: dict[str, Any] = {"rule": self.rule.spec}
        specs["initial"] = self.initial.absolute_spec if full_paths else self.initial.spec
        number_keys = self._given(*number_settings(), "ell", "density", "n", "side", "shape")
        for name, values in (self.parameters | self.user_variables | number_keys).items():
            specs[name] = values.spec
        specs |= self.changed_choices()
        if full_paths and isinstance(self.graph, GivenGraph):
            specs["graph"] = self.graph.absolute_spec
        if self.readout != UNIFORM:
            specs["readout"] = self.readout.spec
        if self.task != DENSITY:
            specs["task"] = self.task.spec
        if self.observe:
            specs["observe"] = self.observe.spec
        else:
            specs["max_steps"] = self.max_steps.spec if self.max_steps else None
        return specs | self._specs_of_remaining_keys()

    def _specs_of_remaining_keys(self) -> dict[str, Any]:
        """Return `histogram` and the keys that a subclass adds, if they have a value."""
        specs = {}
        for name in type(self).model_fields:
            if name in Grid.model_fields and name != "histogram":
                continue
            value = getattr(self, name)
            if isinstance(value, Model):
                specs[name] = value.model_dump(exclude_none=True)
            elif value is not None:
                specs[name] = getattr(value, "spec", value)
        return specs


class UnjudgedGrid(Grid):
    """A grid for runs that are only drawn, and so may follow any table."""

    judges_runs: ClassVar[bool] = False
