"""A search's figures, table and part of the page."""

import json

import pytest

import tmr
from tmr.analysis.self_check import self_check
from tmr.config.study import Study
from tmr.report.figures.style import save
from tmr.report.page import render_page
from tmr.report.search_figures import draw_progress, draw_runs
from tmr.report.search_tables import known_winners, winners_table, write_winners

KEYS = {"radius": 2, "n": 25, "initial": "binomial", "max_steps": 50}
KEYS |= {"budget": 20_000, "samples": 500, "keep": 2}


@pytest.fixture(scope="module")
def found():
    return tmr.search(**KEYS)


def with_named(found, **changes):
    named = json.loads(found.attrs["named_rules"])
    named |= {name: named[name] | change for name, change in changes.items()}
    return found.assign_attrs(named_rules=json.dumps(named))


def with_winners(found, digits, radius):
    config = json.loads(found.attrs["config"]) | {"radius": radius}
    return found.assign(hex=("rank", digits)).assign_attrs(config=json.dumps(config))


def test_a_winner_that_is_a_named_rule_does_not_pass_for_a_new_one(found, tmp_path):
    gkl = "005f005f005f005f005fff5f005fff5f"
    first, second = (
        with_winners(found, digits, radius=3) for digits in ([gkl, "0f" * 16], ["0f" * 16, gkl])
    )
    assert "rank 2 is gkl." in winners_table(second).note
    save(figure := draw_progress(first), image := tmp_path / "a.png")
    assert "winner (gkl) on" in figure.axes[0].get_legend_handles_labels()[1][-1]
    study, images = Study.parse({"searches": {"a": KEYS}}), {"a": image, "a-runs": image}
    pages = [render_page(study, {"a": x}, images, None, self_check([])) for x in (first, second)]
    assert ["It is the named rule gkl." in page for page in pages] == [True, False]


def test_nor_does_a_named_rule_that_is_mirrored_or_rotated(found):
    gkl = f"{0x005F005F005F005F005FFF5F005FFF5F:0128b}"
    mirrored = "".join(gkl[int(f"{row:07b}"[::-1], 2)] for row in range(128))
    ring = with_winners(found, [f"{int(bits, 2):032x}" for bits in (mirrored, gkl)], radius=3)
    assert "rank 1 is gkl up to symmetry and rank 2 is gkl." in winners_table(ring).note
    keys = {"neighbours": [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]], "side": 5, "max_steps": 20}
    square = tmr.search(**keys, initial="binomial", budget=10**4, samples=100, keep=2)

    def majority_of(*places):
        rows = [f"{row:05b}" for row in range(32)]
        return f"{int(''.join(sorted(row[i] for i in places)[1] for row in rows), 2):08x}"

    square = square.assign(hex=("rank", [majority_of(0, 1, 2), majority_of(0, 2, 3)]))
    assert known_winners(square) == {2: "toom up to symmetry"}


def test_gkl_is_always_drawn_and_rules_that_were_cut_off_are_marked(found):
    changed = with_named(
        found, gkl={"quality": 0.25, "undecided": 5}, das={"quality": 0.999, "undecided": 190}
    )
    lines = {line.get_label(): line for line in draw_progress(changed).axes[0].lines}
    assert lines["gkl, 0.250"].get_linestyle() == "--"
    assert lines["das, 0.999 (38% cut off)"].get_linestyle() == ":"
    table = winners_table(changed)
    undecided = {row[1]: row[table.header.index("undecided")] for row in table.rows}
    assert undecided["das"].startswith("* 0.38") and undecided["gkl"].startswith("0.01")
    assert "a larger max_steps may change" in table.note


def test_long_rules_are_shortened_for_reading_and_whole_in_the_csv(found, tmp_path):
    digits = ["0123456789abcdef" * 8, "f" * 128]
    paths = [tmp_path / f"a.{ending}" for ending in ("csv", "md", "tex")]
    write_winners(with_winners(found, digits, radius=4), *paths)
    csv, markdown, latex = (path.read_text() for path in paths)
    assert all(rule in csv for rule in digits)
    assert "| 0123456789abcdef012…456789abcdef |" in markdown and "shortened" in markdown
    assert r"012\dots{}456" in latex and latex.isascii()
    assert "shortened" not in winners_table(with_winners(found, ["f" * 32] * 2, radius=3)).note


def test_a_diagram_ends_soon_after_its_run(found):
    gkl_like = found.assign(hex=found.hex.copy(data=["100f77f7"] * 2))
    for axes in draw_runs(gkl_like).axes:
        end = int(axes.get_title().split()[-1])
        assert end <= axes.get_ylim()[1] <= 1.1 * end + 2 < 50


def test_a_page_needs_no_sweep(found, tmp_path):
    save(draw_progress(found), image := tmp_path / "a.png")
    study = Study.parse({"searches": {"a": KEYS}})
    html = render_page(study, {"a": found}, {"a": image, "a-runs": image}, None, self_check([]))
    assert "1 search for the best rule" in html and f"<td>{found.hex.values[0]}</td>" in html
    assert "Sweeps" not in html and "Self-check" not in html and "Plotly" not in html


def test_a_cube_has_no_named_rule_to_show():
    cube = {"neighbours": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "shape": [3, 3, 3], "radius": None}
    found = tmr.search(**KEYS | cube | {"n": None, "max_steps": 5})
    assert [row[1] for row in winners_table(found).rows] == found.hex.values.tolist()
    assert len(draw_progress(found).axes[0].get_legend_handles_labels()[1]) == 2
    assert draw_runs(found).axes[0].images[0].get_array().shape == (3, 3)


@pytest.mark.parametrize("draw", [draw_progress, draw_runs])
def test_the_figures_of_a_search_name_its_task(draw):
    setting = {"n": 9, "initial": "binomial", "max_steps": 9, "task": "synchronization"}
    figure = draw(tmr.search(radius=1, **setting, budget=1e4, samples=100))
    assert "the synchronization task" in " ".join(figure.get_suptitle().split())
