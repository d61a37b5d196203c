"""Configs as people write them: each gives the clean file's result, or a message with the cause."""

import json
import tomllib
import tracemalloc

import jsonschema
import pytest
import yaml
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import ROOT
from tmr import limits
from tmr.cli import main
from tmr.config.grid import SIMULATION_KEYS, Grid
from tmr.config.study import Study
from tmr.config.sweep import Sweep
from tmr.errors import InputError
from tmr.pipeline.study_loader import load_study

CLEAN = """\
seed: 1
sweeps:
  a:
    rule: traffic-majority
    initial: block
    eta: [0.001, 0.3]
    ell: 10
    n: 51
    max_steps: 1000000
    samples: 10000
"""
SHIPPED = [ROOT / "config/config.yaml", *sorted((ROOT / "config/examples").glob("*.yaml"))]


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def write(folder, content):
    path = folder / "my config é.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "no-break spaces": CLEAN.replace(": ", ":\xa0"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "legacy comment": ("# Fatès’s rule …\n" + CLEAN).encode("cp1252"),
    "exponents": changed("1000000", "1e6").replace("0.001", "1e-3"),
    "underscores": changed("samples: 10000", "samples: 10_000"),
    "whole float": changed("51", "51.0"),
    "quoted": changed("51", '"51"').replace("0.3", "'0.3'"),
    "unsorted and repeated": changed("[0.001, 0.3]", "[0.3, 0.001, 0.30]"),
    "letter case": changed("traffic-majority", "Traffic-MAJORITY").replace("block", "Block"),
    "json": json.dumps(yaml.safe_load(CLEAN), indent="\t"),
    "json with a comment": "// mine\n" + json.dumps(yaml.safe_load(CLEAN)),
    "a code fence": f"```yaml\n{CLEAN}```\n",
    "document marks": f"---\n{CLEAN}...\n",
    "an anchor defined again": changed("ell: 10", "ell: &a 10").replace("n: 51", "n: &a 51"),
    "merge key": changed("    n: 51\n", "    <<: {n: 51, ell: 3}\n"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_forms_that_mean_the_same(tmp_path, content):
    expected = load_study([write(tmp_path, CLEAN)]).resolved()
    assert load_study([write(tmp_path, content)]).resolved() == expected


@pytest.mark.parametrize("digits", ["00010117", "20000001", "1e000001", "01", "17"])
def test_a_hex_rule_of_digits_is_never_a_number(tmp_path, digits):
    text = changed("traffic-majority", f"{{hex: {digits}}}").replace("    eta: [0.001, 0.3]\n", "")
    assert load_study([write(tmp_path, text)]).resolved()["sweeps"]["a"]["rule"] == {"hex": digits}


def test_cluster_options_keep_their_types(tmp_path):
    text = CLEAN + "cluster: {kind: SLURM, options: {cores: 16, walltime: 10:00:00, nanny: false}}"
    options = load_study([write(tmp_path, text)]).cluster.options
    assert options == {"cores": 16, "walltime": "10:00:00", "nanny": False}


def eta(text):
    return changed("[0.001, 0.3]", text)


LAUGHS = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
)
MANY_PARAMETERS = "{table: [0, a*b*c*d*e*f*g*h*i, 0, 1, 0, 1, 1, 1]}"
REFUSED = {
    "no cells": (changed("51", "0"), "sweeps.a.n: must be at least 1"),
    "missing starts": (changed("block", "{file: b.txt}"), "b.txt: cannot be read"),
    "eta above 1": (eta("1.5"), "eta: 1.5 is outside 0..1"),
    "nan": (eta(".nan"), "sweeps.a.eta: expected a finite number"),
    "no valid point": (changed("ell: 10", "ell: 60"), "no valid point"),
    "no ell": (changed("    ell: 10\n", ""), "needs either `ell` or `density`"),
    "needless ell": (changed("block", "binomial"), "takes neither"),
    "mistyped key": (
        changed("samples", "sample"),
        "sweeps.a.sample: unknown key; did you mean 'samples'",
    ),
    "mistyped top key": (changed("seed", "sed"), "sed: unknown key; did you mean 'seed'"),
    "mistyped kind": (changed("block", "blok"), "did you mean 'block'"),
    "missing parameter": (
        changed("traffic-majority", "fuks"),
        "sweeps.a.p: the rule has this parameter",
    ),
    "stray parameter": (changed("traffic-majority", "gkl"), "sweeps.a.eta: the rule has no such"),
    "probability inside the grid": (
        eta("[0, 0.5, 1]").replace(
            "traffic-majority", "{table: [0, 8*eta*(1-eta), 0, 1, 0, 1, 1, 1]}"
        ),
        "at eta = 0.5: the probability '8*eta*(1-eta)' for 001 is 2.0",
    ),
    "reserved parameter": (
        changed("traffic-majority", "{table: [0, n, 0, 1, 0, 1, 1, 1]}"),
        "'n' is taken",
    ),
    "repeated key": (CLEAN + "    n: 53\n", "sweeps.a.n: this key is repeated (line 11)"),
    "decimal comma": (eta("0,3"), "sweeps.a.eta: '0,3' has a comma"),
    "decimal commas in a list": (eta("[0,1, 0,3]"), "sweeps.a.eta: this looks like decimal commas"),
    "decimal comma in a range": (eta("{start: 0,1, stop: 1, step: 0.1}"), "decimal comma"),
    "thousands point": (changed("samples: 10000", "samples: 10.000"), "could separate thousands"),
    "octal": (changed("ell: 10", "ell: 010"), "leading zero"),
    "tab": (changed("    n:", "\tn:"), "line 8: YAML does not allow a tab"),
    "indentation": (changed("    n:", "   n:"), "check the indentation"),
    "zero step": (eta("{start: 0, stop: 1, step: 0}"), "never ends"),
    "backward range": (eta("{start: 1, stop: 0, step: 0.1}"), "never ends"),
    "open range": (eta("{start: 0, step: 0.1}"), "eta: stop: a range needs this key"),
    "path as a name": (changed("  a:", "  ../a:"), "not a safe file name"),
    "command as a name": (changed("  a:", "  $(touch x):"), "not a safe file name"),
    "taken name": (changed("  a:", "  claims:"), "taken by a table"),
    "legacy text": (CLEAN.encode() + b"results: r\xe9sultats", "results: this text is not UTF-8"),
    "braces": (CLEAN + "results: a{b}", "without braces"),
    "unknown sweep": (
        CLEAN + "figures: {f: {kind: time, sweep: b}}",
        "figures.f: sweep: there is no",
    ),
    "unfit figure": (CLEAN + "figures: {f: {kind: map, sweep: a}}", "a map needs two dimensions"),
    "no address": (CLEAN + "cluster: {kind: scheduler}", "either `address` or"),
    "script in a job name": (
        CLEAN + 'cluster: {kind: pbs, options: {job_name: "a\\nrm"}}',
        "not safe",
    ),
    "python tag": (changed("51", "!!python/object/apply:os.system [x]"), "sweeps.a.n: expected a"),
    "empty": ("# nothing\n", "it is empty"),
    "a list": ("- 1\n", "expected keys with values"),
    "binary": (b"\x89PNG\x01\x02", "control characters"),
    "ring size": (changed("51", "1000000001"), "sweeps.a.n: 1000000001 is past the limit"),
    "steps": (changed("1000000", "1e13"), "sweeps.a.max_steps: 1E+13 is past the limit"),
    "steps per cell": (
        changed("1000000", "{per_cell: 1e11}"),
        "max_steps: at n = 51: {'per_cell': 100000000000} is past the limit",
    ),
    "samples": (changed("samples: 10000", "samples: 1e999"), "samples: 1E+999 is past the limit"),
    "seed": (changed("seed: 1", "seed: 1e30"), "seed: 1E+30 is past the limit"),
    "axis": (eta("{start: 0, stop: 1, step: 1e-15}"), "number of values is past the limit"),
    "grid points": (
        eta("{start: 0, stop: 1, step: 1e-6}").replace("ell: 10", "ell: all"),
        "grid points are past the limit",
    ),
    "parameters": (changed("traffic-majority", MANY_PARAMETERS), "parameters is past the limit"),
    "bins": (CLEAN + "    histogram: 1e6", "histogram: 1E+6 is past the limit"),
    "histogram size": (
        eta("{start: 0, stop: 1, step: 1e-4}") + "    histogram: 1e5",
        "points × bins",
    ),
    "exact": (
        changed("51", "99999") + "    exact: true",
        "sweeps.a.exact: n = 99999 is past the limit",
    ),
    "sweeps": (
        "sweeps:\n" + "".join(f"  s{i}: {{}}\n" for i in range(501)),
        "entries is past the limit",
    ),
    "file size": (CLEAN + "#" * limits.CONFIG_BYTES, "size is past the limit"),
    "nesting": ("a: " + "[" * 30 + "]" * 30, "nesting is past the limit"),
    "endless nesting": ("a: " + "[" * 100_000, "nesting"),
    "aliases": (LAUGHS, "number of values is past the limit"),
    "aliases of a long text": (f"a: &a {'x' * 10**6}\nb: [{'*a,' * 99}]", "values is past the"),
    "alias of itself": ("a: &a [*a]", "*a is not defined"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
@pytest.mark.parametrize("command", ["run", "plan"])
def test_refusals_name_the_file_and_the_cause(tmp_path, monkeypatch, content, message, command):
    monkeypatch.chdir(tmp_path)
    path = write(tmp_path, content)
    result = CliRunner().invoke(main, [command, path.name], catch_exceptions=False)
    assert result.exit_code == 1
    assert f"{path.name}: " in result.output and message in result.output
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("case", ["axis", "grid points", "histogram size", "aliases"])
def test_limits_are_checked_before_allocation(tmp_path, case):
    path = write(tmp_path, REFUSED[case][0])
    tracemalloc.start()
    with pytest.raises(InputError):
        load_study([path])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * limits.CONFIG_BYTES


def test_all_problems_are_listed_at_once(tmp_path):
    text = eta("2").replace("51", "0").replace("samples", "sample") + "    ell: 3\nsed: 1\n"
    with pytest.raises(InputError) as error:
        load_study([write(tmp_path, text)])
    assert len(str(error.value).splitlines()) == 6


def test_overrides_are_merged_and_checked(tmp_path):
    path = write(tmp_path, CLEAN)
    study = load_study([path], {"seed": "7", "sweeps": {"a": {"samples": "1e3"}}})
    assert (study.seed, study.sweeps["a"].samples, study.sweeps["a"].n.values()) == (7, 1000, [51])
    with pytest.raises(InputError, match="with --config: samples: unknown key"):
        load_study([path], {"samples": 5})


NESTED = ["count", "spacing", "bits", "hex", "neighbours", "file", "within", "per_cell"]
JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.text("n01/*-.(", max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["start", "stop", "step", "table", "mix", "kind", 1, *NESTED]), inner
        )
    ),
    max_leaves=6,
)
KEYS = ["rule", "initial", "eta", "ell", "density", "n", "max_steps", "precision", "exact"]
KEYS += ["noise", "bias", "alpha", "update", "side", "readout", "quantiles"]


@pytest.mark.filterwarnings("ignore::tmr.notes.Note")
@settings(max_examples=250)
@given(st.sampled_from([*KEYS, "seed", "results", "cluster", "figures", "sweeps"]), JUNK)
def test_any_value_parses_or_is_refused_plainly(key, value):
    data = yaml.safe_load(CLEAN)
    (data["sweeps"]["a"] if key in KEYS else data)[key] = value
    try:
        resolved = Study.parse(data).resolved()
    except InputError as error:
        assert "pydantic" not in str(error)
    else:
        assert Study.parse(resolved).resolved() == resolved


def test_the_schema_is_current_and_accepts_the_shipped_configs():
    schema = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
    assert schema == Study.model_json_schema(), "run: tmr config --schema > config.schema.json"
    for path in SHIPPED:
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(changed("seed", "sed")), schema)


def test_every_key_is_documented():
    pages = ["config/README.md", "docs/figures.md", "docs/search.md", "docs/lattices-and-noise.md"]
    schema, readme = Study.model_json_schema(), "".join((ROOT / page).read_text() for page in pages)
    for model in (schema, *schema["$defs"].values()):
        for key, entry in model["properties"].items():
            assert entry["description"] and f"`{key}`" in readme, key


def test_the_conda_environment_follows_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    renamed = {entry.replace("-base", "").replace("-minimal", "") for entry in conda}
    assert renamed == {"python" + project["requires-python"], *project["dependencies"]}


def test_a_grid_knows_which_keys_a_sweep_adds():
    assert set(SIMULATION_KEYS) == set(Sweep.model_fields) - set(Grid.model_fields)
