"""Counting rules as users write them: by name, or as `{by_count: "…"}`."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from tmr.automaton import counting
from tmr.automaton.counting import Chances, Counting, Law
from tmr.automaton.rules import Rule
from tmr.errors import InputError, named, quote
from tmr.parsing.arithmetic import Expression, as_written, parse_expression
from tmr.parsing.rules.template import RuleTemplate

ISING = "ising"
_SEEN_BY_A_CELL = ("ones", "degree", "own")
_VOTER = parse_expression("ones/degree")
_HEAT_BATH = parse_expression("1/(1 + exp(-2*(2*ones - degree)/temperature))")
_FIELD_OF_CERTAINTY = 400  # over the temperature. Beyond it, a chance rounds to 0 or to 1.


class _Form(Protocol):
    """A counting rule whose parameters are still open."""

    def at(self, values: Mapping[str, float]) -> Counting: ...


@dataclass(frozen=True, slots=True, kw_only=True)
class CountingTemplate(RuleTemplate):
    """A counting rule. On a lattice it becomes the table over the nearest neighbours."""

    form: _Form = field(repr=False)
    is_on_graph: bool = False

    def at(self, values: Mapping[str, float]) -> Rule:
        if self.fixed:
            return self.fixed
        with self.naming_the_values(values):
            rule = self.form.at(values)
            return rule if self.is_on_graph else rule.as_table(self.dimensions)

    @property
    def arithmetic(self) -> Expression | None:
        """P(next = 1) in `ones`, `degree`, `own` and the parameters, if it is written so."""
        return self.form.expression if isinstance(self.form, _Arithmetic) else None

    def on_lattice(self, dimensions: int) -> Self:
        return self._moved(dimensions=dimensions, is_on_graph=False)

    def on_graph(self) -> Self:
        return self._moved(dimensions=1, is_on_graph=True)

    def _moved(self, *, dimensions: int, is_on_graph: bool) -> Self:
        moved = replace(self, fixed=None, dimensions=dimensions, is_on_graph=is_on_graph)
        if self.parameters:
            return moved
        try:
            return replace(moved, fixed=moved.at({}))
        except InputError:  # it may suit the degrees of the sweep, which reports it if not
            return moved


def _template(name: str, form: _Form, *parameters: str, dimensions: int = 1) -> CountingTemplate:
    return CountingTemplate(name, name, parameters, form=form).on_lattice(dimensions)


def named_counting_rules() -> dict[str, CountingTemplate]:
    """Return those that have a name. Where no key gives the lattice, each has its usual one."""
    templates = [
        _template("majority-vote", _Named("majority-vote", counting.majority_vote), dimensions=2),
        _template("local-majority", _Named("local-majority", counting.local_majority)),
        _template("voter", _Arithmetic(_VOTER)),
        _template(ISING, _Arithmetic(_HEAT_BATH), "temperature"),
    ]
    return {template.name: template for template in templates}


def from_count(value: object) -> RuleTemplate:
    """Return the rule `{by_count: "…"}`.

    >>> from_count("(ones) / degree").on_graph().at({}).key
    'count:(ones/degree)'
    """
    with named("by_count"):
        expression = parse_expression(value)
    parameters = [name for name in expression.names if name not in _SEEN_BY_A_CELL]
    digest = hashlib.sha256(expression.text.encode()).hexdigest()
    template = _template(f"count-{digest[:8]}", _Arithmetic(expression), *parameters)
    return replace(template, definition={"by_count": expression.text})


def mixed(first: CountingTemplate, second: CountingTemplate, name: str) -> CountingTemplate:
    """Return the rule by which each cell follows the second with probability η."""
    dimensions = max(first.dimensions, second.dimensions)
    form = _Mixed(first.form.at({}), second.form.at({}))
    template = _template(name, form, "eta", dimensions=dimensions)
    return replace(template, definition={"mix": [first.definition, second.definition]})


@dataclass(frozen=True)
class _Named:
    name: str
    law: Law

    def at(self, values: Mapping[str, float]) -> Counting:
        return Counting(f"count:{self.name}", self.law)


@dataclass(frozen=True)
class _Arithmetic:
    expression: Expression

    def at(self, values: Mapping[str, float]) -> Counting:
        names = [name for name in self.expression.names if name not in _SEEN_BY_A_CELL]
        own_values = {name: values[name] for name in names}
        text = self.expression.normal_form(own_values)
        return Counting(f"count:{text}", self._law(text, own_values))

    def _law(self, text: str, values: dict[str, float]) -> Law:
        """Return the law. Those of the named rules are quick even for a degree of millions."""
        if text == _VOTER.normal_form({}):
            return counting.voter
        if self.expression == _HEAT_BATH:
            return _HeatBath(values["temperature"])
        return _Evaluated(self.expression, values)


@dataclass(frozen=True)
class _Evaluated:
    """The law that evaluates some arithmetic for each count."""

    expression: Expression
    values: Mapping[str, float]

    def __call__(self, degree: int, ones: NDArray[np.int64]) -> Chances:
        own_states = (0, 1) if "own" in self.expression.names else (0,)
        rows = [[self._chance(degree, count, own) for count in ones.tolist()] for own in own_states]
        return np.broadcast_to(rows, (2, len(ones)))

    def _chance(self, degree: int, ones: int, own: int) -> float:
        seen = {"ones": ones, "degree": degree, "own": own}
        try:
            chance = self.expression.value({**self.values, **seen})
            if not 0 <= chance <= 1:
                text = quote(self.expression.text)
                raise InputError(f"the probability {text} is {chance}, outside 0..1")
        except InputError as error:
            raise InputError(
                f"for ones = {ones}, degree = {degree}, own = {own}: {error}"
            ) from None
        return chance


@dataclass(frozen=True)
class _HeatBath:
    """The law of `ising`. It depends only on the *field*, the ones less the zeros around a cell."""

    temperature: float

    def __post_init__(self) -> None:
        if self.temperature <= 0:
            raise InputError("the temperature must be above 0. At 0, the rule is `majority-vote`")

    def __call__(self, degree: int, ones: NDArray[np.int64]) -> Chances:
        fields = 2 * ones - degree
        chances = (fields > 0).astype(float)
        is_uncertain = np.abs(fields) <= _FIELD_OF_CERTAINTY * self.temperature
        uncertain_fields = fields[is_uncertain].tolist()
        chances[is_uncertain] = [_heat_bath(field, self.temperature) for field in uncertain_fields]
        return np.stack([chances, chances])


@lru_cache(maxsize=2**14)
def _heat_bath(field: int, temperature: float) -> float:
    return _HEAT_BATH.value({"ones": 0, "degree": -field, "temperature": temperature})


@dataclass(frozen=True)
class _Mixed:
    first: Counting
    second: Counting

    def at(self, values: Mapping[str, float]) -> Counting:
        eta = values["eta"] + 0.0
        if not 0 <= eta <= 1:
            raise InputError(f"{eta} is outside 0..1")
        if eta == 0 or self.first == self.second:
            return self.first
        if eta == 1:
            return self.second
        key = f"count:mix:{eta!r}({self.first.key})({self.second.key})"
        return Counting(key, _MixedLaw(self.first.law, self.second.law, eta))


@dataclass(frozen=True)
class _MixedLaw:
    first: Law
    second: Law
    eta: float

    def __call__(self, degree: int, ones: NDArray[np.int64]) -> Chances:
        mix = np.vectorize(self._mix, otypes=[float])
        return mix(self.first(degree, ones), self.second(degree, ones))

    def _mix(self, by_first: float, by_second: float) -> float:
        """Round just once, as the mix of two tables does."""
        eta = as_written(self.eta)
        return float(as_written(float(by_first)) * (1 - eta) + as_written(float(by_second)) * eta)
