"""Rules that change in time, as users write them: `{sequence: …, steps: …}` and `{switch: …}`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from tmr import limits
from tmr.automaton import schedules
from tmr.automaton.diffusion import DIFFUSION
from tmr.automaton.rule184_classifiers import PROCEDURES
from tmr.automaton.rules import Rule
from tmr.automaton.settings import number_settings
from tmr.errors import InputError, named, quote
from tmr.parsing.arithmetic import Expression, parse_expression, rounded
from tmr.parsing.plain_values import is_list
from tmr.parsing.rules.counting_forms import CountingTemplate
from tmr.parsing.rules.searched import SearchedTemplate
from tmr.parsing.rules.template import RuleTemplate

# In the arithmetic of `steps`, these names are the sweep's own keys, and no new parameters.
_KEYS_OF_THE_SWEEP = ("n", "side", "ell", "density", *number_settings())


@dataclass(frozen=True, slots=True, kw_only=True)
class _ScheduleTemplate(RuleTemplate):
    rules: tuple[RuleTemplate, ...]

    @property
    def steady_parts(self) -> tuple[RuleTemplate, ...]:
        return tuple(part for rule in self.rules for part in rule.steady_parts)

    def on_lattice(self, dimensions: int) -> Self:
        rules = tuple(rule.on_lattice(dimensions) for rule in self.rules)
        return replace(self, rules=rules, dimensions=rules[0].dimensions)

    def on_graph(self) -> Self:
        return replace(self, rules=tuple(rule.on_graph() for rule in self.rules), dimensions=1)


@dataclass(frozen=True, slots=True, kw_only=True)
class _SwitchTemplate(_ScheduleTemplate):
    def at(self, values: Mapping[str, float]) -> Rule:
        eta = values["eta"] + 0.0
        if not 0 <= eta <= 1:
            raise InputError(f"{self.name}: eta = {eta} is outside 0..1")
        first, second = self.rules
        return schedules.switch(first.at(values), second.at(values), eta)


@dataclass(frozen=True, slots=True, kw_only=True)
class _SequenceTemplate(_ScheduleTemplate):
    steps: tuple[Expression, ...]

    def at(self, values: Mapping[str, float]) -> Rule:
        with self.naming_the_values(values), named("steps"):
            steps: list[int | None] = [_whole_steps(each, values) for each in self.steps]
            if len(steps) < len(self.rules):
                steps.append(None)
            if set(steps) == {0}:
                raise InputError("a sequence that repeats needs at least one step")
        rules = [rule.at(values) for rule in self.rules]
        return schedules.sequence(zip(rules, steps, strict=True))


def _whole_steps(expression: Expression, values: Mapping[str, float]) -> int:
    steps = rounded(expression.exact(values), math.ceil, values.get("n", 1))
    if not 0 <= steps <= limits.STEPS:
        raise InputError(f"{quote(expression.text)} is {steps:,}, outside 0..{limits.STEPS:,}")
    return steps


def switch_of(rules: Sequence[RuleTemplate]) -> RuleTemplate:
    """Return the rule `{switch: [A, B]}`, given its two rules."""
    if len(rules) != 2:
        raise InputError(f"switch takes two rules, like [184, 232], not {len(rules)}")
    for rule in rules:
        if isinstance(rule, _ScheduleTemplate):
            raise InputError(f"switch takes rules that do not change in time, unlike {rule.name}")
        if "eta" in rule.parameters:
            raise InputError(
                f"switch has the parameter `eta`, and so has {rule.name}. "
                "Write that rule as a table, with another name for its parameter"
            )
    rules = _on_one_lattice(rules, "switch")
    return _SwitchTemplate(
        name=_joined_name("switch", rules),
        definition={"switch": [rule.definition for rule in rules]},
        parameters=("eta", *_parameters_of(rules)),
        dimensions=rules[0].dimensions,
        rules=rules,
    )


def sequence_of(rules: Sequence[RuleTemplate], steps_spec: Any) -> RuleTemplate:
    """Return the rule `{sequence: […], steps: […]}`, given its rules."""
    if not 2 <= len(rules) <= limits.SEQUENCE_RULES:
        raise InputError(f"sequence takes 2 to {limits.SEQUENCE_RULES} rules, not {len(rules)}")
    if any(isinstance(rule, _SequenceTemplate) for rule in rules):
        raise InputError("sequence cannot hold another sequence: list all the rules in one")
    rules = _on_one_lattice(rules, "sequence")
    with named("steps"):
        steps = _parse_steps(steps_spec, len(rules))

    names = [*_parameters_of(rules), *(name for each in steps for name in each.names)]
    not_owned = set(_KEYS_OF_THE_SWEEP).difference(_parameters_of(rules))
    parameters = [name for name in dict.fromkeys(names) if name not in not_owned]
    sweep_keys = [name for name in dict.fromkeys(names) if name in not_owned]

    written_steps = [_clean_steps(each) for each in steps]
    steps_in_name = ",".join(str(each).replace(" ", "") for each in written_steps)
    return _SequenceTemplate(
        name=f"{_joined_name('sequence', rules)}[{steps_in_name}]",
        definition={"sequence": [rule.definition for rule in rules], "steps": written_steps},
        parameters=tuple(parameters),
        sweep_keys=tuple(sweep_keys),
        dimensions=rules[0].dimensions,
        rules=rules,
        steps=steps,
    )


def _parse_steps(spec: Any, rule_count: int) -> tuple[Expression, ...]:
    advice = (
        f"give a list of {rule_count - 1}, and the last rule goes on for ever, "
        f"or of {rule_count}, and the sequence repeats"
    )
    if spec is None:
        raise InputError(f"a sequence needs each rule's number of steps: {advice}")
    entries = list(spec) if is_list(spec) else [spec]
    if len(entries) not in (rule_count - 1, rule_count):
        raise InputError(f"{len(entries)} numbers do not fit {rule_count} rules: {advice}")
    return tuple(parse_expression(entry) for entry in entries)


def _clean_steps(expression: Expression) -> int | str:
    text = expression.text.removesuffix(".0")
    return int(text) if text.isdecimal() else expression.text


def _on_one_lattice(rules: Sequence[RuleTemplate], form: str) -> tuple[RuleTemplate, ...]:
    """Return the rules, with the counting ones on the lattice that the tables need."""
    for rule in rules:
        if rule.definition in (DIFFUSION, *PROCEDURES):
            raise InputError(f"{form} takes tables and counting rules, and {rule.name} is neither")
    parts = [part for rule in rules for part in rule.steady_parts]
    adaptable = (CountingTemplate, SearchedTemplate)
    needed = {part.dimensions for part in parts if not isinstance(part, adaptable)}
    if len(needed) > 1:
        raise InputError(f"{form} takes rules for the same number of axes")
    dimensions = max(needed or {part.dimensions for part in parts})
    return tuple(rule.on_lattice(dimensions) for rule in rules)


def _parameters_of(rules: Sequence[RuleTemplate]) -> list[str]:
    return list(dict.fromkeys(name for rule in rules for name in rule.parameters))


def _joined_name(form: str, rules: Sequence[RuleTemplate]) -> str:
    return "-".join([form, *(rule.name.removeprefix("wolfram-") for rule in rules)])
