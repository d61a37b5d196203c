"""`tmr.plot`. The file named after a kind of figure draws it, with `draw(sheet, sweeps, x)`."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import tmr.report.figures.backend  # noqa: F401

# isort: split
import xarray as xr
from matplotlib.figure import Figure

from tmr.config.base import choice
from tmr.config.figure_kinds import KINDS, check_fit, fitting_kind
from tmr.config.figures import Diagram, SweepFigure
from tmr.errors import InputError, named
from tmr.report.figures import diagrams
from tmr.report.figures.cuts import prepared, shape_of
from tmr.report.figures.sheet import Sheet


def plot(
    data: xr.Dataset | Sequence[xr.Dataset] | xr.DataArray,
    kind: str | None = None,
    *,
    x: str | None = None,
    ax: Any = None,
    width: float | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
) -> Figure:
    """Draw a sweep, a list of sweeps or a trajectory, and return the matplotlib Figure.

    The arguments are the keys of a figure in a config, and `width` is in mm. With `ax`, it draws
    on those axes, and leaves the rest of their figure alone.

    >>> import tmr
    >>> ds = tmr.simulate(eta=[0.1, 0.3], ell=10, n=31, max_steps=300, samples=100)
    >>> plot(ds, kind="failure", width=85).axes[0].get_yscale()
    'log'
    """
    sheet = Sheet(ax, width, xscale, yscale)
    if isinstance(data, xr.DataArray) and data.dims in diagrams.HISTORY_DIMS:
        if kind or x or xscale or yscale:
            raise InputError("a trajectory takes only `ax` and `width`")
        with sheet:
            return diagrams.draw(sheet, data)
    sweeps = [prepared(each) for each in (data if isinstance(data, list | tuple) else [data])]
    if not sweeps:
        raise InputError("the list of datasets is empty")
    shapes = [shape_of(sweep) for sweep in sweeps]
    if kind is None:
        fitting = {fitting_kind(shape) for shape in shapes}
        kind = fitting.pop() if len(fitting) == 1 else "quality"
    with named("kind"):
        kind = choice(kind, tuple(KINDS))
    for shape in shapes:
        check_fit(kind, shape, x)
    with sheet:
        return import_module(f"{__name__}.{kind.replace('-', '_')}").draw(sheet, sweeps, x)


def draw(figure: SweepFigure | Diagram, datasets: list[xr.Dataset]) -> Figure:
    """A figure of a config."""
    if isinstance(figure, Diagram):
        with Sheet(width=figure.width) as sheet:
            return diagrams.draw_blocks(sheet, figure)
    return plot(datasets, **figure.model_dump(exclude={"sweep", "caption"}))
