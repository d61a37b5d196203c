"""One self-contained HTML page for a whole run."""

import base64
import json
import platform
from collections import Counter
from collections.abc import Mapping
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from tmr.analysis.derived import count_points, is_observed, sweep_warning
from tmr.analysis.rows import is_distinct
from tmr.analysis.self_check import has_passed, self_check_sentence, show_error
from tmr.analysis.sweep_info import sweep_info
from tmr.config.study import RUNS_SUFFIX, Study
from tmr.report import number_format
from tmr.report.captions import (
    describe_search,
    describe_sweep,
    figure_caption,
    name_rules,
    search_captions,
)
from tmr.report.page.explorer import explorer_data
from tmr.report.search_tables import known_winners, winners_table
from tmr.report.tables import TextTable, comparison_table, table_of
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION, TMR_VERSION

# Shared among the sweeps, so that the page stays small enough to mail.
_CHART_POINTS, _TABLE_ROWS = 60_000, 3000
_LIBRARIES = ("numpy", "numba", "scipy", "xarray", "zarr", "dask", "snakemake", "matplotlib")


def render_page(
    study: Study,
    datasets: Mapping[str, xr.Dataset],
    images: Mapping[str, Path],
    claims: Path | None,
    check: pd.DataFrame,
) -> str:
    """`datasets` has each sweep and each search, and `images` each figure's PNG file."""
    sweeps = [_sweep(study, name, datasets[name]) for name in study.sweeps]
    searches = [_search(study, name, datasets[name], images) for name in study.searches]
    figures = [
        {"name": name, "caption": figure_caption(figure, study.sweeps), "png": _png(images[name])}
        for name, figure in study.all_figures().items()
    ]
    judged = [name for name, dataset in datasets.items() if not is_observed(dataset)]
    rules = {name: None for sweep in study.sweeps for name in sweep_info(datasets[sweep]).templates}
    checked = pd.read_csv(claims).to_dict("records") if claims else []
    samplers = {sampler for data in datasets.values() for sampler in data.attrs["samplers_used"]}
    provenance = {
        "tmr": TMR_VERSION,
        "seed": study.seed,
        "format version": FORMAT_VERSION,
        "sampler version": ", ".join(map(str, sorted(samplers or [SAMPLER_VERSION]))),
        "Python": platform.python_version(),
    } | {library: version(library) for library in _LIBRARIES}
    config = {k: v for k, v in study.resolved().items() if k not in ("cluster", "results")}
    environment = Environment(
        loader=PackageLoader("tmr.report.page", "."), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template("page.html").render(
        is_judged=bool(judged),
        is_classification=len(judged) == len(datasets),
        rules=name_rules(list(rules), most=8),
        sweeps=sweeps,
        searches=searches,
        figures=figures,
        claims=checked,
        verdicts=Counter(claim["verdict"] for claim in checked).most_common(),
        self_check=self_check_sentence(check, [datasets[name] for name in study.sweeps]),
        has_passed=has_passed(check),
        check=_check_table(check),
        provenance=provenance,
        config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True),
        plotly=_plotly_script() if sweeps else "",
    )


def _sweep(study: Study, name: str, dataset: xr.Dataset) -> dict[str, Any]:
    return {
        "id": f"sweep-{name}",
        "name": name,
        "description": describe_sweep(study.sweeps[name]),
        "outcome": "",
        "warning": sweep_warning(dataset),
        "points": count_points(dataset),
        "runs": _count_runs(dataset),
        "chart": explorer_data(dataset, min(20_000, _CHART_POINTS // len(study.sweeps))),
        "table": comparison_table(dataset, min(300, _TABLE_ROWS // len(study.sweeps))),
        "query": _example_query(dataset),
    }


def _count_runs(dataset: xr.Dataset) -> int:
    """A rule repeats the same runs along a parameter that it lacks."""
    samples = dataset["samples"]
    return int((samples * is_distinct(dataset, samples > 0)).sum())


def _search(
    study: Study, name: str, found: xr.Dataset, images: Mapping[str, Path]
) -> dict[str, Any]:
    search, best = study.searches[name], found.isel(rank=0)
    pngs = [_png(images[name + ending]) for ending in ("", RUNS_SUFFIX)]
    quality = number_format.fixed(best["quality"].item(), 4)
    outcome = f"The best rule found has a quality of {quality}."
    if known := known_winners(found).get(1):
        outcome += f" It is the named rule {known}."
    return {
        "id": f"search-{name}",
        "name": name,
        "description": describe_search(search),
        "outcome": outcome,
        "figures": zip(pngs, search_captions(search), strict=True),
        "table": winners_table(found),
        "rule": json.dumps(search.rule_of(str(best["hex"].values))),
    }


def _check_table(check: pd.DataFrame) -> TextTable:
    columns = {
        "statistic": list(check["statistic"]),
        "verdict": list(check["verdict"]),
        "z-scores": number_format.cells(check["points"], "{:,}".format),
        "their mean": number_format.cells(check["mean_z"], "{:+.2f}".format),
        "their s.d.": number_format.cells(check["sd_z"], "{:.2f}".format),
        "within ±1.96": number_format.cells(check["within_95"], "{:.1%}".format),
        "p of the distribution": number_format.shares(check["p_shape"]),
        "p of the worst point": number_format.shares(check["p_worst"]),
        "least error": list(map(show_error, check["statistic"], check["least_error"])),
    }
    return table_of(columns, "")


def _png(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


def _plotly_script() -> str:
    """`plotly.offline.get_plotlyjs` reads the same file, after slow imports."""
    package: Any = find_spec("plotly")
    return (Path(package.origin).parent / "package_data/plotly.min.js").read_text("utf-8")


def _example_query(dataset: xr.Dataset) -> str:
    variable = "mean_density" if is_observed(dataset) else "quality"
    dim = max(dataset["samples"].dims, key=lambda dim: dataset.sizes[dim])
    return f"{variable}.sel({dim}={dataset[dim].values.tolist()[dataset.sizes[dim] // 2]!r})"
