"""The named rules, with their sources and the qualities published for them."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from tmr.automaton.diffusion import DIFFUSION, diffusion
from tmr.automaton.rule184_classifiers import CAPCARRERE, SIPPER, TWO_STAGE, Procedure
from tmr.parsing.rules.counting_forms import ISING, named_counting_rules
from tmr.parsing.rules.template import DEFAULT_RULE as DEFAULT_RULE
from tmr.parsing.rules.template import RuleTemplate


class NamedRule(NamedTuple):
    """An entry of the catalogue that `tmr rules` prints."""

    definition: Mapping[str, object] | RuleTemplate  # a table is in the config's notation
    summary: str
    source: str
    published_quality: Mapping[int, float] = {}  # by ring size, on binomial starts


@cache
def named_rules() -> dict[str, NamedRule]:
    """Return every rule that a config can name, by its name."""
    return _rules_defined_here() | _published_tables()


def _rules_defined_here() -> dict[str, NamedRule]:
    counting_rules = named_counting_rules()
    return {
        DEFAULT_RULE: NamedRule(
            definition={"table": [0, 0, 0, 1, "1-eta", 1, "eta", 1]},
            summary="rule 232 with probability eta, else rule 184",
            source="Fatès 2011",
        ),
        "fuks": NamedRule(
            definition={"table": [0, "p", "1-2*p", "1-p", "p", "2*p", "1-p", 1]},
            summary="copy each neighbour with probability p",
            source="Fukś 2002",
        ),
        TWO_STAGE: NamedRule(
            definition=_procedure(TWO_STAGE),
            summary="rule 184, then rule 232",
            source="Fukś 1997",
        ),
        CAPCARRERE: NamedRule(
            definition=_procedure(CAPCARRERE),
            summary="rule 184; the state with two adjacent cells wins",
            source="Capcarrère, Sipper and Tomassini 1996",
        ),
        SIPPER: NamedRule(
            definition=_procedure(SIPPER),
            summary="rule 184 on a line; the middle cell wins",
            source="Sipper, Capcarrère and Ronald 1998",
        ),
        DIFFUSION: NamedRule(
            definition=RuleTemplate(DIFFUSION, DIFFUSION, ("sigma", "levels"), make=diffusion),
            summary="many levels: average, and amplify by sigma",
            source="after Briceño, Moisset de Espanés, Osses and Rapaport 2013",
        ),
        "toom": NamedRule(
            definition={"neighbours": [[0, 0], [0, 1], [1, 0]], "bits": "00010111"},
            summary="on a square: the majority of a cell and two neighbours",
            source="Toom 1980",
        ),
        "majority-vote": NamedRule(
            definition=counting_rules["majority-vote"],
            summary="the majority of the neighbours, or a coin",
            source="de Oliveira 1992",
        ),
        "local-majority": NamedRule(
            definition=counting_rules["local-majority"],
            summary="the majority of a cell and its neighbours",
            source="Watts and Strogatz 1998",
        ),
        "voter": NamedRule(
            definition=counting_rules["voter"],
            summary="copy a random neighbour",
            source="Clifford and Sudbury 1973",
        ),
        ISING: NamedRule(
            definition=counting_rules[ISING],
            summary="the heat bath of the Ising model, at a temperature",
            source="Glauber 1963",
        ),
        "domany-kinzel": NamedRule(
            definition={"neighbours": [0, 1], "table": [0, "p1", "p1", "p2"]},
            summary="1 with probability p1 from one 1, and p2 from two",
            source="Domany and Kinzel 1984",
        ),
    }


def _procedure(name: str) -> RuleTemplate:
    """Return the template of one of the classifiers that build on rule 184, which are no tables."""
    return RuleTemplate(name, name, fixed=Procedure(name))


def _published_tables() -> dict[str, NamedRule]:
    """Return the rules of `published.csv`."""
    text = files("tmr.parsing.rules").joinpath("published.csv").read_text("utf-8")
    rules = {}
    for row in csv.DictReader(text.splitlines()):
        rules[row["name"]] = NamedRule(
            definition={"hex": row["hex"]},
            summary="deterministic, radius 3",
            source=row["rule_from"],
            published_quality=_qualities_in(row),
        )
    return rules


def _qualities_in(row: Mapping[str, str]) -> dict[int, float]:
    """Return the qualities by ring size, from columns like `quality_149` that are not empty."""
    qualities = {}
    for column, value in row.items():
        if column.startswith("quality_") and value:
            n = int(column.removeprefix("quality_"))
            qualities[n] = float(value)
    return qualities
