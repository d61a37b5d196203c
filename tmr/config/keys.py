"""How the value of each key of a sweep is read, and its JSON schema."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from tmr import limits
from tmr.automaton.diffusion import DIFFUSION, MOST_LEVELS
from tmr.automaton.named_option import NamedOption
from tmr.automaton.readouts import READOUTS
from tmr.automaton.readouts.base import Readout
from tmr.automaton.starts import STARTS
from tmr.automaton.starts.base import Start
from tmr.config.axes import AXIS_SCHEMA, Axis, real_axis, unit_axis, whole_axis
from tmr.config.base import checked_by, choice, to_switch
from tmr.config.formulas import Formula, arithmetic_in, step_limit
from tmr.config.variables import RESERVED_NAMES
from tmr.errors import InputError, quote
from tmr.parsing.numbers import refuse_unbracketed_list
from tmr.parsing.options import parse_readout, parse_start
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import is_every_elementary_rule, parse_rule
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.rules.wolfram_numbers import ELEMENTARY_RULES, elementary_number

AxisOrFormula = Axis | Formula


class Rules(NamedTuple):
    templates: tuple[RuleTemplate, ...]
    is_list: bool

    @property
    def parameters(self) -> list[str]:
        return list(
            dict.fromkeys(name for template in self.templates for name in template.parameters)
        )

    @property
    def spec(self) -> Any:
        definitions = [template.definition for template in self.templates]
        return definitions if self.is_list else definitions[0]

    def read_parameter(self, name: str, spec: object) -> AxisOrFormula:
        if name == "levels" and any(
            template.definition == DIFFUSION for template in self.templates
        ):
            return values_of(spec, partial(whole_axis, most=MOST_LEVELS, unit=2))
        return values_of(spec)


def to_rules(spec: Any) -> Rules:
    if isinstance(spec, Rules):
        return spec
    if hasattr(spec, "__array__"):
        spec = spec.__array__().tolist()
    if isinstance(spec, range):
        spec = list(spec[: ELEMENTARY_RULES + 1])
    if isinstance(spec, str) and "," in spec and re.fullmatch(r"(?![01, ]+$)[\w, -]{1,200}", spec):
        raise InputError(f"for several rules, write a list in brackets: [{spec}]")
    if _is_a_table(spec):
        spec = {"table": spec}
    is_list = isinstance(spec, list | tuple) or is_every_elementary_rule(spec)
    entries: list[Any] = []
    for entry in spec if isinstance(spec, list | tuple) else [spec]:
        entries += range(ELEMENTARY_RULES) if is_every_elementary_rule(entry) else [entry]
    templates: dict[str, RuleTemplate] = {}
    problems = []
    for entry in entries:
        try:
            template = parse_rule(entry)
            if (
                first := templates.setdefault(template.name, template)
            ) is not template and first != template:
                raise InputError(f"two different rules are named {quote(template.name)}")
            if taken := RESERVED_NAMES.intersection(template.parameters):
                raise InputError(f"{quote(min(taken))} is taken, and cannot name a parameter")
        except InputError as error:
            problems.append(str(error))
    if problems or not templates:
        raise InputError("\n".join(dict.fromkeys(problems)) or "the list is empty")
    rules = Rules(tuple(templates.values()), is_list)
    if "side" in rules.parameters and any(template.dimensions > 1 for template in rules.templates):
        raise InputError("a square needs the key `side`, so that cannot name a parameter")
    if len(rules.parameters) > limits.PARAMETERS:
        raise InputError(f"the number of parameters is past the limit of {limits.PARAMETERS}")
    return rules


def _is_a_table(spec: Any) -> bool:
    """A list of the rules 0 and 1 has no use for a third entry, so a longer one is a table."""
    return (
        isinstance(spec, list | tuple)
        and len(spec) > 2
        and all(
            isinstance(bit, bool | np.bool_) or elementary_number(bit) in (0, 1) for bit in spec
        )
    )


def values_of(
    spec: object,
    to_axis: Callable[[object], Axis] = real_axis,
    rounding: Callable[[Any], int] | None = None,
) -> AxisOrFormula:
    """Arithmetic in names, or else an axis."""
    refuse_unbracketed_list(spec)
    expression = arithmetic_in(spec)
    if expression is None:
        return to_axis(spec)
    formula = Formula(expression, expression.text, rounding)
    return formula if expression.names else to_axis(formula.value({}))


def _to_step_limits(spec: Any) -> AxisOrFormula:
    """A list or a range of limits is an axis. One limit is a coordinate over n."""
    is_range = isinstance(spec, Mapping) and bool({"start", "stop"} & spec.keys())
    has_axes = getattr(spec, "ndim", 0) > 0
    if not (is_range or isinstance(spec, list | tuple | range | set) or has_axes):
        refuse_unbracketed_list(spec)
        return step_limit(spec)
    for entry in spec if isinstance(spec, list | tuple) else ():
        if isinstance(entry, Mapping) or ((found := arithmetic_in(entry)) and found.names):
            raise InputError(
                "a list of limits holds plain numbers. For several that depend on n, "
                "write `max_steps: k*n` and give `k` the values"
            )
    return whole_axis(spec, most=limits.STEPS)


def _to_quantiles(spec: object) -> Axis:
    axis = unit_axis(spec)
    if axis.least == 0:
        raise InputError("a share must be above 0")
    if len(axis) > limits.QUANTILES:
        raise InputError(f"the number of values is past the limit of {limits.QUANTILES:,}")
    return axis


def _to_exact(value: object) -> bool | str:
    word = choice(value, ("auto", "true", "false", "yes", "no", "on", "off"))
    return word if word == "auto" else to_switch(word)


def _axis(parse: Callable[..., AxisOrFormula], **options: Any) -> tuple[Any, Any]:
    return checked_by(lambda spec: parse(spec, **options), AXIS_SCHEMA)


def schema_of_choices(choices: Mapping[str, type[NamedOption]]) -> dict[str, Any]:
    words = [name for name, choice in choices.items() if not choice.example]
    if len(words) == len(choices):
        return {"enum": words}
    properties = {name: {} for name in choices if name not in words}  # type: ignore[var-annotated]
    mapping = {"type": "object", "properties": properties, "additionalProperties": False}
    return {"anyOf": [{"enum": words}, mapping]}


_ONE_RULE_SCHEMA = {
    "anyOf": [{"enum": list(named_rules())}, {"type": ["integer", "string", "object"]}]
}
_RULES_SCHEMA = {"anyOf": [_ONE_RULE_SCHEMA, {"type": "array", "items": _ONE_RULE_SCHEMA}]}
_PER_CELL_SCHEMA = {
    "type": "object",
    "properties": {"per_cell": {"type": ["number", "string"]}},
    "additionalProperties": False,
}
_STEPS_SCHEMA = {"anyOf": [*AXIS_SCHEMA["anyOf"], _PER_CELL_SCHEMA]}

RulesKey = Annotated[Rules, *checked_by(to_rules, _RULES_SCHEMA)]
StartKey = Annotated[Start, *checked_by(parse_start, schema_of_choices(STARTS))]
ReadoutKey = Annotated[Readout, *checked_by(parse_readout, schema_of_choices(READOUTS))]
Share = Annotated[AxisOrFormula, *_axis(values_of, to_axis=unit_axis)]
Length = Annotated[AxisOrFormula, *_axis(values_of, to_axis=whole_axis, rounding=math.floor)]
RingSize = Annotated[Axis, *_axis(whole_axis, least=1)]
Side = Annotated[Axis, *_axis(whole_axis, least=1, most=math.isqrt(limits.CELLS))]
StepLimit = Annotated[AxisOrFormula, *checked_by(_to_step_limits, _STEPS_SCHEMA)]
Quantiles = Annotated[Axis, *_axis(_to_quantiles)]
Exact = Annotated[Any, *checked_by(_to_exact, {"enum": ["auto", True, False]})]
