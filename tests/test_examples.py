"""The shipped configs, run small, and their page in a real browser."""

import re
import shutil

import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright
from scipy import stats

import tmr
from tests.helpers import NASTY_CAPTION, PATIENCE, ROOT, need
from tmr.analysis.self_check import self_check
from tmr.config.study import Study
from tmr.pipeline.study_loader import load_study
from tmr.report.figures import draw
from tmr.report.figures.style import save
from tmr.report.page import render_page
from tmr.report.search_figures import draw_progress, draw_runs

PAPER_FIGURES = [
    *("local-recognition-quality", "local-block-recognition", "quality", "block-quality", "phases"),
    *("block_samples", "approx-epsilon", "approx-ell", "approx-n-ell", "approx-n-density"),
    *("time-distribution", "model-validity"),
]


@pytest.mark.processes
@pytest.mark.xdist_group("paper")
def test_the_papers_run_writes_everything(paper):
    for name in PAPER_FIGURES:
        assert (paper / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (paper / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    verdicts = pd.read_csv(paper / "tables/claims.csv").verdict
    assert set(verdicts) == {"holds", "holds in a narrower range", "does not hold"}
    assert "Thinned" not in (paper / "tables/quality_map.md").read_text()


@pytest.fixture(scope="module")
def browser():
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    need(browser_path, "chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path, timeout=1000 * PATIENCE)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    with browser.new_context(offline=True) as context:
        context.set_default_timeout(1000 * PATIENCE)
        yield context.new_page()


@pytest.mark.processes
@pytest.mark.xdist_group("paper")
def test_the_page_works_offline_and_shows_the_stores_values(paper, page, tmp_path):
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    mailed = shutil.copy(paper / "report.html", tmp_path / "mailed.html")
    page.goto(mailed.as_uri())
    assert page.locator(".scatterlayer").count() == 0  # a chart waits until it is near

    sweep = page.locator("#sweep-block_quality_map")
    sweep.locator("select[name=variable]").select_option("capped_time")
    sweep.locator("select[name=axis]").select_option("η")
    sweep.locator("select[name=at-ell]").select_option("7")
    sweep.locator(".chart").scroll_into_view_if_needed()
    sweep.locator(".scatterlayer .trace").first.locator(".point").nth(15).hover(force=True)
    sweep.locator("output", has_text="η = 0.3;").wait_for()
    shown = re.findall(r"\d+\.?\d*", sweep.locator("output").inner_text().replace("95%", ""))
    point = xr.open_zarr(paper / "block_quality_map.zarr").sel(eta=0.3, ell=7, n=51).load()
    time = point.capped_time
    margin = stats.t.ppf(0.975, point.samples - 1) * point.capped_time_se
    expected = [0.3, time, time - margin, time + margin, point.exact_capped_time, point.model_time]
    assert list(map(float, shown)) == pytest.approx(list(map(float, expected)), rel=1e-6)
    assert sweep.locator(".hovertext").count() == 1
    titles = [sweep.locator(f".{axis}title").text_content() for axis in "xy"]
    assert titles == ["majority probability η", "capped time (steps)"]

    assert (
        page.locator("figcaption", has_text=NASTY_CAPTION).count() == 1
        and page.title() == "tmr report"
    )
    assert page.locator(".claims tbody tr").count() >= 20
    holding = page.locator("[data-verdict=holds]").count()
    assert f"“holds” for {holding}," in page.locator("#verdicts").inner_text()
    assert not errors and [url for url in requests if not url.startswith("data:")] == [
        mailed.as_uri()
    ]
    page.set_viewport_size({"width": 375, "height": 700})
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    sweep.locator(".chart").scroll_into_view_if_needed()
    legend, data = (sweep.locator(part).bounding_box() for part in (".legend", ".nsewdrag"))
    assert legend["y"] + legend["height"] <= data["y"]


@pytest.mark.processes
def test_the_page_shows_bounds_cut_off_runs_and_every_dimension(page, tmp_path):
    toom = {"rule": "toom", "ell": 0, "side": 3, "noise": [0.001, 0.2], "readout": "memory"}
    scaled = {"eta": "c/n", "c": [0.1, 4], "ell": 4, "n": 20, "quantiles": [0.5]}
    sizes = {"rule": "gkl", "initial": "binomial", "n": [7, 41], "readout": "majority"}
    sweeps = {
        name: keys | {"max_steps": 40, "samples": 500}
        for name, keys in {"toom": toom, "scaled": scaled, "sizes": sizes}.items()
    }
    study = Study.parse({"sweeps": sweeps})
    datasets = {name: tmr.simulate(**keys) for name, keys in sweeps.items()}
    images = {name: tmp_path / f"{name}.png" for name in sweeps}
    for name, figure in study.all_figures().items():
        save(draw(figure, [datasets[name]]), images[name])
    html = render_page(study, datasets, images, None, self_check([]))
    (tmp_path / "a.html").write_text(html, "utf-8")
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "a.html").as_uri())

    def at_first_point(name, words):
        sweep = page.locator(f"#sweep-{name}")
        sweep.locator(".chart").scroll_into_view_if_needed()
        sweep.locator(".scatterlayer .point").first.hover(force=True)
        sweep.locator("output", has_text=words).wait_for()
        return sweep.locator("output").inner_text()

    bound = datasets["toom"].memory_time_low[0].item()
    assert f"memory_time is at least {bound:.7g}" in at_first_point("toom", "noise = 0.001")
    assert page.locator("#sweep-toom .ytitle").text_content() == "memory time (steps), log scale"
    undecided = datasets["scaled"].undecided[0].item() / 500
    assert f"undecided = {undecided:g}; η = 0.005; over 1% cut off" in at_first_point(
        "scaled", "c ="
    )
    assert "A higher max_steps may" in page.locator("#sweep-scaled .warning").inner_text()
    assert page.locator("#sweep-scaled option", has_text="time_quantile_0.5").count() == 1
    assert "exact = " in at_first_point("sizes", "n = 7")
    # A line through the one exact value would be invisible, so it has a mark.
    assert page.locator("#sweep-sizes .scatterlayer .point").count() == 3
    assert page.locator(".warning").count() == 1 and not errors


def small_version(sweep):
    (size,) = sweep.space.dims("n")
    small = {size: [min(sweep.axes[size].least, 149)], "samples": 20, "exact": False}
    if not sweep.observe:
        return sweep.resolved() | small | {"max_steps": 300}
    if sweep.observe.is_window:
        return sweep.resolved() | small | {size: [4, 6], "observe": {"over": [20, 30, 40, 50]}}
    return sweep.resolved() | small | {"observe": {"at": [1, 3, 10, 30, 100]}}


def small_search(search):
    keys = search.resolved() | {"budget": 20_000, "samples": 200, "keep": 2, "max_steps": 40}
    return keys | ({"side": 5} if search.side else {"n": 21})


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config/examples").glob("*.yaml")), ids=lambda p: p.stem
)
def test_examples_are_simulated_and_drawn(path):
    study = load_study([path])
    datasets = {name: tmr.simulate(**small_version(sweep)) for name, sweep in study.sweeps.items()}
    drawings = [
        draw(figure, [datasets[name] for name in figure.sweeps])
        for figure in study.all_figures().values()
    ]
    for search in study.searches.values():
        found = tmr.search(**small_search(search))
        assert found.runs_spent[-1] > 0 and found.samples.values.tolist() == [200, 200]
        drawings += [draw_progress(found), draw_runs(found)]
    assert drawings and all(drawing.axes[0].has_data() for drawing in drawings)
