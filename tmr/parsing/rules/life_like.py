"""Life-like rules, such as `B3/S23`: the counts of eight neighbours for birth and for survival."""

import itertools
import re

from tmr.automaton.tables import rule_from_neighbours
from tmr.errors import InputError, quote
from tmr.parsing.rules.template import RuleTemplate

_BIRTH_FIRST = re.compile(r"b(?P<birth>\d*) */? *s(?P<survival>\d*)")
_SURVIVAL_FIRST = re.compile(r"s(?P<survival>\d*) */? *b(?P<birth>\d*)")
_WITHOUT_LETTERS = re.compile(r"(?P<survival>[0-8]*)/(?P<birth>[0-8]*)")
_WITH_MORE = re.compile(r"b\d*[a-z\d-]*/s.*")
_AROUND = [offset for offset in itertools.product((-1, 0, 1), repeat=2) if any(offset)]


def life_like_rule(text: str) -> RuleTemplate | None:
    """Return the rule that a lower-case text writes in this notation, or None if it does not.

    >>> life_like_rule("s32/b3").name, life_like_rule("gkl")
    ('B3/S23', None)
    """
    match = _BIRTH_FIRST.fullmatch(text) or _SURVIVAL_FIRST.fullmatch(text)
    if not match:
        _refuse_related_notation(text)
        return None
    birth = "".join(sorted(set(match["birth"])))
    survival = "".join(sorted(set(match["survival"])))
    if not set(birth + survival) <= set("012345678"):
        raise InputError(f"{quote(text)}: a cell has eight neighbours, so the counts are 0 to 8")
    table = []
    for counts in (birth, survival):  # the cell itself is the highest bit of an index
        table += [float(str(states.bit_count()) in counts) for states in range(2 ** len(_AROUND))]
    name = f"B{birth}/S{survival}"
    return RuleTemplate(
        name, name, dimensions=2, fixed=rule_from_neighbours(table, [(0, 0), *_AROUND])
    )


def _refuse_related_notation(text: str) -> None:
    match = _WITHOUT_LETTERS.fullmatch(text)
    if match:
        raise InputError(
            f"write a Life-like rule with its letters. If {quote(text)} has the survivals first, "
            f"as is usual, it is B{match['birth']}/S{match['survival']}"
        )
    if _WITH_MORE.fullmatch(text):
        raise InputError(
            f"{quote(text)} is no plain Life-like rule, such as B3/S23. For other neighbours or "
            "conditions, make a table with `tmr.table`"
        )
