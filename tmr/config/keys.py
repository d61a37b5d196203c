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
from tmr.automaton.tasks import TASKS, Task
from tmr.config.axes import AXIS_SCHEMA, Axis, real_axis, unit_axis, whole_axis
from tmr.config.base import checked_by, choice, to_switch
from tmr.config.formulas import Formula, arithmetic_in, step_limit
from tmr.config.variables import RESERVED_NAMES
from tmr.errors import InputError, quote
from tmr.parsing.numbers import refuse_unbracketed_list
from tmr.parsing.options import parse_readout, parse_start, parse_task
from tmr.parsing.plain_values import is_list
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import is_every_elementary_rule, parse_rule
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.rules.wolfram_numbers import ELEMENTARY_RULES, elementary_number

AxisOrFormula = Axis | Formula

# Names or numbers of rules with commas between them. Only zeros and ones would be a table.
_UNBRACKETED_RULES = re.compile(r"(?![01, ]+$)[\w, -]{1,200}")


class Rules(NamedTuple):
    """The value of the key `rule`."""

    templates: tuple[RuleTemplate, ...]
    is_list: bool  # then `rule` is a dimension, even if the list has one entry

    @property
    def parameters(self) -> list[str]:
        """The names of all the rules' parameters, each once."""
        names: list[str] = []
        for template in self.templates:
            names += template.parameters
        return list(dict.fromkeys(names))

    @property
    def names(self) -> list[str]:
        """All names on which a rule depends: the parameters, and keys of the sweep such as n."""
        sweep_keys = [name for template in self.templates for name in template.sweep_keys]
        return list(dict.fromkeys([*self.parameters, *sweep_keys]))

    def on_lattice(self, dimensions: int) -> "Rules":
        """Return the rules, with the counting ones made for a lattice of so many axes."""
        return self._replace(
            templates=tuple(each.on_lattice(dimensions) for each in self.templates)
        )

    def on_graph(self) -> "Rules":
        return self._replace(templates=tuple(each.on_graph() for each in self.templates))

    @property
    def spec(self) -> Any:
        """The key in one clean spelling, which parses to these rules again."""
        definitions = [template.definition for template in self.templates]
        return definitions if self.is_list else definitions[0]

    def read_parameter(self, name: str, spec: object) -> AxisOrFormula:
        """Read the values of one of the rules' parameters."""
        has_diffusion = any(template.definition == DIFFUSION for template in self.templates)
        if name == "levels" and has_diffusion:
            return values_of(spec, partial(whole_axis, most=MOST_LEVELS, unit=2))
        return values_of(spec)


def to_rules(spec: Any) -> Rules:
    """Read the key `rule`, which holds one rule or a list of them."""
    if isinstance(spec, Rules):
        return spec
    if isinstance(spec, InputError):  # it was found while the keys were sorted
        raise spec
    if hasattr(spec, "__array__"):
        spec = spec.__array__().tolist()
    if isinstance(spec, range):
        spec = list(spec[: ELEMENTARY_RULES + 1])  # enough to find a number that is too large
    if isinstance(spec, str) and "," in spec and _UNBRACKETED_RULES.fullmatch(spec):
        raise InputError(f"for several rules, write a list in brackets: [{spec}]")
    if _is_a_table(spec):
        spec = {"table": spec}

    templates = _parse_distinct_rules(_rule_entries(spec))
    is_list = isinstance(spec, list | tuple) or is_every_elementary_rule(spec)
    rules = Rules(templates, is_list)
    if "side" in rules.parameters and any(template.dimensions > 1 for template in templates):
        raise InputError("a square needs the key `side`, so that cannot name a parameter")
    if len(rules.parameters) > limits.PARAMETERS:
        raise InputError(f"the number of parameters is past the limit of {limits.PARAMETERS}")
    return rules


def _is_a_table(spec: Any) -> bool:
    """Return whether a list holds the bits of one table, and not several rules.

    A list of the rules 0 and 1 has no use for a third entry, so a longer one is a table.
    """
    if not isinstance(spec, list | tuple) or len(spec) <= 2:
        return False
    return all(_is_a_bit(entry) for entry in spec)


def _is_a_bit(entry: Any) -> bool:
    return isinstance(entry, bool | np.bool_) or elementary_number(entry) in (0, 1)


def _rule_entries(spec: Any) -> list[Any]:
    """Return an entry for each rule, with `{wolfram: all}` written out as numbers."""
    written = spec if isinstance(spec, list | tuple) else [spec]
    entries: list[Any] = []
    for entry in written:
        if is_every_elementary_rule(entry):
            entries.extend(range(ELEMENTARY_RULES))
        else:
            entries.append(entry)
    return entries


def _parse_distinct_rules(entries: list[Any]) -> tuple[RuleTemplate, ...]:
    """Return each rule once, or raise an `InputError` with a line for each problem."""
    if not entries:
        raise InputError("the list is empty")
    template_by_name: dict[str, RuleTemplate] = {}
    problems = []
    for entry in entries:
        try:
            template = parse_rule(entry)
        except InputError as error:
            problems.append(str(error))
            continue
        if template.name not in template_by_name:
            template_by_name[template.name] = template
        elif template_by_name[template.name] != template:
            problems.append(f"two different rules are named {quote(template.name)}")
            continue
        reserved_names = RESERVED_NAMES.intersection(template.parameters)
        if reserved_names:
            problems.append(f"{quote(min(reserved_names))} is taken, and cannot name a parameter")
    if problems:
        distinct_problems = dict.fromkeys(problems)
        raise InputError("\n".join(distinct_problems))
    return tuple(template_by_name.values())


def values_of(
    spec: object,
    to_axis: Callable[[object], Axis] = real_axis,
    rounding: Callable[[Any], int] | None = None,
) -> AxisOrFormula:
    """Read a key that takes numbers: a formula if it uses names, and otherwise an axis."""
    refuse_unbracketed_list(spec)
    expression = arithmetic_in(spec)
    if expression is None:
        return to_axis(spec)
    formula = Formula(expression, expression.text, rounding)
    if expression.names:
        return formula
    return to_axis(formula.value({}))


def _to_step_limits(spec: Any) -> AxisOrFormula:
    """Read `max_steps`. A list or a range of limits is an axis. One is a coordinate over n."""
    if not _is_list_or_range(spec):
        refuse_unbracketed_list(spec)
        return step_limit(spec)
    if isinstance(spec, list | tuple) and any(_depends_on_keys(entry) for entry in spec):
        raise InputError(
            "a list of limits holds plain numbers. For several that depend on n, "
            "write `max_steps: k*n` and give `k` the values"
        )
    return whole_axis(spec, most=limits.STEPS)


def _is_list_or_range(spec: Any) -> bool:
    if isinstance(spec, Mapping) and ("start" in spec or "stop" in spec):
        return True
    return is_list(spec) or isinstance(spec, range | set)


def _depends_on_keys(limit: object) -> bool:
    """Return whether a step limit is like `{per_cell: k}` or `2*n`, and so no plain number."""
    if isinstance(limit, Mapping):
        return True
    expression = arithmetic_in(limit)
    return expression is not None and bool(expression.names)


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


def _axis_key(parse: Callable[..., AxisOrFormula], **options: Any) -> tuple[Any, Any]:
    """Return the annotations of a key that may take several numbers."""
    return checked_by(lambda spec: parse(spec, **options), AXIS_SCHEMA)


def schema_of_choices(choices: Mapping[str, type[NamedOption]]) -> dict[str, Any]:
    """Return the JSON schema of a key that takes a word, or a word with its argument."""
    plain_words = []
    with_argument: dict[str, Any] = {}
    for name, option in choices.items():
        if option.example:
            with_argument[name] = {}  # the schema allows any argument
        if not option.example or not option.needs_argument:
            plain_words.append(name)
    word_schema = {"enum": plain_words}
    if not with_argument:
        return word_schema
    mapping_schema = {"type": "object", "properties": with_argument, "additionalProperties": False}
    return {"anyOf": [word_schema, mapping_schema]}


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
TaskKey = Annotated[Task, *checked_by(parse_task, schema_of_choices(TASKS))]
Share = Annotated[AxisOrFormula, *_axis_key(values_of, to_axis=unit_axis)]
Length = Annotated[AxisOrFormula, *_axis_key(values_of, to_axis=whole_axis, rounding=math.floor)]
RingSize = Annotated[Axis, *_axis_key(whole_axis, least=1)]
Side = Annotated[Axis, *_axis_key(whole_axis, least=1, most=math.isqrt(limits.CELLS))]
StepLimit = Annotated[AxisOrFormula, *checked_by(_to_step_limits, _STEPS_SCHEMA)]
Quantiles = Annotated[Axis, *_axis_key(_to_quantiles)]
Exact = Annotated[Any, *checked_by(_to_exact, {"enum": ["auto", True, False]})]
