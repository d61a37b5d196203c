"""`tmr show`: make one run from the command's options, and write it as text or as a picture."""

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
from tmr.config.grid import Grid
from tmr.config.rows_or_lattice import names_a_file
from tmr.errors import InputError, RunError, named
from tmr.parsing.numbers import to_integer
from tmr.parsing.options import parse_start
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.user_paths import user_path
from tmr.report.captions import describe_end
from tmr.report.find_run import find_run
from tmr.sweeps.planning.grid import point_at

_COMMAND_OPTIONS = ("steps", "seed", "outcome", "samples")  # any other option is a key of the point
_START_KEYS = ("initial", "ell", "density", "n")

_DEFAULT_ETA = 0.3
_DEFAULT_STEPS = 60
_STEPS_PER_LENGTH = 10  # with --outcome, the default is this times the lattice's longest side
_DEFAULT_LATTICES = {1: Lattice(71), 2: Lattice(24, 24), 3: Lattice(12, 12, 12)}  # by their axes

# From 0 to 1. The middle two shades are for values on either side of ½.
_UNICODE_SHADES = "·░▓█"
_ASCII_SHADES = ".:+#"
_DARKEST = 3
_LINE_WIDTH = 100
_MOST_SNAPSHOTS = 6
_BETWEEN_SNAPSHOTS = "  "


def evolve(options: dict[str, Any]) -> tuple[xr.DataArray, str]:
    """Return the run that the options ask for, and a line on how it ended if it is judged."""
    keys, asked = _split_options(options)
    with named("seed"):
        seed = to_integer(asked.get("seed", 0), 0, limits.SEED)
    grid, point = _grid_and_point(keys, is_judged="outcome" in asked)
    point = point._replace(max_steps=_steps_to_make(point, keys, asked))

    if "outcome" in asked:
        return _run_with_outcome(grid, point, seed, asked)
    if "samples" in asked:
        raise InputError("--samples goes with --outcome")
    start_rng = np.random.default_rng([seed, 1])  # a stream apart from that of the evolution
    start = point.start.draw(point.n, 1, start_rng)[0]
    is_judged = trajectory.has_readout(grid, keys)
    history = trajectory.run_once(grid, point, start, seed, is_judged=is_judged)
    ending = f"The run is {describe_end(history)}." if is_judged else ""
    return history, ending


def _split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keys of the point, and apart from them what is asked of the command itself."""
    keys: dict[str, Any] = {"rule": DEFAULT_RULE} | options
    template = parse_rule(keys["rule"])
    if template.name == DEFAULT_RULE:
        keys.setdefault("eta", _DEFAULT_ETA)
    asked = {}
    for name in _COMMAND_OPTIONS:
        if name in keys and name not in template.parameters:
            asked[name] = keys.pop(name)
    if "steps" in asked and "max_steps" in keys:
        raise InputError("give either --steps or --max-steps")
    trajectory.check_keys(keys["rule"], keys, ["rule", "start", "max_steps", *_START_KEYS])
    return keys, asked


def _steps_to_make(point: Point, keys: dict[str, Any], asked: dict[str, Any]) -> int:
    """Return the step limit: that of --max-steps or --steps, or else a default."""
    most = trajectory.most_steps(point.n)
    if "max_steps" in keys:
        steps = point.max_steps
    elif "steps" in asked:
        steps = asked["steps"]
    elif "outcome" in asked:
        steps = min(_STEPS_PER_LENGTH * max(point.lattice.shape), most)
    else:
        steps = min(_DEFAULT_STEPS, most)
    with named("steps"):
        return to_integer(steps, 0, most)


def _grid_and_point(keys: dict[str, Any], *, is_judged: bool) -> tuple[Grid, Point]:
    """Return the one point that the keys give, and the grid that it was parsed as."""
    keys = {"max_steps": _DEFAULT_STEPS} | keys
    if "start" in keys:
        return _with_typed_start(keys, is_judged=is_judged)
    if names_a_file(keys.get("initial")):
        grid = trajectory.parse_grid(keys, is_judged=is_judged)
        return grid, point_at(grid)
    return _with_drawn_start(keys, is_judged=is_judged)


def _with_typed_start(keys: dict[str, Any], *, is_judged: bool) -> tuple[Grid, Point]:
    """Return the grid and the point for the cells that --start gives."""
    if any(key in keys for key in _START_KEYS):
        raise InputError("give either --start, or --initial, --ell and --n")
    other_keys = _without(keys, "start")
    cells = trajectory.parse_cells(keys["start"], other_keys)
    grid = trajectory.grid_for(cells, other_keys, is_judged=is_judged)
    return grid, point_at(grid)._replace(start=Given.of(cells.reshape(1, -1)))


def _with_drawn_start(keys: dict[str, Any], *, is_judged: bool) -> tuple[Grid, Point]:
    """Return the grid and the point for a kind of start, with defaults for what is not given."""
    keys = dict(keys)
    template = parse_rule(keys["rule"])
    # On a square, a block is a stripe, which most rules leave as it is.
    suits_a_block = template.dimensions == 1 or "ell" in keys or "density" in keys
    keys.setdefault("initial", "block" if suits_a_block else "binomial")
    with named("initial"):
        initial = parse_start(keys["initial"])
    if not trajectory.has_size(keys, template):
        keys |= trajectory.size_keys(_DEFAULT_LATTICES[template.dimensions])

    if not initial.has_ell or "density" in keys or arithmetic_in(keys.get("ell")):
        grid = trajectory.parse_grid(keys, is_judged=is_judged)
        return grid, point_at(grid)

    # Unlike a sweep, a picture may have a tied start. So the grid is not told of ℓ.
    keys_without_ell = _without(keys, "ell") | {"initial": "binomial"}
    grid = trajectory.parse_grid(keys_without_ell, is_judged=is_judged)
    point = point_at(grid)
    with named("ell"):
        ell = to_integer(keys.get("ell", point.n // 5), 0, point.n)
    return grid, point._replace(start=initial.at(ell))


def _without(keys: dict[str, Any], left_out: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key != left_out}


def _run_with_outcome(
    grid: Grid, point: Point, seed: int, asked: dict[str, Any]
) -> tuple[xr.DataArray, str]:
    """Return the first run that has the outcome asked for, and a line on it."""
    with named("outcome"):
        outcome = choice(asked["outcome"], tuple(trajectory.OUTCOMES))
    with named("samples"):
        samples = to_integer(asked["samples"], 1, limits.SAMPLES) if "samples" in asked else None
    some_start = point.start.draw(point.n, 1, np.random.default_rng(0))
    if 2 * some_start.sum() == point.n:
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
    """Draw a run in characters that `encoding` has.

    A ring gets a line for each time, and any other lattice a few snapshots.
    """
    has_unicode = not encoding or "utf" in encoding.lower()
    shades = np.array(list(_UNICODE_SHADES if has_unicode else _ASCII_SHADES))
    if history.ndim > 2:
        return _snapshots_as_text(history, shades)
    levels = np.minimum(len(shades) * history.values, _DARKEST).astype(np.uint8)
    return "\n".join("".join(row) for row in shades[levels])


def _snapshots_as_text(history: xr.DataArray, shades: Any) -> str:
    """Draw a plane at a few times, side by side. If two do not fit, one goes below the other."""
    history, plane = trajectory.first_plane(history)
    longest_title = f"t = {history.sizes['time']}{plane}"
    width = max(history.sizes["x"], len(longest_title))
    gap = len(_BETWEEN_SNAPSHOTS)
    side_by_side = min(_MOST_SNAPSHOTS, (_LINE_WIDTH + gap) // (width + gap))

    snapshots = []
    for time in evenly(history.sizes["time"], max(side_by_side, 2)):
        rows = ["".join(row) for row in shades[_DARKEST * history.values[time]]]
        snapshots.append([f"t = {time}{plane}", *rows])

    if side_by_side < 2:
        return "\n".join(line for snapshot in snapshots for line in snapshot)
    lines = []
    for parts in zip(*snapshots, strict=True):
        line = _BETWEEN_SNAPSHOTS.join(part.ljust(width) for part in parts)
        lines.append(line.rstrip())
    return "\n".join(lines)


def output_path(given: str, keys: dict[str, Any]) -> Path:
    """Return the path of --output, or raise an InputError if its format does not suit the rule."""
    with named("--output"):
        path = user_path(given)
    suffixes = [".png", ".pdf"]
    if parse_rule(keys.get("rule", DEFAULT_RULE)).dimensions > 1:
        suffixes.append(".gif")
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"--output: {path} must end in .png or .pdf, or on two or three axes in .gif"
        )
    return path


def write_picture(history: xr.DataArray, path: Path) -> None:
    """Write a run as an animation if the path ends in .gif, and otherwise as a figure."""
    if path.suffix.lower() == ".gif":
        from tmr.report.animation import write_animation

        write_animation(history, path)
    else:
        from tmr.report.figures import plot  # matplotlib is slow to load
        from tmr.report.figures.style import save

        save(plot(history), path)
