"""A computed verdict on each checkable claim of Redeker's paper."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from tmr.automaton.tables import traffic_majority
from tmr.files import write_text
from tmr.report.claims import automaton, experiments, walks
from tmr.report.claims.verdicts import NOT_CHECKED, Evidence, Finding, MissingSweep, RuleAt
from tmr.report.tables import TextTable, to_markdown

_CAPTION = "Claims of Redeker's paper (arXiv:1409.3588), each with a computed verdict."


def check_claims(
    datasets: Mapping[str, xr.Dataset], rule_at: RuleAt = traffic_majority
) -> pd.DataFrame:
    """Check every claim, and return a row for each.

    The theorems are tried on `rule_at(eta)`, and the experiments on the datasets, by their names.
    """
    evidence = Evidence(rule_at, datasets)
    rows = []
    for claim in (*automaton.CLAIMS, *walks.CLAIMS, *experiments.CLAIMS):
        try:
            finding = claim.check(evidence)
        except MissingSweep as error:
            finding = Finding(NOT_CHECKED, str(error))
        rows.append([claim.where, claim.says, claim.method, finding.found, finding.verdict])
    return pd.DataFrame(rows, columns=["where", "claim", "check", "found", "verdict"])


def write_claims(claims: pd.DataFrame, csv: Path, markdown: Path) -> None:
    """Write the result of `check_claims` as CSV and as Markdown."""
    write_text(csv, claims.to_csv(index=False))
    table = TextTable(header=list(claims.columns), rows=claims.to_numpy().tolist())
    write_text(markdown, to_markdown(table, _CAPTION))
