"""`tmr show`: make one run from the command's options, and write it as text or as a picture."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tmr import limits
from tmr.analysis.rows import evenly
from tmr.api import trajectory
from tmr.automaton.lattices import Lattice
from tmr.automaton.orders import Checkerboard
from tmr.automaton.point import Point
from tmr.automaton.starts.base import Start
from tmr.automaton.starts.given import Given
from tmr.automaton.tasks import DENSITY
from tmr.config.base import choice
from tmr.config.formulas import arithmetic_in
from tmr.config.grid import Grid
from tmr.config.rows_or_lattice import names_a_file
from tmr.errors import InputError, RunError, named
from tmr.notes import notes_to
from tmr.parsing.numbers import to_integer
from tmr.parsing.options import parse_start
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.counting_forms import ISING
from tmr.parsing.rules.life_like import life_like_rule
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.starts.arrays import is_life_pattern, to_cells
from tmr.parsing.user_paths import user_path
from tmr.report.captions import describe_end
from tmr.report.find_run import find_run
from tmr.sweeps.planning.grid import point_at

_COMMAND_OPTIONS = ("steps", "seed", "outcome", "samples")  # any other option is a key of the point
_START_KEYS = ("initial", "ell", "density", "n")

_DEFAULT_PARAMETERS = {DEFAULT_RULE: {"eta": 0.3}, ISING: {"temperature": 2.0}}  # by the rule
_DEFAULT_RULE_ON_A_GRAPH = "local-majority"
_DEFAULT_GRAPH_SETTINGS = {"degree": 4, "rewire": 0.1}
_DEFAULT_STEPS = 60
_STEPS_PER_LENGTH = 10  # with --outcome, the default is this times the lattice's longest side
_DEFAULT_LATTICES = {1: Lattice(71), 2: Lattice(24, 24), 3: Lattice(12, 12, 12)}  # by their axes
_DEFAULT_EVEN_RING = Lattice(72)  # for a checkerboard
_DEFAULT_NODES = Lattice(50)  # even, so that a regular graph may have any degree
_ROOM_AROUND_PATTERN = 10  # cells on each side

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
    point = trajectory.with_wiring(point, seed)

    if "outcome" in asked:
        return _run_with_outcome(grid, point, seed, asked)
    if "samples" in asked:
        raise InputError("--samples goes with --outcome")
    start_rng = np.random.default_rng([seed, 1])  # a stream apart from that of the evolution
    start = point.start.draw(point.n, 1, start_rng)[0]
    is_judged = trajectory.asks_to_judge(keys)
    history = trajectory.run_once(grid, point, start, seed, is_judged=is_judged)
    ending = f"The run is {describe_end(history)}." if is_judged else ""
    return history, ending


def _split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keys of the point, and apart from them what is asked of the command itself."""
    keys = _with_default_rule(options)
    template = parse_rule(keys["rule"])
    graph_kind = trajectory.named_graph(keys)
    for name in graph_kind.takes if graph_kind else ():
        keys.setdefault(name, _DEFAULT_GRAPH_SETTINGS[name])
    asked = {}
    for name in _COMMAND_OPTIONS:
        if name in keys and name not in template.parameters:
            asked[name] = keys.pop(name)
    if "steps" in asked and "max_steps" in keys:
        raise InputError("give either --steps or --max-steps")
    trajectory.check_keys(keys["rule"], keys, ["rule", "start", "max_steps", *_START_KEYS])
    return keys, asked


def _with_default_rule(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with a rule, and with the usual parameter of a rule that has one."""
    rule = _DEFAULT_RULE_ON_A_GRAPH if _is_on_graph(options) else DEFAULT_RULE
    keys = {"rule": rule} | options
    for name, value in _DEFAULT_PARAMETERS.get(parse_rule(keys["rule"]).name, {}).items():
        keys.setdefault(name, value)
    return keys


def _is_on_graph(keys: dict[str, Any]) -> bool:
    """Return whether the keys have a `graph` that is no name of the user's."""
    return Grid.sort_keys(keys).get("graph") is not None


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
    other_keys = _with_room_for_pattern(keys["start"], _without(keys, "start"))
    cells = trajectory.parse_cells(keys["start"], other_keys)
    grid = trajectory.grid_for(cells, other_keys, is_judged=is_judged)
    return grid, _with_start(point_at(grid), Given.of(cells.reshape(1, -1)))


def _with_room_for_pattern(start: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of a Life-like rule with a square around its pattern, if they lack a size."""
    is_life_like = isinstance(keys["rule"], str) and life_like_rule(keys["rule"].strip().lower())
    if not is_life_like or trajectory.has_size(keys) or not is_life_pattern(start):
        return keys
    with named("start"), notes_to(lambda text: None):  # it would note the lack of room
        longest = max(to_cells(start).shape)
    side = max(_DEFAULT_LATTICES[2].width, longest + 2 * _ROOM_AROUND_PATTERN)
    return keys | {"side": side + side % 2}  # even, for a checkerboard


def _with_start(point: Point, start: Start) -> Point:
    """Return the point with another start, for which the point's task still tells what is tied."""
    return point._replace(start=replace(start, tie_share=point.start.tie_share))


def _with_drawn_start(keys: dict[str, Any], *, is_judged: bool) -> tuple[Grid, Point]:
    """Return the grid and the point for a kind of start, with defaults for what is not given."""
    keys = dict(keys)
    template = parse_rule(keys["rule"])
    keys.setdefault("initial", "block" if _suits_a_block(keys) else "binomial")
    with named("initial"):
        initial = parse_start(keys["initial"])
    if not trajectory.has_size(keys):
        keys = trajectory.with_size(keys, _default_lattice(keys))

    grid_needs_ell = "ell" in template.sweep_keys or arithmetic_in(keys.get("ell"))
    if not initial.has_ell or "density" in keys or grid_needs_ell:
        grid = trajectory.parse_grid(keys, is_judged=is_judged)
        return grid, point_at(grid)

    # Unlike a sweep, a picture may have a tied start. So the grid is not told of ℓ.
    keys_without_ell = _without(keys, "ell") | {"initial": "binomial"}
    grid = trajectory.parse_grid(keys_without_ell, is_judged=is_judged)
    point = point_at(grid)
    with named("ell"):
        ell = to_integer(keys.get("ell", point.n // 5), 0, point.n)
    return grid, _with_start(point, initial.at(ell))


def _suits_a_block(keys: dict[str, Any]) -> bool:
    """Return whether a block is the default start, as it is for the majority on one axis.

    On a square, a block is a stripe, which most rules leave as it is.
    """
    if "ell" in keys or "density" in keys:
        return True
    has_task = Grid.sort_keys(keys).get("task", DENSITY.name) != DENSITY.name
    return trajectory.rule_dimensions(keys) == 1 and not _is_on_graph(keys) and not has_task


def _default_lattice(keys: dict[str, Any]) -> Lattice:
    """Return a lattice whose lengths suit the rule and the setting, and fit a terminal."""
    if _is_on_graph(keys):
        return _DEFAULT_NODES
    dimensions = trajectory.rule_dimensions(keys)
    order_name = str(keys.get("update")).strip().lower()
    if dimensions == 1 and order_name == Checkerboard.name:
        return _DEFAULT_EVEN_RING
    return _DEFAULT_LATTICES[dimensions]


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
    if some_start.sum() == point.start.tie(point.n):
        raise InputError("the start is tied, so no outcome is correct or wrong")
    if outcome == "wrong" and point.task.takes_either_state:
        raise InputError(f"outcome: no run is wrong in {point.task.description}. Try undecided")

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

    One axis or a graph gets a line for each time, and any other lattice a few snapshots.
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
    keys = _with_default_rule(keys)
    if _is_on_graph(keys) or _dimensions_of(keys) > 1:
        suffixes.append(".gif")
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"--output: {path} must end in .png or .pdf, or on two or three axes in .gif, "
            "as it may on a graph"
        )
    return path


def _dimensions_of(keys: dict[str, Any]) -> int:
    """Return the number of axes of the run, which for a counting rule --start may tell."""
    told = trajectory.dimensions_told_by(keys["start"], keys) if "start" in keys else None
    return told or trajectory.rule_dimensions(keys)


def write_picture(history: xr.DataArray, path: Path) -> None:
    """Write a run as an animation if the path ends in .gif, and otherwise as a figure."""
    if path.suffix.lower() == ".gif":
        from tmr.report.animation import write_animation

        write_animation(history, path)
    else:
        from tmr.report.figures import plot  # matplotlib is slow to load
        from tmr.report.figures.style import save

        save(plot(history), path)
