"""One sweep of the config, which is also the arguments of `tmr.simulate`."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from tmr import limits
from tmr.automaton.catalogue import DEFAULT_RULE, named_rules
from tmr.automaton.families import Family, parse_family
from tmr.automaton.rules import Rule
from tmr.automaton.starts import STARTS, parse_start
from tmr.automaton.starts.base import Start
from tmr.config import axes
from tmr.config.axes import AXIS_SCHEMA, Axis
from tmr.config.base import Model, Positive, checked_by, choice, to_switch, whole_number
from tmr.config.variables import RESERVED_NAMES
from tmr.errors import InputError, named, quote
from tmr.numbers import to_integer

_PARAMETERS = "<parameters>"
_NOT_GIVEN = object()


class Rules(NamedTuple):
    families: tuple[Family, ...]
    is_list: bool

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for family in self.families for name in family.parameters))


class StepLimit(NamedTuple):
    steps: int
    per_cell: bool

    def at(self, n: int) -> int:
        return self.steps * n if self.per_cell else self.steps


class Precision(Model):
    """With both keys, a point stops when it meets both."""

    quality: Positive | None = None
    """Sample a point until the 95% interval of its quality is at most ± this."""
    capped_time: Positive | None = None
    """Likewise for the capped time, relative to its mean."""

    @model_validator(mode="after")
    def _has_a_target(self) -> Self:
        if self.quality is None and self.capped_time is None:
            raise InputError("give `quality` or `capped_time`")
        return self


def _to_rules(spelling: object) -> Rules:
    is_list = isinstance(spelling, list | tuple)
    families: dict[str, Family] = {}
    problems = []
    for entry in spelling if isinstance(spelling, list | tuple) else [spelling]:
        try:
            family = parse_family(entry)
            if families.setdefault(family.name, family) != family:
                raise InputError(f"two different rules are named {quote(family.name)}")
            if taken := (RESERVED_NAMES | set(Sweep.model_fields)) & set(family.parameters):
                raise InputError(f"{quote(min(taken))} is taken, and cannot name a parameter")
        except InputError as error:
            problems.append(str(error))
    if problems or not families:
        raise InputError("\n".join(problems) or "the list is empty")
    rules = Rules(tuple(families.values()), is_list)
    if len(rules.parameters) > limits.PARAMETERS:
        raise InputError(f"the number of parameters is past the limit of {limits.PARAMETERS}")
    return rules


def _to_parameter(spelling: object) -> Axis:
    if spelling is _NOT_GIVEN:
        raise InputError("the rule has this parameter, so it needs a value")
    return axes.real_axis(spelling)


def _to_step_limit(spelling: object) -> StepLimit:
    if not isinstance(spelling, Mapping):
        return StepLimit(to_integer(spelling, 0, limits.STEPS), per_cell=False)
    if list(spelling) != ["per_cell"]:
        raise InputError(f"expected a number or {{per_cell: k}}, not {quote(spelling)}")
    with named("per_cell"):
        return StepLimit(to_integer(spelling["per_cell"], 1, limits.STEPS), per_cell=True)


def _to_exact(value: object) -> bool | str:
    word = choice(value, ("auto", "true", "false", "yes", "no", "on", "off"))
    return word if word == "auto" else to_switch(word)


_ONE_RULE_SCHEMA = {"anyOf": [{"enum": list(named_rules())}, {"type": ["string", "object"]}]}
_RULES_SCHEMA = {"anyOf": [_ONE_RULE_SCHEMA, {"type": "array", "items": _ONE_RULE_SCHEMA}]}
_STEPS_SCHEMA = {
    "type": ["integer", "string", "object"],
    "properties": {"per_cell": {"type": ["integer", "string"]}},
    "additionalProperties": False,
}


def _open_to_parameters(schema: dict[str, Any]) -> None:
    del schema["properties"][_PARAMETERS]
    for name, rule in (("eta", DEFAULT_RULE), ("p", "fuks")):
        description = f"The parameter of `{rule}`. Each parameter of a rule is a key like this."
        schema["properties"][name] = {"description": description, **AXIS_SCHEMA}
    schema["additionalProperties"] = AXIS_SCHEMA


class Grid(Model, json_schema_extra=_open_to_parameters, validate_default=True):
    """The points of a sweep, which is all that `tmr.solve` needs."""

    rule: Annotated[Rules, *checked_by(_to_rules, _RULES_SCHEMA)] = DEFAULT_RULE  # type: ignore[assignment]
    """A name, `{wolfram: N}`, `{hex: "…"}`, `{mix: [A, B]}`, `{table: […]}`, or a list of these."""
    initial: Annotated[Start, *checked_by(parse_start, {"enum": list(STARTS)})] = "block"  # type: ignore[assignment]
    """`block`, `density`, `uniform-block`, `uniform-density` or `binomial`."""
    parameters: dict[str, Annotated[Axis, *checked_by(_to_parameter, {})]] = Field(
        {}, alias="<parameters>"
    )
    n: Annotated[Axis, *checked_by(axes.ring_size_axis, AXIS_SCHEMA)]
    """The ring size, which is odd."""
    density: Annotated[Axis, *checked_by(axes.unit_axis, AXIS_SCHEMA)] | None = None
    """In place of `ell`: ℓ = ⌊density · n⌋."""
    ell: Annotated[Axis, *checked_by(axes.length_axis, AXIS_SCHEMA)] | None = None
    """The number of ones, for `block` and `density` starts. `all` means 0 to the largest n."""
    max_steps: Annotated[StepLimit, *checked_by(_to_step_limit, _STEPS_SCHEMA)] | None = None
    histogram: Annotated[int, *whole_number(1, limits.HISTOGRAM_BINS)] | None = None
    """A number of bins: also store the distribution of the classification time."""

    @classmethod
    def known_keys(cls) -> list[str]:
        return [key for key in cls.model_fields if key != "parameters"] + ["eta"]

    @model_validator(mode="before")
    @classmethod
    def _gather_parameters(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        keys = {key: value for key, value in data.items() if key != _PARAMETERS}
        names = [key for key in ("eta", "p") if key in keys]
        with suppress(InputError):  # the field reports a bad rule
            names = _to_rules(keys.get("rule", DEFAULT_RULE)).parameters
        return {_PARAMETERS: {name: keys.pop(name, _NOT_GIVEN) for name in names}} | keys

    @classmethod
    def _explain(cls, problem: Any) -> str:
        if problem["type"] == "extra_forbidden" and problem["loc"][-1] in ("eta", "p"):
            return "the rule has no such parameter"
        return super()._explain(problem)

    @field_validator("parameters")
    @classmethod
    def _rules_are_admissible(cls, values: dict[str, Axis], info: ValidationInfo) -> Any:
        # The ends of each axis are quick to try, and most mistakes show there.
        ends = {name: [axis.least, axis.most] for name, axis in values.items()}
        for family in info.data["rule"].families if "rule" in info.data else ():
            if family.definition == DEFAULT_RULE:
                with named("eta"):
                    axes.unit_axis(ends["eta"])
            list(_rules_of(family, ends))
        return values

    @field_validator("ell", mode="wrap")
    @classmethod
    def _fits_the_start(cls, value: Any, parse: Callable[[Any], Any], info: ValidationInfo) -> Any:
        known = info.data
        if isinstance(value, str) and value.strip().lower() == "all":
            value = {"start": 0, "stop": int(known["n"].most) if "n" in known else 0}
        ell = parse(value)
        if "initial" in known and "density" in known:
            given = (ell is not None) + (known["density"] is not None)
            if known["initial"].has_ell and given != 1:
                raise InputError(f"`initial: {known['initial']}` needs either `ell` or `density`")
            if not known["initial"].has_ell and given:
                raise InputError(f"`initial: {known['initial']}` takes neither `ell` nor `density`")
        if ell is not None and "n" in known and ell.least > known["n"].most:
            raise InputError("the grid has no valid point: every ell is larger than every n")
        return ell

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        points = math.prod(self.sizes.values())
        if points > limits.GRID_POINTS:
            raise InputError(f"{points:,} grid points are past the limit of {limits.GRID_POINTS:,}")
        if points * (self.histogram or 0) > limits.HISTOGRAM_CELLS:
            raise InputError(
                f"histogram: points × bins is past the limit of {limits.HISTOGRAM_CELLS:,}"
            )
        if self.max_steps and self.max_steps.at(int(self.n.most)) > limits.STEPS:
            raise InputError(f"max_steps: per_cell × n is past the limit of {limits.STEPS:,}")
        for family in self.rule.families:
            if family.definition != DEFAULT_RULE:
                values = {name: self.parameters[name].values() for name in family.parameters}
                with named("rule"):
                    for _ in _rules_of(family, values):
                        pass
        return self

    @property
    def axes(self) -> dict[str, Axis]:
        """The dimensions after `rule`, in order."""
        lengths = {"ell": self.ell, "density": self.density}
        given = {name: axis for name, axis in lengths.items() if axis is not None}
        return {**self.parameters, **given, "n": self.n}

    @property
    def sizes(self) -> dict[str, int]:
        rules = {"rule": len(self.rule.families)} if self.rule.is_list else {}
        return rules | {name: len(axis) for name, axis in self.axes.items()}

    def rules(self) -> Iterator[Rule]:
        """The rule at each place of the leading dimensions. It repeats where it lacks one."""
        values = [axis.values() for axis in self.parameters.values()]
        for family, *chosen in itertools.product(self.rule.families, *values):
            yield family.at(dict(zip(self.parameters, chosen, strict=True)))

    def resolved(self) -> dict[str, Any]:
        """The keys in one clean spelling, with defaults filled in. It parses to this again."""
        definitions = [family.definition for family in self.rule.families]
        keys = {"rule": definitions if self.rule.is_list else definitions[0]}
        keys |= {"initial": str(self.initial)}
        keys |= {name: axis.spelling for name, axis in self.axes.items()}
        steps: Any = self.max_steps and self.max_steps.steps
        keys["max_steps"] = {"per_cell": steps} if self.max_steps and self.max_steps[1] else steps
        plain = set(type(self).model_fields) - {*keys, "parameters", "ell", "density"}
        return keys | self.model_dump(include=plain, exclude_none=True)


class Sweep(Grid):
    max_steps: Annotated[StepLimit, *checked_by(_to_step_limit, _STEPS_SCHEMA)]
    """The step limit of a run: a number, or `{per_cell: k}` for k · n."""
    samples: Annotated[int, *whole_number(1, limits.SAMPLES)]
    """The runs for each point. With `precision`, the most that a point gets."""
    precision: Precision | None = None
    """Stop a point early, once its interval is narrow enough."""
    exact: Annotated[Any, *checked_by(_to_exact, {"enum": ["auto", True, False]})] = "auto"
    """`auto` adds exact values where they are cheap. `true` adds them all, or refuses."""


def _rules_of(family: Family, values: Mapping[str, list[float]]) -> Iterator[Rule]:
    for chosen in itertools.product(*(values[name] for name in family.parameters)):
        yield family.at(dict(zip(family.parameters, chosen, strict=True)))
