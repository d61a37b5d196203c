"""`tmr.plot`: checks the arguments, chooses the kind of figure, and has it drawn.

Each kind is drawn by the module of its name, with `draw(builder, sweeps, x)`. A kind that takes a
variable gets it as a fourth argument.
"""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from tmr.api.docstrings import documented
from tmr.config.base import choice
from tmr.config.figure_kinds import KINDS, OF_JUDGED_RUNS, SweepOutline, check_fit, fitting_kind
from tmr.config.figures import Diagram, SweepFigure
from tmr.config.variables import OBSERVED
from tmr.errors import InputError, named
from tmr.report.figures import diagrams
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.datasets import outline_of, prepared


@documented(
    SweepFigure,
    data="""What `tmr.simulate`, `tmr.solve` or `tmr.trajectory` returns, an opened store, a
        selection from one of these, or a list of sweeps.""",
    kind=f"One of {', '.join(KINDS)}. By default it is the one that suits the sweep.",
    ax="Matplotlib axes to draw on. The rest of their figure is left alone.",
)
def plot(
    data: xr.Dataset | Iterable[xr.Dataset] | xr.DataArray,
    kind: str | None = None,
    *,
    x: str | None = None,
    variable: str | None = None,
    ax: Any = None,
    width: float | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
) -> Figure:
    """Draw a sweep, a list of sweeps or a trajectory, and return the matplotlib Figure.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    matplotlib.figure.Figure
        Save it with `savefig`. A notebook shows it by itself.

    Examples
    --------
    >>> import tmr
    >>> ds = tmr.simulate(eta=[0.1, 0.3], ell=10, n=31, max_steps=300, samples=100)
    >>> plot(ds, kind="failure", width=85).axes[0].get_yscale()
    'log'
    """
    builder = FigureBuilder(ax, width, xscale, yscale)
    history = diagrams.as_history(data)
    if history is not None:
        if kind or x or variable or xscale or yscale:
            raise InputError("a trajectory takes only `ax` and `width`")
        with builder:
            return diagrams.draw_trajectory(builder, history)
    return _plot_sweeps(builder, _prepared_sweeps(data), kind, x, variable)


def draw(figure: SweepFigure | Diagram, datasets: list[xr.Dataset]) -> Figure:
    """Draw a figure that a config describes. `datasets` are the sweeps that it names."""
    if isinstance(figure, Diagram):
        with FigureBuilder(width=figure.width) as builder:
            return diagrams.draw_blocks(builder, figure)
    arguments = figure.model_dump(exclude={"sweep", "caption"})
    return plot(datasets, **arguments)


def _prepared_sweeps(data: Any) -> list[xr.Dataset]:
    """Return one sweep, or several, as a list that is ready to draw."""
    if isinstance(data, xr.Dataset | xr.DataArray) or not isinstance(data, Iterable):
        return [prepared(data)]
    sweeps = [prepared(dataset) for dataset in data]
    if not sweeps:
        raise InputError("the list of datasets is empty")
    return sweeps


def _plot_sweeps(
    builder: FigureBuilder,
    sweeps: list[xr.Dataset],
    kind: str | None,
    x: str | None,
    variable: str | None,
) -> Figure:
    """Check that the kind, `x` and the variable fit every sweep, and draw the figure."""
    outlines = [outline_of(sweep) for sweep in sweeps]
    if kind is None:
        kind = _default_kind(outlines, x, variable)
    with named("kind"):
        kind = choice(kind, tuple(KINDS))
    if len({outline.is_observed for outline in outlines}) > 1:
        raise InputError("one figure cannot show sweeps with `observe` and sweeps without it")
    if variable is not None:
        with named("variable"):
            variable = choice(variable, (*OBSERVED, *OF_JUDGED_RUNS))
    for outline in outlines:
        check_fit(kind, outline, x, variable)

    module_name = kind.replace("-", "_")
    with builder:
        module = import_module(f"tmr.report.figures.{module_name}")
        if KINDS[kind].takes_variable:
            return module.draw(builder, sweeps, x, variable)
        return module.draw(builder, sweeps, x)


def _default_kind(outlines: list[SweepOutline], x: str | None, variable: str | None) -> str:
    """Return the kind that suits all the sweeps, and the arguments that were given."""
    fitting = {fitting_kind(outline) for outline in outlines}
    if outlines[0].is_observed:
        if fitting == {"time-series"} and x in (None, "time"):
            return "time-series"
        return "crossing"
    kind = fitting.pop() if len(fitting) == 1 else "quality"
    if variable and not KINDS[kind].takes_variable:
        return "crossing"
    return kind
