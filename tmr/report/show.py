"""`tmr show`: one evolution, as text or as a figure."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tmr import limits
from tmr.automaton.catalogue import DEFAULT_RULE
from tmr.automaton.families import parse_family
from tmr.automaton.starts import parse_start
from tmr.automaton.trajectory import trajectory
from tmr.errors import InputError, named
from tmr.numbers import to_integer
from tmr.report.captions import setting

_START_KEYS = ("initial", "ell", "n")


def evolve(options: dict[str, Any]) -> xr.DataArray:
    keys: dict[str, Any] = {"steps": 60, "seed": 0, "rule": DEFAULT_RULE} | options
    if parse_family(keys["rule"]).name == DEFAULT_RULE:
        keys.setdefault("eta", 0.3)
    drawn = {key: keys.pop(key) for key in _START_KEYS if key in keys}
    if drawn and "start" in keys:
        raise InputError("give either --start, or --initial, --ell and --n")
    if "start" not in keys:
        keys["start"] = _draw_start(drawn, keys["seed"])
    return trajectory(**keys)


def _draw_start(keys: dict[str, Any], seed: Any) -> np.ndarray:
    initial = parse_start(keys.get("initial", "block"))
    with named("n"):
        n = to_integer(keys.get("n", 71), 1, limits.RING_SIZE)
    with named("ell"):
        ell = to_integer(keys.get("ell", n // 5), 0, n)
        if "ell" in keys and not initial.has_ell:
            raise InputError(f"`{initial}` starts draw their own number of ones")
    with named("seed"):
        # A stream apart from that of the evolution.
        rng = np.random.default_rng([to_integer(seed, 0, limits.SEED), 1])
    return initial.at(ell).draw(n, 1, rng)[0]


def as_text(history: xr.DataArray, encoding: str | None) -> str:
    glyphs = np.array(list("·█" if "utf" in (encoding or "utf").lower() else ".#"))
    return "\n".join("".join(row) for row in glyphs[history.values])


def write_diagram(history: xr.DataArray, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"--output: {path} must end in .png or .pdf")
    from tmr.report.figures.diagrams import single_diagram  # matplotlib is slow to load
    from tmr.report.figures.style import save

    settings = [setting(key, value) for key, value in history.attrs.items() if key != "long_name"]
    save(single_diagram(history, ", ".join(settings)), path)
