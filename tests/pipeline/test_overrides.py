"""`--config KEY=VALUE`, wherever it stands and however often it is given."""

import shlex

import pytest
from click.testing import CliRunner

from tests.helpers import SMALL, write_config
from tmr.cli import main
from tmr.pipeline import run

RING = {"initial": "binomial", "n": 9, "max_steps": 20, "samples": 10}


@pytest.fixture
def launched(tmp_path, monkeypatch):
    """Gives the study and the options for Snakemake that a `tmr run` line leads to."""
    monkeypatch.chdir(tmp_path)
    seen = []
    monkeypatch.setattr(run, "run_study", lambda study, _, options: seen.append((study, options)))

    def parse(line, name="my.yaml", **config):
        write_config(tmp_path, name, **{"sweeps": {"a": SMALL}} | config)
        result = CliRunner().invoke(main, ["run", *shlex.split(line)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return seen.pop()

    return parse


@pytest.mark.parametrize(
    "line",
    [
        "my.yaml --config seed=6 --config results=b -- -n",
        "my.yaml --config seed=6 results=b -- -n",
        "--config seed=6 results=b my.yaml -- -n",
        "my.yaml -- --config seed=6 --config results=b -n",
        "my.yaml -- -C seed=5 results=b -n --config=seed=6",
        "my.yaml --config results=b seed=5 -- -n --config seed=6",
    ],
)
def test_every_pair_counts(launched, line):
    study, options = launched(line)
    assert (study.seed, study.results, options) == (6, "b", ["-n"])


def test_a_config_may_be_named_like_a_pair(launched):
    assert launched("--config seed=6 n=31.yaml", "n=31.yaml")[0].seed == 6


@pytest.mark.parametrize("name", ["7", "007", "1e3", "true", "run #2", "a: b", "out.json"])
def test_a_folders_name_stays_as_it_is_written(launched, name):
    assert launched(f"my.yaml -- --config seed=1 'results={name}'")[0].results == name


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ({"rule": {"wolfram": 2**31, "radius": 2}}, "rule: {hex: 17}", {"rule": {"hex": "17"}}),
        (
            {"rule": {"wolfram": 2**31, "radius": 2}},
            "rule: {wolfram: 4000000000}",
            {"rule": {"wolfram": 4 * 10**9, "radius": 2}},
        ),
        ({"eta": 0.3}, "rule: gkl, eta: null", {"rule": "gkl"}),
        (
            {"eta": {"start": 0, "stop": 1, "step": 0.1}},
            "eta: {count: 3}",
            {"eta": {"start": 0, "stop": 1, "count": 3}},
        ),
    ],
)
def test_another_form_replaces_and_the_same_form_is_merged(launched, old, change, new):
    changed, _ = launched(
        f"my.yaml --config 'sweeps={{a: {{{change}}}}}'", sweeps={"a": RING | old}
    )
    assert changed.resolved() == launched("my.yaml", sweeps={"a": RING | new})[0].resolved()


def test_the_clusters_options_keep_their_types(launched):
    line = "my.yaml --config 'cluster={kind: slurm, options: {cores: 4, walltime: 10:00:00}}'"
    options = launched(f"{line} 'cluster={{options: {{memory: 8GB}}}}'")[0].cluster.options
    assert options == {"cores": 4, "walltime": "10:00:00", "memory": "8GB"}


def test_plan_takes_overrides(tmp_path):
    words = [write_config(tmp_path, sweeps={"a": SMALL}), "--config", "sweeps={a: {samples: 7}}"]
    assert "a 4 0 28 " in " ".join(
        CliRunner().invoke(main, ["plan", *map(str, words)]).output.split()
    )
