"""Tables, figures, claims and the self-check, from datasets made in this process."""

import shutil

import numpy as np
import pandas as pd
import pytest

import tmr
from tests.helpers import ROOT, SMALL, call, need
from tmr.automaton.rules import rule_from_table
from tmr.config.figures import SweepFigure, fitting_figure
from tmr.config.sweep import Sweep
from tmr.pipeline.settings import load_study
from tmr.report.claims import check_claims
from tmr.report.claims.verdicts import FAILS, HOLDS, NARROWER, NOT_CHECKED
from tmr.report.figures import draw
from tmr.report.figures.style import save
from tmr.report.page.explorer import explorer_data
from tmr.report.self_check import self_check, self_check_sentence
from tmr.report.tables import Table, comparison_table, to_latex, to_markdown, write_tables

NASTY = r"a_b & 100% $x$ #1 {y} \input{z} ~^ | <b> *c*"


def test_tables_set_the_three_answers_side_by_side(tmp_path):
    dataset = tmr.simulate(**SMALL | {"ell": [10, 40]})
    write_tables(dataset, *(tmp_path / f"a.{suffix}" for suffix in ("csv", "md", "tex")))
    rows = pd.read_csv(tmp_path / "a.csv")
    row, point = rows.iloc[2], dataset.sel(eta=0.3, ell=10, n=31)
    assert len(rows) == 4 and all(row[name] == point[name] for name in point)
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


def test_text_stays_text_in_markdown():
    row = to_markdown(Table(["rule"], [[NASTY]]), "").splitlines()[-1]
    assert row == r"| a\_b \& 100% \$x\$ #1 {y} \\input{z} ~^ \| \<b\> \*c\* |"


@pytest.mark.processes
def test_latex_tables_compile(tmp_path):
    need(shutil.which("pdflatex"), "pdflatex")
    short, long = (comparison_table(tmr.simulate(**SMALL | {"ell": e}), 100) for e in (3, "all"))
    body = "\n".join(map(to_latex, [short, long, Table(["rule"], [[NASTY]])]))
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{body}\\end{{document}}")
    assert "Output written" in call(["pdflatex", "-interaction=nonstopmode", "a.tex"], tmp_path)


STEPS = {"start": 0, "stop": 1, "step": 0.1}
ODD_SWEEPS = {
    "one point": {"eta": 0.3, "ell": 3},
    "one run": {"eta": [0.2, 0.3], "ell": 3, "samples": 1},
    "no steps": {"eta": STEPS, "ell": "all", "max_steps": 0, "histogram": 3},
    "nothing ends": {"eta": [0, 1], "ell": [4, 5], "histogram": 200},
    "all correct": {"eta": [0.5, 0.6], "ell": [0, 11]},
    "ell past n": {"eta": STEPS, "ell": [1, 9, 13, 30], "n": [11, 15], "histogram": 9},
    "densities": {"eta": [0.1, 0.3], "density": STEPS, "n": [5, 11, 301], "exact": False},
    "rules": {
        "rule": ["gkl", "sipper", "traffic-majority"],
        "eta": STEPS,
        "ell": [2, 3],
        "histogram": 5,
    },
    "rules alone": {"rule": ["gkl", "das"], "initial": "binomial"},
}


@pytest.mark.parametrize("keys", ODD_SWEEPS.values(), ids=ODD_SWEEPS)
def test_every_kind_that_a_config_allows_can_be_drawn(keys, tmp_path):
    keys = {"n": 11, "max_steps": 50, "samples": 50} | keys
    sweep, dataset = Sweep.parse(keys), tmr.simulate(**keys)
    figures = {fitting_figure("a", sweep).kind, "quality", "time", "mean-time", "trade-off"}
    figures |= {"distribution"} if sweep.histogram else set()
    figures |= (
        {"map", "model-error"}
        if "ell" in keys and np.size(keys["ell"]) + (keys["ell"] == "all") > 1
        else set()
    )
    for kind in sorted(figures - ({"model-error"} if "rule" in keys else set())):
        figure = SweepFigure(kind=kind, sweep="a")
        figure.check_fit(sweep)
        drawing = draw(figure, [dataset])
        assert any(axes.get_xlabel() for axes in drawing.axes) and drawing.axes[0].get_ylabel()
        save(drawing, tmp_path / "a.png")


def test_a_time_figure_draws_the_datasets_own_numbers():
    dataset = tmr.simulate(**SMALL | {"eta": [0.1, 0.2, 0.4], "ell": 10})
    lines = draw(SweepFigure(kind="time", sweep="a"), [dataset]).axes[0].lines
    for line, name in zip(lines, ["capped_time", "exact_capped_time", "model_time"], strict=False):
        assert list(line.get_ydata()) == dataset[name].values.ravel().tolist()
    assert lines[3].get_label() == "the model's best η = 0.299"


def test_the_self_check_notices_two_percent():
    keys = {"ell": "all", "n": 21, "max_steps": 200, "samples": 10_000}
    etas = np.arange(5, 45, 4) / 100
    honest, biased = (tmr.simulate(eta=etas * factor, **keys) for factor in (1, 1.02))
    check = self_check([honest, honest])
    assert check.verdict.tolist() == ["consistent"] * 2 and check.points.max() == 200
    exact = {name: (honest[name].dims, honest[name].values) for name in honest if "exact" in name}
    assert "are NOT consistent" in self_check_sentence(self_check([biased.assign(exact)]))
    assert "no point" in self_check_sentence(self_check([tmr.simulate(**SMALL, exact=False)]))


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
