"""The named rules, with their sources and the qualities published for them."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from tmr.automaton.diffusion import DIFFUSION, diffusion
from tmr.automaton.rule184_classifiers import CAPCARRERE, SIPPER, TWO_STAGE, Procedure
from tmr.parsing.rules.template import DEFAULT_RULE as DEFAULT_RULE
from tmr.parsing.rules.template import RuleTemplate


class NamedRule(NamedTuple):
    definition: Mapping[str, object] | RuleTemplate  # a table is in the config's notation
    summary: str
    source: str
    published_quality: Mapping[int, float]  # by ring size, on binomial starts


def _procedure(name: str) -> RuleTemplate:
    return RuleTemplate(name, name, fixed=Procedure(name))


@cache
def named_rules() -> dict[str, NamedRule]:
    rules = {
        DEFAULT_RULE: NamedRule(
            {"table": [0, 0, 0, 1, "1-eta", 1, "eta", 1]},
            "rule 232 with probability eta, else rule 184",
            "Fatès 2011",
            {},
        ),
        "fuks": NamedRule(
            {"table": [0, "p", "1-2*p", "1-p", "p", "2*p", "1-p", 1]},
            "copy each neighbour with probability p",
            "Fukś 2002",
            {},
        ),
        TWO_STAGE: NamedRule(_procedure(TWO_STAGE), "rule 184, then rule 232", "Fukś 1997", {}),
        CAPCARRERE: NamedRule(
            _procedure(CAPCARRERE),
            "rule 184; the state with two adjacent cells wins",
            "Capcarrère, Sipper and Tomassini 1996",
            {},
        ),
        SIPPER: NamedRule(
            _procedure(SIPPER),
            "rule 184 on a line; the middle cell wins",
            "Sipper, Capcarrère and Ronald 1998",
            {},
        ),
        DIFFUSION: NamedRule(
            RuleTemplate(DIFFUSION, DIFFUSION, ("sigma", "levels"), make=diffusion),
            "many levels: average, and amplify by sigma",
            "after Briceño, Moisset de Espanés, Osses and Rapaport 2013",
            {},
        ),
        "toom": NamedRule(
            {"neighbours": [[0, 0], [0, 1], [1, 0]], "bits": "00010111"},
            "on a square: the majority of a cell and two neighbours",
            "Toom 1980",
            {},
        ),
        "majority-vote": NamedRule(
            {
                "neighbours": [[0, -1], [-1, 0], [1, 0], [0, 1]],
                "table": [(0, 0, 0.5, 1, 1)[index.bit_count()] for index in range(16)],
            },
            "on a square: the majority of four neighbours, or a coin",
            "de Oliveira 1992",
            {},
        ),
        "domany-kinzel": NamedRule(
            {"neighbours": [0, 1], "table": [0, "p1", "p1", "p2"]},
            "1 with probability p1 from one 1, and p2 from two",
            "Domany and Kinzel 1984",
            {},
        ),
    }
    lines = files("tmr.parsing.rules").joinpath("published.csv").read_text("utf-8").splitlines()
    for row in csv.DictReader(lines):
        qualities = {
            int(column.removeprefix("quality_")): float(value)
            for column, value in row.items()
            if column.startswith("quality_") and value
        }
        rules[row["name"]] = NamedRule(
            {"hex": row["hex"]}, "deterministic, radius 3", row["rule_from"], qualities
        )
    return rules
