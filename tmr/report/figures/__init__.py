"""The figures, by kind."""

from collections.abc import Callable
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from tmr.config.figures import Diagram, SweepFigure
from tmr.report.figures import curves, diagrams, distribution, maps, trade_off
from tmr.report.figures.style import styled

_OF_A_SWEEP: dict[str, Callable[[xr.Dataset, str | None], Figure]] = {
    "quality": curves.quality_curves,
    "time": partial(curves.time_curves, measure="capped_time"),
    "mean-time": partial(curves.time_curves, measure="mean_time"),
    "map": maps.quality_map,
    "model-error": maps.model_error_map,
}


@styled
def draw(figure: SweepFigure | Diagram, datasets: list[xr.Dataset]) -> Figure:
    if isinstance(figure, Diagram):
        return diagrams.block_diagrams(figure)
    if figure.kind == "trade-off":
        return trade_off.trade_off(datasets)
    if figure.kind == "distribution":
        return distribution.time_distributions(datasets[0])
    return _OF_A_SWEEP[figure.kind](datasets[0], figure.x)
