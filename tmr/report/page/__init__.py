"""One self-contained HTML page for a whole run."""

import base64
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from tmr.config.study import Study
from tmr.report.captions import describe_sweep, figure_caption
from tmr.report.measures import cut_off_note
from tmr.report.page.explorer import explorer_data
from tmr.report.self_check import self_check_sentence
from tmr.report.tables import comparison_table
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION, TMR_VERSION

# Shared among the sweeps, so that the page stays small enough to mail.
_CHART_POINTS, _TABLE_ROWS = 60_000, 3000
_LIBRARIES = ("numpy", "numba", "scipy", "xarray", "zarr", "dask", "snakemake", "matplotlib")


class Section(NamedTuple):
    """A further part of the page, which comes before the figures."""

    id: str
    title: str
    html: Markup


def render_page(
    study: Study,
    datasets: Mapping[str, xr.Dataset],
    images: Mapping[str, Path],
    claims: Path | None,
    check: pd.DataFrame,
    sections: Sequence[Section] = (),
) -> str:
    sweeps = [
        {
            "name": name,
            "description": describe_sweep(study.sweeps[name]),
            "warning": cut_off_note(dataset),
            "points": int((dataset["samples"] > 0).sum()),
            "runs": int(dataset["samples"].sum()),
            "chart": explorer_data(dataset, min(20_000, _CHART_POINTS // len(datasets))),
            "table": comparison_table(dataset, min(300, _TABLE_ROWS // len(datasets))),
            "selection": _example_selection(dataset),
        }
        for name, dataset in datasets.items()
    ]
    figures = [
        {
            "name": name,
            "caption": figure_caption(figure, study.sweeps),
            "png": base64.b64encode(images[name].read_bytes()).decode(),
        }
        for name, figure in study.all_figures().items()
    ]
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
        sections=sections,
        sweeps=sweeps,
        figures=figures,
        claims=pd.read_csv(claims).to_dict("records") if claims else [],
        self_check=self_check_sentence(check),
        provenance=provenance,
        config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True),
        plotly=_plotly_script() if sweeps else "",
    )


def _plotly_script() -> str:
    """`plotly.offline.get_plotlyjs` reads the same file, after slow imports."""
    package: Any = find_spec("plotly")
    return (Path(package.origin).parent / "package_data/plotly.min.js").read_text("utf-8")


def _example_selection(dataset: xr.Dataset) -> str:
    dim = max(dataset["samples"].dims, key=lambda dim: dataset.sizes[dim])
    return f"{dim}={dataset[dim].values.tolist()[dataset.sizes[dim] // 2]!r}"
