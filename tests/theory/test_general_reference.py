"""Graphs, boundaries, schedules and tasks, against the values of an independent Markov chain."""

import json

import pandas as pd
import pytest
from scipy import stats

import tmr
from tests.helpers import DATA, LEVEL

ROWS = pd.read_csv(DATA / "general.csv").to_dict("records")
each_row = pytest.mark.parametrize("row", ROWS, ids=range(len(ROWS)))


def keys_of(row):
    """tmr has no `correlation` and no `spread`, which the table also holds."""
    keys = json.loads(row["keys"])
    if "observe" in keys:
        keys["observe"] = {"at": keys["observe"]["at"]}
    return keys


def values_of(row):
    if "observe" not in row["keys"]:
        return {name: row[name] for name in ("quality", "mean_time")}
    means = {name: row[name] for name in ("mean_density", "magnetization_2")}
    return means | {"all_zeros": 1 - row["survival"]}


@each_row
def test_each_row_is_solved(row):
    result = tmr.solve(**keys_of(row))
    for name, value in values_of(row).items():
        assert result[f"exact_{name}"].item() == pytest.approx(value, abs=1e-10), name


@each_row
def test_each_row_is_simulated_within_its_errors(row):
    runs = 50_000
    result = tmr.simulate(**keys_of(row), samples=runs, exact=False)
    for name, value in values_of(row).items():
        found = result[name].item()
        if name in ("quality", "all_zeros"):
            assert stats.binomtest(round(found * runs), runs, value).pvalue > LEVEL, name
        else:
            assert found == pytest.approx(value, abs=4 * result[f"{name}_se"].item()), name
