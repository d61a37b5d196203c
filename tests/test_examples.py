"""The shipped configs, run small, and their page in a real browser."""

import re
import shutil

import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

from tests.helpers import NASTY_CAPTION, ROOT, need, run_small
from tmr.pipeline.settings import load_study

pytestmark = pytest.mark.processes
PAPER_FIGURES = [
    *("local-recognition-quality", "local-block-recognition", "quality", "block-quality", "phases"),
    *("block_samples", "approx-epsilon", "approx-ell", "approx-n-ell", "approx-n-density"),
    *("time-distribution", "model-validity"),
]


@pytest.mark.xdist_group("paper")
def test_the_papers_run_writes_everything(paper):
    for name in PAPER_FIGURES:
        assert (paper / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (paper / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    verdicts = pd.read_csv(paper / "tables/claims.csv").verdict
    assert set(verdicts) == {"holds", "holds in a narrower range", "does not hold"}
    assert "Thinned" not in (paper / "tables/quality_map.md").read_text()


@pytest.fixture
def page():
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    need(browser_path, "chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        yield browser.new_context(offline=True).new_page()
        browser.close()


@pytest.mark.xdist_group("paper")
def test_the_page_works_offline_and_shows_the_stores_values(paper, page, tmp_path):
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    mailed = shutil.copy(paper / "report.html", tmp_path / "mailed.html")
    page.goto(mailed.as_uri())

    sweep = page.locator("#sweep-block_quality_map")
    sweep.locator("select[name=variable]").select_option("capped_time")
    sweep.locator("select[name=axis]").select_option("η")
    sweep.locator("select[name=at-ell]").select_option("7")
    sweep.locator(".chart").scroll_into_view_if_needed()
    sweep.locator(".scatterlayer .trace").first.locator(".point").nth(15).hover(force=True)
    sweep.locator("output", has_text="η = 0.3;").wait_for()
    shown = re.findall(r"\d+\.?\d*", sweep.locator("output").inner_text().replace("95%", ""))
    point = xr.open_zarr(paper / "block_quality_map.zarr").sel(eta=0.3, ell=7, n=51).load()
    time, margin = point.capped_time, 1.959964 * point.capped_time_se
    expected = [0.3, time, time - margin, time + margin, point.exact_capped_time, point.model_time]
    assert list(map(float, shown)) == pytest.approx(list(map(float, expected)), rel=1e-6)
    assert sweep.locator(".hovertext").count() == 1

    assert (
        page.locator("figcaption", has_text=NASTY_CAPTION).count() == 1
        and page.title() == "tmr report"
    )
    assert page.locator(".claims tbody tr").count() >= 20
    assert not errors and [url for url in requests if not url.startswith("data:")] == [
        mailed.as_uri()
    ]
    page.set_viewport_size({"width": 375, "height": 700})
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config/examples").glob("*.yaml")), ids=lambda p: p.stem
)
def test_examples_run(tmp_path, path):
    run_small(tmp_path, path, {"samples": 20, "max_steps": {"per_cell": 20}})
    study = load_study([path])
    drawn = {file.stem for file in (tmp_path / "results/figures").glob("*.pdf")}
    assert drawn == set(study.all_figures())
    for name, sweep in study.sweeps.items():
        assert xr.open_zarr(tmp_path / f"results/{name}.zarr").quality.sizes == sweep.sizes
