"""Tables, the page's data, claims and the self-check, from datasets made in this process."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tmr
from tests.helpers import DATA, ROOT, SMALL, call, need
from tmr.analysis import rows as rows_module
from tmr.analysis.derived import cut_off_note
from tmr.analysis.rows import all_rows, flattened
from tmr.analysis.self_check import self_check, self_check_sentence
from tmr.automaton.tables import rule_from_table
from tmr.config.sweep import Sweep
from tmr.pipeline.study_loader import load_study
from tmr.report import number_format
from tmr.report.captions import describe_sweep
from tmr.report.claims import check_claims
from tmr.report.claims.verdicts import FAILS, HOLDS, NARROWER, NOT_CHECKED
from tmr.report.csv_table import write_csv
from tmr.report.page.explorer import explorer_data
from tmr.report.tables import TextTable, comparison_table, to_latex, to_markdown, write_tables

NASTY = r"a_b & 100% $x$ #1 {y} \input{z} ~^ | <b> *c*"
MEMORY = {"rule": "toom", "noise": [0.001, 0.2], "ell": 0, "side": 3, "readout": "memory"}
MEMORY |= {"max_steps": 40, "samples": 500}


def test_tables_set_the_three_answers_side_by_side(tmp_path):
    dataset = tmr.simulate(**SMALL | {"ell": [10, 40]})
    write_tables(dataset, *(tmp_path / f"a.{suffix}" for suffix in ("csv", "md", "tex")))
    rows = pd.read_csv(tmp_path / "a.csv")
    row, point = rows.iloc[2], dataset.sel(eta=0.3, ell=10, n=31)
    assert len(rows) == 4 and len(point) > 15
    assert [row[name] for name in point] == pytest.approx(
        [point[k].item() for k in point], rel=1e-14
    )
    assert row.model_error == pytest.approx(row.model_time / row.capped_time - 1)
    assert row.capped_time_z == pytest.approx(
        (row.capped_time - row.exact_capped_time) / row.capped_time_se
    )
    cells = [
        f"{row.capped_time:.1f} ± {row.capped_time_se:.1f}",
        "55.83",
        f"{row.exact_capped_time:.3f}",
    ]
    assert all(f"| {cell} |" in (tmp_path / "a.md").read_text() for cell in cells)
    assert "55.83 &" in (tmp_path / "a.tex").read_text()


def test_published_qualities_stand_beside_any_spelling_of_their_rule():
    rules = [{"hex": "005f005f005f005f005fff5f005fff5f"}, "traffic-majority"]
    dataset = tmr.simulate(
        rule=rules, eta=[0.1, 0.2], initial="binomial", n=149, max_steps=9, samples=9
    )
    table = comparison_table(dataset, 100)
    assert [row[table.header.index("published quality")] for row in table.rows] == [
        "0.815",
        "–",
        "–",
    ]
    assert "Thinned to 2 of 3" in comparison_table(dataset, 2).note


def test_the_page_thins_a_huge_sweep_and_says_so():
    dataset = tmr.simulate(**SMALL | {"ell": "all", "eta": np.arange(50) / 50, "samples": 10})
    chart = explorer_data(dataset, 200)
    kept = dataset.sel({dim["name"]: dim["values"] for dim in chart["dims"]})
    assert f"Thinned to {kept.correct.size} of 1,600" in chart["note"] and kept.correct.size <= 200
    assert chart["variables"]["correct"]["values"] == kept.correct.values.ravel().tolist()
    assert not explorer_data(dataset, 1600)["note"]


def test_a_chart_spreads_sizes_of_many_magnitudes_over_a_log_axis():
    def scales(**keys):
        data = tmr.simulate(**SMALL | {"samples": 1, "max_steps": 2, "exact": False} | keys)
        return {dim["name"]: dim["log"] for dim in explorer_data(data, 100)["dims"]}

    assert scales(n=[11, 101, 1001])["n"] and not scales(n=[11, 511, 1011])["n"]


def cells_of(dataset):
    table = comparison_table(dataset, 100)
    return dict(
        zip(table.header, map(list, zip(*table.rows, strict=True)), strict=True)
    ), table.note


def test_published_qualities_and_the_model_stand_only_where_they_are_true():
    keys = {"rule": "gkl", "initial": "binomial", "n": 149, "max_steps": 9, "samples": 9}
    columns, _ = cells_of(tmr.simulate(**keys, noise=[0, 0.01], alpha=[0.5, 1]))
    assert columns["published quality"] == ["–", "0.815", "–", "–"]
    for setting in ({"update": "random"}, {"readout": "majority"}):
        assert "published quality" not in cells_of(tmr.simulate(**keys | setting))[0]
    columns, _ = cells_of(tmr.simulate(**SMALL | {"eta": 0.3, "ell": 10}, noise=[0, 0.001]))
    assert columns["model time"] == ["55.83", "–"] and columns["model error"][1] == "–"


def test_wrong_and_undecided_runs_are_shown_apart():
    dataset = tmr.simulate(
        eta=[0.005, 0.05], ell=10, n=101, max_steps=900, samples=1000, exact=True
    )
    columns, note = cells_of(dataset)
    assert columns["undecided"] == [f"* {dataset.undecided[0].item() / 1000:.4f}", "0"]
    assert columns["wrong"] == ["0", "0"] and "a larger max_steps may change" in note
    assert columns["exact wrong"][1] == f"{dataset.exact_wrong[1].item():.2e}"
    assert 0 < float(columns["exact wrong"][1]) < 1e-30
    assert float(columns["mean time ± s.e."][0].split()[0]) < 899
    assert cut_off_note(dataset).startswith("At 1 of 2 points")
    assert explorer_data(dataset, 9)["cutOff"] == [0]
    assert not cut_off_note(dataset.assign(undecided=0 * dataset.undecided + 10))
    assert cut_off_note(dataset.assign(undecided=0 * dataset.undecided + 11))


def test_a_tie_is_not_cut_off():
    dataset = tmr.simulate(eta=0.1, ell=4, n=10, readout="majority", max_steps=20, samples=1000)
    columns, note = cells_of(dataset)
    assert float(columns["undecided"][0]) > 0.01 and not note and not cut_off_note(dataset)


def test_a_table_warns_of_failures_too_rare_to_be_seen():
    keys = {"eta": 0.3, "ell": 10, "n": 101, "max_steps": 100_000, "samples": 1000}
    assert "too rare to be seen" in cells_of(tmr.simulate(**keys, exact=False))[1]
    assert not cells_of(tmr.simulate(**keys | {"max_steps": 200, "eta": 0.25, "ell": 3}))[1]


def test_tables_show_quantiles_and_memory_times():
    dataset = tmr.simulate(**SMALL, quantiles=[0.5, 0.99])
    expected = dataset.time_quantile.sel(quantile=0.99).values.ravel().tolist()
    assert list(map(float, cells_of(dataset)[0]["99% by"])) == expected
    assert all_rows(dataset)["time_quantile_0.99"].tolist() == expected
    assert explorer_data(dataset, 9)["variables"]["time_quantile_0.99"]["values"] == expected
    dataset = tmr.simulate(**MEMORY)
    bound, time = cells_of(dataset)[0]["memory time"]
    assert bound == f"> {dataset.memory_time_low[0].item():.0f}"
    assert float(time) == pytest.approx(dataset.memory_time[1].item(), rel=1e-3)


def test_a_csv_keeps_the_columns_of_version_1_in_their_places():
    rows = all_rows(tmr.simulate(**SMALL | {"ell": None, "density": 0.2}, quantiles=[0.5]))
    assert ",".join(rows).startswith(
        "eta,density,n,ell,max_steps,samples,correct,wrong,undecided,quality,quality_low,"
        "quality_high,mean_time,mean_time_se,capped_time,capped_time_se,model_time,exact_quality,"
        "exact_capped_time,exact_mean_time,model_error,quality_z,capped_time_z,wrong_time,"
    )


def test_captions_name_every_key():
    keys = {"eta": "c/n", "c": [1, 2], "alpha": 0.5, "update": "random", "readout": {"within": 0.1}}
    sweep = Sweep.parse(keys | {"ell": 3, "n": 11, "max_steps": "2*n**2", "samples": 1000})
    assert describe_sweep(sweep) == (
        "traffic-majority, from a block of ℓ ones; η = c/n, c = 1 and 2, α = 0.5, ℓ = 3, n = 11; "
        "random updating; until all but 10% of the cells agree; at most 2*n**2 steps; "
        "1,000 runs a point"
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ell": [10, 20]}, "ℓ = 10 and 20, n = 31"),
        ({"ell": [1, 2, 3, 5, 8]}, "ℓ = 1 to 8 (5 values), n = 31"),
        ({"max_steps": [20, 300]}, "max_steps = 20 and 300, n = 31; 3,000 runs"),
        ({"ell": 0}, "from all zeros; η = 0.1 and 0.3, n = 31;"),
        ({"ell": None, "density": 1}, "from all ones; η = 0.1 and 0.3, n = 31;"),
    ],
)
def test_captions_do_not_mislead(keys, words):
    assert words in describe_sweep(Sweep.parse(SMALL | keys))


@given(st.lists(st.floats(0, 1, allow_subnormal=False), min_size=1, max_size=6))
def test_a_column_has_one_notation_and_keeps_its_digits(values):
    for cells in (number_format.shares(values), number_format.settings(values)):
        assert len({"e" in cell for cell in cells if cell != "0"}) <= 1
        assert list(map(float, cells)) == pytest.approx(values, rel=6e-3, abs=0)
    assert (
        len({len(cell.split("e")[0]) for cell in number_format.shares(values) if cell != "0"}) <= 1
    )


def test_the_csv_is_that_of_pandas_for_any_number_and_name(monkeypatch):
    monkeypatch.setattr(rows_module, "_ROWS_AT_ONCE", 700)
    data = tmr.simulate(**SMALL | {"rule": ["gkl", "traffic-majority"], "samples": 9}, exact=False)
    data = data.reindex(eta=np.linspace(0.1, 0.3, 1500), method="nearest")
    rng, shape = np.random.default_rng(0), data.quality.shape
    ends = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, *10.0 ** np.arange(-12, 19)]
    data["mean_time"].values = rng.integers(0, 2**63, shape).view(float)
    data["mean_time_se"].values = 10 ** rng.uniform(-12, 18, shape) * rng.choice([-1, 1], shape)
    data["wrong_time"].values = np.resize(ends, shape)
    data = data.assign_coords(rule=['a, "b"', "η %s\n"])
    write_csv(data, text := io.StringIO())
    assert text.getvalue().split("\n") == all_rows(data).to_csv(index=False).split("\n")


@pytest.mark.parametrize("path", sorted(DATA.glob("format-*/*.zarr")), ids=lambda path: path.stem)
def test_each_row_holds_the_values_of_its_place(path):
    store = xr.open_zarr(path).load()
    if "rank" in store.dims:
        store = store.drop_dims("stage").drop_vars("hex")
    rows, expected = all_rows(store), flattened(store).to_dataframe(store.samples.dims)
    expected = expected.reset_index()
    pd.testing.assert_frame_equal(rows[list(expected)], expected, check_dtype=False)


def test_text_stays_text_in_markdown():
    row = to_markdown(TextTable(["rule"], [[NASTY]]), "").splitlines()[-1]
    assert row == r"| a\_b \& 100% \$x\$ #1 {y} \\input{z} ~^ \| \<b\> \*c\* |"


@pytest.mark.processes
def test_latex_tables_compile(tmp_path):
    need(shutil.which("pdflatex"), "pdflatex")
    short, long = (comparison_table(tmr.simulate(**SMALL | {"ell": e}), 100) for e in (3, "all"))
    memory = comparison_table(tmr.simulate(**MEMORY, alpha=0.9), 9)
    body = "\n".join(map(to_latex, [short, long, memory, TextTable(["rule"], [[NASTY]], NASTY)]))
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{body}\\end{{document}}")
    assert "Output written" in call(["pdflatex", "-interaction=nonstopmode", "a.tex"], tmp_path)


def test_the_self_check_notices_two_percent():
    keys = {"ell": "all", "n": 21, "max_steps": 200, "samples": 10_000}
    etas = np.arange(5, 45, 4) / 100
    honest, biased = (tmr.simulate(eta=etas * factor, **keys) for factor in (1, 1.02))
    check = self_check([honest, honest])
    assert check.verdict.tolist() == ["consistent"] * 4 and check.points.max() == 200
    exact = {name: (honest[name].dims, honest[name].values) for name in honest if "exact" in name}
    assert "are NOT consistent" in verdict_on(biased.assign(exact))


def verdict_on(*datasets):
    return self_check_sentence(self_check(datasets), datasets)


def test_the_verdict_speaks_of_precision_only_where_it_left_a_sweep_out():
    solved, unsolved = (tmr.simulate(**SMALL, exact=exact) for exact in (True, False))
    stopped = tmr.simulate(**SMALL, precision={"quality": 0.1})
    assert "passed" in verdict_on(solved) and "not made: no point has" in verdict_on(unsolved)
    assert "precision" not in verdict_on(solved) + verdict_on(unsolved)
    assert verdict_on(solved, stopped).endswith('it leaves out sweeps that set "precision".')
    assert '"precision", and no other point has' in verdict_on(unsolved, stopped)
    assert "not made: it leaves out" in (alone := verdict_on(stopped)) and "exact" not in alone


@pytest.fixture(scope="module")
def claims():
    sweeps = load_study([ROOT / "config/config.yaml"]).sweeps
    names = ["block_quality_by_eta", "quality_by_eta", "time_by_eta"]
    datasets = {name: tmr.simulate(**sweeps[name].resolved() | {"samples": 1000}) for name in names}
    datasets["time_by_ell"] = datasets["quality_by_eta"]  # the paper's name, but not its sweep
    return check_claims(datasets)


@pytest.mark.parametrize(
    ("words", "verdict", "found"),
    [
        ("B0 stays", HOLDS, "No difference"),
        ("Every archipelago", NARROWER, "False for η = 0."),
        ("quality 4/n", FAILS, "1/3, 1/4"),
        ("t − ℓ − 1", FAILS, "t − ℓ +1"),
        ("never changes", NARROWER, "False for ℓ = 1."),
        ("0.294", FAILS, "0.2929"),
        ("Random blocks do", NARROWER, "True for η = 0.07 to 0.39."),
        ("good for 0.01", HOLDS, "0.02 to 0.39"),
        ("good for ℓ < 40", NOT_CHECKED, "time_by_ell"),
        ("GKL", NOT_CHECKED, "earlier_classifiers"),
    ],
)
@pytest.mark.xdist_group("claims")
def test_claims_get_their_verdicts(claims, words, verdict, found):
    (row,) = claims[claims.claim.str.contains(words, regex=False)].itertuples()
    assert row.verdict == verdict and found in row.found


@pytest.mark.xdist_group("claims")
def test_a_wrong_rule_changes_the_verdicts(claims):
    wrong = check_claims({}, lambda eta: rule_from_table([0, 0, 0, 1, 1 - eta, 1, eta * 0.98, 1]))
    changed = set(wrong["where"][(wrong.verdict == FAILS) & (claims.verdict == HOLDS)])
    assert {"Lemma 1", "Theorem 1", "Theorem 2", "Theorem 3, Phase I", "Lemma 4"} <= changed
    assert len(claims) >= 20 and not claims.isna().any(axis=None)
