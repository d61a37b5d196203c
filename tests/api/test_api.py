"""The public functions name and explain their arguments, and take them in any Python container."""

import asyncio
import collections
import inspect
import itertools
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmr
from tests.helpers import ROOT
from tests.test_docs import PAGES, blocks
from tmr.config.grid import Grid
from tmr.config.search import Search
from tmr.config.sweep import Sweep

FUNCTIONS = [name for name in tmr.__all__ if inspect.isfunction(inspect.unwrap(getattr(tmr, name)))]
POINT = {"eta": 0.3, "ell": 2, "n": 7, "max_steps": 20, "samples": 50, "exact": False}
OWN_STARTS = {"initial", "ell", "density", "observe", "histogram"}


def keys_of(model):
    return set(model.known_keys()) - {"eta"}


@pytest.mark.parametrize(
    ("name", "model", "left_out"),
    [
        ("simulate", Sweep, set()),
        ("solve", Grid, set()),
        ("search", Search, set()),
        ("classify", Grid, OWN_STARTS),
        ("trajectory", Grid, OWN_STARTS | {"n", "max_steps"}),
    ],
)
def test_each_key_is_a_typed_argument(name, model, left_out):
    function = getattr(tmr, name)
    arguments = inspect.signature(function).parameters
    for key in keys_of(model) - left_out:
        assert key in arguments, (
            f"add `{key}: <a type of api/signatures.py> | None = None` to the signature of "
            f"tmr.{name}. Its text and its way to the config then follow by themselves"
        )
        default = model.model_fields[key].get_default()
        assert arguments[key].default in (None, default), key
    assert list(arguments)[-1] == "parameters"


def test_a_keys_text_is_the_configs():
    for function, model in [(tmr.simulate, Sweep), (tmr.solve, Grid), (tmr.search, Search)]:
        for key in keys_of(model):
            text = f"{key} {model.model_fields[key].description}"
            assert " ".join(text.split()) in " ".join(function.__doc__.split())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_parameters_returns_and_an_example(name):
    function, hint = getattr(tmr, name), f"write tmr.{name}'s docstring like that of tmr.simulate"
    text, signature = inspect.getdoc(function), inspect.signature(function)
    for argument in signature.parameters.values():
        assert argument.annotation is not argument.empty
        assert re.search(rf"^(\w+, )*\**{argument.name}\b.*\n    \S", text, re.M), (argument, hint)
    assert "\nReturns\n-------\n" in text and "\nExamples\n--------\n>>> " in text, hint
    assert "{parameters}" not in text and "{variables}" not in text
    assert f"`tmr.{name}" in (ROOT / "docs/api.md").read_text(), "describe it in docs/api.md"


def test_the_returned_variables_are_listed():
    keys = POINT | {"exact": True, "histogram": 3, "quantiles": 0.5}
    assert all(f"`{name}`" in tmr.simulate.__doc__ for name in tmr.simulate(**keys))
    exact = tmr.solve(rule="gkl", noise=0.1, ell=0, n=5, readout="memory", histogram=3)
    assert all(f"`{name}`" in tmr.solve.__doc__ for name in exact)


def test_the_errors_are_exported():
    assert issubclass(tmr.RunError, RuntimeError) and issubclass(tmr.InputError, ValueError)
    with pytest.raises(tmr.InputError, match="samples: this key is required"):
        tmr.simulate(eta=0.3, ell=2, n=7, max_steps=20)


@pytest.mark.parametrize(
    "name",
    "noise bias alpha update readout side quantiles results observe shape populations keep".split(),  # noqa: SIM905
)
def test_a_tables_parameter_may_be_named_like_an_argument(name):
    def keys(name):
        return {"rule": {"table": [0, 0, 0, 1, f"1-{name}", 1, name, 1]}, name: 0.25}

    point = {"ell": 2, "n": 7, "max_steps": 20}
    for call in [
        lambda given: tmr.simulate(**given, **point, samples=50, exact=False).correct,
        lambda given: tmr.solve(**given, **point).exact_quality,
        lambda given: tmr.classify("0011000", **given, max_steps=20, repeats=9).time,
        lambda given: tmr.trajectory("0011000", **given, steps=9),
    ]:
        assert call(keys(name)).values.tolist() == call(keys("q")).values.tolist()


@pytest.mark.parametrize("name", ["shape", "observe", "populations", "radius", "user_variables"])
def test_a_name_in_arithmetic_may_be_that_of_a_newer_key(name):
    result = tmr.simulate(**POINT | {"eta": f"{name}/10", name: [1, 3]})
    assert result.eta.dims == (name,) and result.eta.values.tolist() == [0.1, 0.3]


CONTAINERS = {
    "generator": lambda values: (value for value in values),
    "dict values": lambda values: dict(enumerate(values)).values(),
    "deque": collections.deque,
    "index": pd.Index,
    "0-d arrays": lambda values: [np.array(value) for value in values],
    "0-d data arrays": lambda values: list(xr.DataArray(values)),
}


@pytest.mark.parametrize("contain", CONTAINERS.values(), ids=CONTAINERS)
def test_any_iterable_stands_for_a_list(contain):
    def results(contain):
        table = {"neighbours": contain([-1, 0, 1]), "table": contain([0, 0, 0, 1, 0, 1, 1, 1])}
        keys = {"eta": [0.1, 0.3], "n": [7, 9], "max_steps": [5, 20], "quantiles": [0.5, 0.9]}
        keys["rule"] = ["gkl", "traffic-majority"]
        return [
            tmr.simulate(**POINT | {key: contain(values) for key, values in keys.items()}),
            tmr.classify(contain(["0011000", "1111010"]), rule=table, max_steps=5),
            tmr.trajectory(contain([0, 1, 1, 0, 0]), eta=0.3, steps=3),
            xr.DataArray(np.asarray(tmr.model_time(contain([0.1, 0.3]), 5))),
        ]

    for found, expected in zip(results(contain), results(list), strict=True):
        xr.testing.assert_equal(found, expected)


@pytest.mark.parametrize("wrap", [np.array, xr.DataArray])
def test_a_0d_array_stands_for_its_value(wrap):
    def results(wrap):
        keys = POINT | {"rule": "traffic-majority", "initial": "density", "seed": 3}
        return [
            tmr.simulate(**{k: wrap(v) for k, v in keys.items()}, precision={"quality": wrap(0.1)}),
            tmr.classify(wrap("0011000"), eta=wrap(0.3), max_steps=wrap(9), repeats=wrap(2)),
            tmr.trajectory(wrap("0011000"), rule=wrap("gkl"), steps=wrap(3), seed=wrap(1)),
            tmr.starts(samples=wrap(2), n=wrap(7), ell=wrap(2)),
        ]

    for found, expected in zip(results(wrap), results(lambda value: value), strict=True):
        xr.testing.assert_equal(found, expected)


def test_an_endless_generator_is_refused():
    with pytest.raises(tmr.InputError, match="n: the number of values is past the limit"):
        tmr.simulate(**POINT | {"n": itertools.repeat(7)})


@pytest.mark.parametrize("limits", [[20, 3], {"start": 3, "stop": 20, "step": 17}])
def test_several_step_limits_are_a_dimension(limits):
    keys = POINT | {"n": [7, 9], "histogram": 2, "exact": True}
    result = tmr.simulate(**keys | {"max_steps": limits})
    assert result.quality.dims == ("eta", "ell", "max_steps", "n")
    for limit in (3, 20):
        alone = tmr.simulate(**keys | {"max_steps": limit})
        for name in alone:
            np.testing.assert_allclose(result[name].sel(max_steps=limit), alone[name], 1e-12)
    assert tmr.plot(result).axes


def test_a_results_folder_may_be_a_number(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmr.simulate(**POINT, results=7)
    assert (tmp_path / "7/ledger.sqlite").exists()


def test_a_client_that_is_closed_or_asynchronous_is_named():
    from distributed import Client

    options = {"processes": False, "n_workers": 0, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(**options) as client:
        pass
    with pytest.raises(tmr.InputError, match="client: this Client is closed"):
        tmr.simulate(**POINT, client=client)

    async def call():
        async with Client(**options, asynchronous=True) as client:
            tmr.classify("00110", rule="gkl", max_steps=5, client=client)

    with pytest.raises(tmr.InputError, match="without `asynchronous=True`"):
        asyncio.run(call())


MISTAKES = """\
import tmr
tmr.simulat(eta=0.3, ell=2, n=7, max_steps=20, samples=50)
tmr.simulate(eta=0.3, ell=2, n=7, max_steps=20, samples="many")
tmr.solve(rule=0.5, ell=2, n=7)
tmr.snakefile() + 1
"""


@pytest.mark.processes
def test_mypy_flags_mistakes_and_accepts_the_docs(tmp_path):
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    for page in PAGES:
        script = "\n".join(["# mypy: allow-untyped-defs", *blocks(page, "python")])
        (tmp_path / f"{page.parent.name}_{page.stem}.py".replace("-", "_")).write_text(script)
    # With the options and the cache of `make lint`, the libraries are not checked once more.
    options = ["--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache"]
    command = [sys.executable, "-m", "mypy", *options, "."]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    errors = set(re.findall(r"^(\S+):(\d+): error", output.stdout, re.M))
    assert errors == {("mistakes.py", line) for line in "2345"}, output.stdout + output.stderr
