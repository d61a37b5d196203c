"""`tmr show`: one run, as text or as a picture."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tmr import limits
from tmr.analysis.rows import evenly
from tmr.api import trajectory
from tmr.automaton.lattices import Lattice
from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.config.base import choice
from tmr.config.formulas import arithmetic_in
from tmr.config.rows_or_lattice import names_a_file
from tmr.config.sweep import Grid
from tmr.errors import InputError, RunError, named
from tmr.parsing.numbers import to_integer
from tmr.parsing.options import parse_start
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.user_paths import user_path
from tmr.report.captions import describe_end
from tmr.report.find_run import find_run
from tmr.sweeps.planning.grid import point_at

_START_KEYS = ("initial", "ell", "density", "n")
_STEPS, _STEPS_FOR_A_CELL = 60, 10
_USUAL_LATTICES = Lattice(71), Lattice(24, 24), Lattice(12, 12, 12)
_COLUMNS, _SNAPSHOTS = 100, 6


def evolve(options: dict[str, Any]) -> tuple[xr.DataArray, str]:
    """The history, and a line on how it ended if that was asked."""
    keys: dict[str, Any] = {"rule": DEFAULT_RULE} | options
    template = parse_rule(keys["rule"])
    if template.name == DEFAULT_RULE:
        keys.setdefault("eta", 0.3)
    own = [key for key in ("steps", "seed", "outcome", "samples") if key not in template.parameters]
    asked = {key: keys.pop(key) for key in own if key in keys}
    if "steps" in asked and "max_steps" in keys:
        raise InputError("give either --steps or --max-steps")
    trajectory.check_keys(keys["rule"], keys, ["rule", "start", "max_steps", *_START_KEYS])
    with named("seed"):
        seed = to_integer(asked.get("seed", 0), 0, limits.SEED)
    grid, point = _point({"max_steps": _STEPS} | keys, is_judged="outcome" in asked)
    most = trajectory.most_steps(point.n)
    usual = _STEPS_FOR_A_CELL * max(point.lattice.shape) if "outcome" in asked else _STEPS
    with named("steps"):
        steps = point.max_steps if "max_steps" in keys else asked.get("steps", min(usual, most))
        point = point._replace(max_steps=to_integer(steps, 0, most))
    if "outcome" in asked:
        return _with_outcome(grid, point, seed, asked)
    if "samples" in asked:
        raise InputError("--samples goes with --outcome")
    # A stream apart from that of the evolution.
    start = point.start.draw(point.n, 1, np.random.default_rng([seed, 1]))[0]
    is_judged = trajectory.has_readout(grid, keys)
    history = trajectory.run_once(grid, point, start, seed, is_judged=is_judged)
    return history, f"The run is {describe_end(history)}." if is_judged else ""


def _point(keys: dict[str, Any], *, is_judged: bool) -> tuple[Grid, Point]:
    """Unlike a sweep, a picture may have a tied start."""
    if "start" in keys:
        if set(keys) & set(_START_KEYS):
            raise InputError("give either --start, or --initial, --ell and --n")
        cells = trajectory.parse_cells(keys.pop("start"), keys)
        grid = trajectory.grid_for(cells, keys, is_judged=is_judged)
        return grid, point_at(grid)._replace(start=Given.of(cells.reshape(1, -1)))
    parse = partial(trajectory.parse_grid, is_judged=is_judged)
    if names_a_file(keys.get("initial")):
        grid = parse(keys)
        return grid, point_at(grid)
    template = parse_rule(keys["rule"])
    # On a square, a block is a stripe, which most rules leave as it is.
    is_open = template.dimensions > 1 and not {"ell", "density"} & set(keys)
    with named("initial"):
        initial = parse_start(keys.setdefault("initial", "binomial" if is_open else "block"))
    if not trajectory.has_size(keys, template):
        keys |= trajectory.size_keys(_USUAL_LATTICES[template.dimensions - 1])
    if not initial.has_ell or "density" in keys or arithmetic_in(keys.get("ell")):
        return (grid := parse(keys)), point_at(grid)
    grid = parse({k: v for k, v in keys.items() if k != "ell"} | {"initial": "binomial"})
    point = point_at(grid)
    with named("ell"):
        ell = to_integer(keys.get("ell", point.n // 5), 0, point.n)
    return grid, point._replace(start=initial.at(ell))


def _with_outcome(
    grid: Grid, point: Point, seed: int, asked: dict[str, Any]
) -> tuple[xr.DataArray, str]:
    with named("outcome"):
        outcome = choice(asked["outcome"], tuple(trajectory.OUTCOMES))
    with named("samples"):
        samples = to_integer(asked["samples"], 1, limits.SAMPLES) if "samples" in asked else None
    if 2 * point.start.draw(point.n, 1, np.random.default_rng(0)).sum() == point.n:
        raise InputError("the start is tied, so no outcome is correct or wrong")
    rows, tried = find_run(point, trajectory.OUTCOMES[outcome], seed, samples)
    if rows is None:
        raise RunError(
            f"found no {outcome} run among {tried:,}, with a limit of {point.max_steps:,} steps. "
            "--samples and --steps change these"
        )
    history = trajectory.as_history(grid, point, rows, seed, is_judged=True)
    ones = f"{(rows[0] > 0).sum():,} ones in {point.n:,} cells"
    return history, f"Run {tried:,} starts with {ones}, and is {describe_end(history)}."


def as_text(history: xr.DataArray, encoding: str | None) -> str:
    """The middle two shades are for values on either side of ½."""
    glyphs = np.array(list("·░▓█" if "utf" in (encoding or "utf").lower() else ".:+#"))
    if history.ndim == 2:
        return "\n".join(map("".join, glyphs[np.minimum(4 * history.values, 3).astype(np.uint8)]))
    history, plane = trajectory.first_plane(history)
    width = max(history.sizes["x"], len(f"t = {history.sizes['time']}{plane}"))
    across = min(_SNAPSHOTS, max(1, (_COLUMNS + 2) // (width + 2)))
    times = evenly(history.sizes["time"], max(across, 2))
    pictures = [
        [f"t = {time}{plane}", *map("".join, glyphs[3 * history.values[time]])] for time in times
    ]
    rows = [pictures] if across > 1 else [[picture] for picture in pictures]
    lines = [parts for row in rows for parts in zip(*row, strict=True)]
    return "\n".join("  ".join(part.ljust(width) for part in parts).rstrip() for parts in lines)


def output_path(given: str, keys: dict[str, Any]) -> Path:
    with named("--output"):
        path = user_path(given)
    has_planes = parse_rule(keys.get("rule", DEFAULT_RULE)).dimensions > 1
    if path.suffix.lower() not in (".png", ".pdf", *[".gif"] * has_planes):
        raise InputError(
            f"--output: {path} must end in .png or .pdf, or on two or three axes in .gif"
        )
    return path


def write_picture(history: xr.DataArray, path: Path) -> None:
    if path.suffix.lower() == ".gif":
        from tmr.report.animation import write_animation

        write_animation(history, path)
    else:
        from tmr.report.figures import plot  # matplotlib is slow to load
        from tmr.report.figures.style import save

        save(plot(history), path)
