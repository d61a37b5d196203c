"""Gathers what the report says about a study, and fills the template `page.html` with it."""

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
from tmr.automaton.tasks import DensityTask
from tmr.config.study import RUNS_SUFFIX, Study
from tmr.report import number_format
from tmr.report.captions import (
    describe_quality,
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

# The sweeps share the page's limits, so that it stays small enough to mail.
_MOST_POINTS_OF_PAGE = 60_000
_MOST_POINTS_OF_CHART = 20_000
_MOST_ROWS_OF_PAGE = 3000
_MOST_ROWS_OF_TABLE = 300

_MOST_NAMED_RULES = 8
_LIBRARIES = ("numpy", "numba", "scipy", "xarray", "zarr", "dask", "snakemake", "matplotlib")
_KEYS_WITHOUT_EFFECT_ON_NUMBERS = ("cluster", "results")


def render_page(
    study: Study,
    datasets: Mapping[str, xr.Dataset],
    images: Mapping[str, Path],
    claims: Path | None,
    check: pd.DataFrame,
) -> str:
    """Return the HTML of a study's report.

    `datasets` has each sweep and each search, and `images` each figure's PNG file. `claims` is the
    CSV file of the checked claims, if there is one, and `check` is the table of the self-check.
    """
    sweep_datasets = [datasets[name] for name in study.sweeps]
    sweeps = [_sweep_section(study, name, datasets[name]) for name in study.sweeps]
    searches = [_search_section(study, name, datasets[name], images) for name in study.searches]
    judged = [dataset for dataset in datasets.values() if not is_observed(dataset)]
    tasks = [sweep_info(dataset).task for dataset in judged]
    are_all_of_density = all(isinstance(task, DensityTask) for task in tasks)
    claim_rows = pd.read_csv(claims).to_dict("records") if claims else []
    verdicts = Counter(claim["verdict"] for claim in claim_rows)

    environment = Environment(
        loader=PackageLoader("tmr.report.page", "."), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template("page.html").render(
        meaning_of_quality=describe_quality(tasks) if tasks else "",
        is_classification=len(judged) == len(datasets) and are_all_of_density,
        rules=name_rules(_rule_names(sweep_datasets), most=_MOST_NAMED_RULES),
        sweeps=sweeps,
        searches=searches,
        figures=_gallery(study, images),
        claims=claim_rows,
        verdicts=verdicts.most_common(),
        self_check=self_check_sentence(check, sweep_datasets),
        has_passed=has_passed(check),
        check=_self_check_table(check),
        provenance=_provenance(study, datasets),
        config=_config_text(study),
        plotly=_plotly_script() if sweeps else "",
    )


def _rule_names(sweeps: list[xr.Dataset]) -> list[str]:
    """Return the rules of the sweeps, each once, in the order in which they first occur."""
    names: list[str] = []
    for sweep in sweeps:
        names += sweep_info(sweep).templates
    return list(dict.fromkeys(names))


def _gallery(study: Study, images: Mapping[str, Path]) -> list[dict[str, str]]:
    """Return what the template shows of each figure."""
    gallery = []
    for name, figure in study.all_figures().items():
        caption = figure_caption(figure, study.sweeps)
        gallery.append({"name": name, "caption": caption, "png": _in_base64(images[name])})
    return gallery


def _sweep_section(study: Study, name: str, dataset: xr.Dataset) -> dict[str, Any]:
    """Return what the template shows of a sweep."""
    most_points = min(_MOST_POINTS_OF_CHART, _MOST_POINTS_OF_PAGE // len(study.sweeps))
    most_rows = min(_MOST_ROWS_OF_TABLE, _MOST_ROWS_OF_PAGE // len(study.sweeps))
    return {
        "id": f"sweep-{name}",
        "name": name,
        "description": describe_sweep(study.sweeps[name]),
        "outcome": "",
        "warning": sweep_warning(dataset),
        "points": count_points(dataset),
        "runs": _count_runs(dataset),
        "chart": explorer_data(dataset, most_points),
        "table": comparison_table(dataset, most_rows),
        "query": _example_query(dataset),
    }


def _count_runs(dataset: xr.Dataset) -> int:
    """Return the number of distinct runs. A rule repeats its runs along a parameter it lacks."""
    samples = dataset["samples"]
    is_counted = is_distinct(dataset, samples > 0)
    return int(samples.where(is_counted, 0).sum())


def _example_query(dataset: xr.Dataset) -> str:
    """Return xarray code that selects the middle of the sweep's longest dimension."""
    variable = "mean_density" if is_observed(dataset) else "quality"
    longest = max(dataset["samples"].dims, key=lambda dim: dataset.sizes[dim])
    values = dataset[longest].values.tolist()
    middle = values[len(values) // 2]
    return f"{variable}.sel({longest}={middle!r})"


def _search_section(
    study: Study, name: str, found: xr.Dataset, images: Mapping[str, Path]
) -> dict[str, Any]:
    """Return what the template shows of a search."""
    search = study.searches[name]
    winner = found.isel(rank=0)
    quality = number_format.fixed(winner["quality"].item(), 4)
    outcome = f"The best rule found has a quality of {quality}."
    known_name = known_winners(found).get(1)
    if known_name:
        outcome += f" It is the named rule {known_name}."
    pngs = [_in_base64(images[name]), _in_base64(images[name + RUNS_SUFFIX])]
    best_rule = search.rule_of(str(winner["hex"].values))
    return {
        "id": f"search-{name}",
        "name": name,
        "description": describe_search(search),
        "outcome": outcome,
        "figures": zip(pngs, search_captions(search), strict=True),
        "table": winners_table(found),
        "rule": json.dumps(best_rule),
    }


def _self_check_table(check: pd.DataFrame) -> TextTable:
    """Return the result of `self_check` as text, with a row for each statistic."""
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


def _provenance(study: Study, datasets: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Return the seed and the versions that gave these numbers."""
    samplers = set()
    for dataset in datasets.values():
        samplers.update(dataset.attrs["samplers_used"])
    sampler_versions = sorted(samplers) if samplers else [SAMPLER_VERSION]
    provenance = {
        "tmr": TMR_VERSION,
        "seed": study.seed,
        "format version": FORMAT_VERSION,
        "sampler version": ", ".join(map(str, sampler_versions)),
        "Python": platform.python_version(),
    }
    for library in _LIBRARIES:
        provenance[library] = version(library)
    return provenance


def _config_text(study: Study) -> str:
    """Return the YAML of a config that gives these numbers again."""
    config = {
        key: value
        for key, value in study.resolved().items()
        if key not in _KEYS_WITHOUT_EFFECT_ON_NUMBERS
    }
    return yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _in_base64(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


def _plotly_script() -> str:
    """Return plotly.js. `plotly.offline.get_plotlyjs` reads the same file, after slow imports."""
    package: Any = find_spec("plotly")
    script = Path(package.origin).parent / "package_data/plotly.min.js"
    return script.read_text("utf-8")
