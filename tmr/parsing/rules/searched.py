"""The word `searched`, which stands for the table in the `rule` of a search.

It is no name of a rule, so a sweep does not know it. A search replaces it before parsing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from tmr.automaton.searched import SEARCHED
from tmr.parsing.rules.template import RuleTemplate

_SCHEDULES = ("sequence", "switch")


@dataclass(frozen=True, slots=True)
class SearchedTemplate(RuleTemplate):
    """The table of a search, which has as many axes as the lattice."""

    def on_lattice(self, dimensions: int) -> Self:
        return replace(self, dimensions=dimensions)

    def on_graph(self) -> Self:
        return self  # the search refuses the key `graph` itself


_TEMPLATE = SearchedTemplate(SEARCHED.key, SEARCHED.key, fixed=SEARCHED)


def in_place_of_searched(spec: Any, part: Any = _TEMPLATE) -> Any:
    """Return a rule as a config writes it, with `part` wherever it has the word `searched`.

    By default, the result is ready for `parse_rule`.

    >>> in_place_of_searched({"switch": [184, "searched"]}, 232)
    {'switch': [184, 232]}
    """
    if isinstance(spec, str) and spec.strip().lower() == SEARCHED.key:
        return part
    if not isinstance(spec, Mapping):
        return spec
    replaced = dict(spec)
    for form in _SCHEDULES:
        if isinstance(spec.get(form), list | tuple):
            replaced[form] = [in_place_of_searched(each, part) for each in spec[form]]
    return replaced
