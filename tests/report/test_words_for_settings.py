"""Figures, tables and captions name the graph, the boundary and the task, and claim no more."""

import numpy as np
import pytest

import tmr
from tmr.analysis.derived import published_quality
from tmr.analysis.sweep_info import SweepInfo
from tmr.automaton.tasks import DENSITY, Parity
from tmr.config.figures import SweepFigure, fitting_figure
from tmr.config.sweep import Sweep
from tmr.report.captions import describe_quality, figure_caption
from tmr.report.plot_axes import axis_label
from tmr.report.tables import write_tables

SMALL_WORLD = {"graph": "watts-strogatz", "degree": 4, "realizations": 2}


def simulate(**keys):
    usual = {"rule": "local-majority", "n": 15, "initial": "binomial", "max_steps": 5}
    return tmr.simulate(samples=8, exact=False, **usual | keys)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"boundary": {"fixed": 0}}, "a boundary fixed at 0"),
        ({"graph": "erdos-renyi", "task": "parity"}, "Erdős–Rényi graphs, the parity task"),
        ({"graph": {"file": {"path": "gone/club.txt", "n": 3}}}, "the graph in club.txt"),
        ({"graph": {"file": {"digest": "ab", "n": 3}}}, "a given graph"),
        ({"eta": "task/graph", "task": 1, "graph": "2*n"}, ""),
    ],
)
def test_choices_are_told_in_words(keys, words):
    assert SweepInfo(keys).choices == words


def test_on_a_graph_arithmetic_may_use_the_degree():
    keys = {"degree": 4, "max_steps": "3*degree"}
    assert "degree" in SweepInfo(keys | {"graph": "regular"}).settings
    assert "degree" not in SweepInfo(keys).settings


def test_sweeps_are_told_apart_by_graph_boundary_and_task():
    changes = [{}, {"boundary": {"fixed": 1}}, {"graph": "complete"}, {"task": "parity"}]
    figure = tmr.plot([simulate(n=[7, 9], **keys) for keys in changes])
    assert legend_of(figure)[:4] == [
        "a periodic lattice, the density task",
        "a boundary fixed at 1, the density task",
        "a complete graph, the density task",
        "a periodic lattice, the parity task",
    ]
    assert figure.axes[0].get_xlabel() == "number of cells n"


@pytest.mark.parametrize(
    ("name", "keys", "label"),
    [
        ("n", {}, "ring size n"),
        ("n", {"boundary": "nearest"}, "number of cells n"),
        ("n", {"graph": "complete"}, "number of nodes n"),
        ("density", {"initial": "bernoulli", "density": 0.3}, "probability of a one at the start"),
        (
            "eta",
            {"rule": {"switch": [184, 232]}, "eta": 0.5},
            "probability η of a step by the second rule",
        ),
    ],
)
def test_a_coordinate_has_the_meaning_that_the_sweep_gives_it(name, keys, label):
    dataset = simulate(**keys)
    assert axis_label(name, dataset) == dataset[name].long_name == label


def test_a_name_of_the_users_gets_no_label_of_a_setting():
    dataset = simulate(rule="traffic-majority", eta="1/degree", degree=[2, 4])
    assert axis_label("degree", dataset) == "degree"
    assert dataset["degree"].long_name == "parameter degree"


def test_values_of_rewire_from_zero_lie_well_apart():
    dataset = simulate(rewire=[0, 0.01, 0.1, 1], **SMALL_WORLD)
    figure = tmr.plot(dataset)
    (axes,) = figure.axes
    places = axes.transData.transform([(value, 0) for value in dataset["rewire"].values])[:, 0]
    assert np.diff(places) == pytest.approx([np.ptp(places) / 3] * 3)
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0", "0.01", "0.1", "1"]
    assert "Watts–Strogatz graphs" in figure.get_suptitle()
    assert tmr.plot(dataset, xscale="linear").axes[0].get_xscale() == "linear"


@pytest.mark.parametrize("keys", [{"task": "parity"}, {"boundary": "nearest"}])
def test_the_papers_model_and_published_values_need_their_own_setting(keys):
    assert published_quality(simulate(rule="gkl", n=149)) is not None
    assert published_quality(simulate(rule="gkl", n=149, **keys)) is None
    block = {"eta": [0.2, 0.4], "ell": 2, "n": 7, "max_steps": 20}
    assert fitting_figure("a", Sweep.parse(block | {"samples": 1})).kind == "time"
    assert fitting_figure("a", Sweep.parse(block | {"samples": 1} | keys)).kind == "quality"
    solved = tmr.solve(**block)
    assert "model" in legend_of(tmr.plot(solved, kind="time"))
    # What the figure may show follows from the config alone.
    solved.attrs["config"] = tmr.simulate(samples=1, exact=False, **block, **keys).config
    assert "model" not in legend_of(tmr.plot(solved, kind="time"))


def test_a_sequence_has_the_model_only_where_it_is_traffic_majority():
    rule = {"sequence": [184, "traffic-majority"], "steps": ["n-11"]}
    dataset = simulate(rule=rule, eta=0.3, n=[11, 21], initial="block", ell=3)
    assert dataset["model_time"].notnull().values.ravel().tolist() == [True, False]


def test_synchronization_classifies_nothing():
    keys = {"rule": 1, "task": "synchronization"}
    dataset = simulate(n=[7, 9], **keys)
    assert dataset["correct"].long_name == "runs that reached either uniform state"
    assert tmr.plot(dataset).axes[0].get_ylabel() == "quality"
    assert not any("wrong" in label for label in legend_of(tmr.plot(dataset, kind="failure")))
    sweep = Sweep.parse(keys | {"n": 7, "ell": 2, "max_steps": 5, "samples": 1})
    caption = figure_caption(SweepFigure(kind="quality", sweep="a"), {"a": sweep})
    assert caption.startswith("Quality,") and "the synchronization task" in caption


def test_the_report_speaks_of_a_majority_only_in_that_task():
    assert "majority" in describe_quality([DENSITY])
    assert "majority" not in describe_quality([Parity()])


def test_tables_name_the_setting_and_escape_a_rules_name(tmp_path):
    rules = ["voter", {"sequence": ["voter", "local-majority"], "steps": ["n**2"]}]
    dataset = simulate(rule=rules, graph="erdos-renyi", degree=4, realizations=2)
    paths = [tmp_path / name for name in ("a.csv", "a.md", "a.tex")]
    write_tables(dataset, *paths)
    _, markdown, latex = (path.read_text("utf-8") for path in paths)
    assert "Erdős–Rényi graphs" in markdown and r"local-majority\[n\*\*2\]" in markdown
    assert r"With Erd\H{o}s--Rényi graphs." in latex
