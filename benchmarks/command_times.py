"""How long a user waits for a whole command, against the released version."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.common import ROOT, print_table, timed, unpack_released

_MINE = {"ell": [10, 20], "n": 101, "max_steps": 900, "samples": 100_000}
_SMALL = {"mine": {"eta": {"start": 0.05, "stop": 0.45, "step": 0.05}} | _MINE}
_TINY = {"eta": [0.1, 0.2, 0.3], "ell": 5, "max_steps": 300, "samples": 1000}
_POINT = "--eta 0.3 --ell 10 --n 101 --max-steps 900 --samples 10000"


class Case(NamedTuple):
    title: str
    command: str
    sweeps: dict[str, Any] | None
    starts_empty: bool = True


CASES = {
    "small": Case("`tmr run`, a sweep of 18 points", "run my.json", _SMALL),
    "tiny": Case(
        "20 tiny sweeps",
        "run my.json",
        {f"s{index}": _TINY | {"n": 21 + 2 * index} for index in range(20)},
    ),
    "paper": Case("The paper's study", "run", None),
    "nothing": Case("`tmr run`, nothing to do", "run my.json", _SMALL, False),
    "simulate": Case("`tmr simulate`, one point", f"simulate {_POINT}", None),
}
_EVERY_KERNEL = {
    initial: _TINY | {"rule": ["traffic-majority", "gkl", "sipper"], "initial": initial, "n": 51}
    for initial in ("block", "density")
}
_WARM_UP = Case("Fills the caches", "run my.json", _EVERY_KERNEL)


def waiting(names: Sequence[str] = (), repeats: int = 3) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        released = unpack_released(Path(folder, "released"))
        for source in (released, ROOT):
            _seconds(_WARM_UP, source, Path(folder, "warm"))
        for name in names or CASES:
            case = CASES[name]
            versions = [(released, Path(folder, name, "old")), (ROOT, Path(folder, name, "new"))]
            turns = range(repeats + (not case.starts_empty))  # the first then does the work
            rounds = [[_seconds(case, *each) for each in versions] for _ in turns]
            old, new = map(statistics.median, zip(*rounds[-repeats:], strict=True))
            rows.append([case.title, f"{old:.2f} s", f"{new:.2f} s", f"{new / old:.2f}"])
    title = f"Whole processes with warm caches, on two cores. The median of {repeats}, by turns."
    print_table(title, ["case", "released", "this version", "ratio"], rows)


def _seconds(case: Case, source: Path, folder: Path) -> float:
    if case.starts_empty:
        shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "my.json").write_text(json.dumps({"sweeps": case.sweeps}))
    command = [sys.executable, "-m", "tmr", *case.command.split()]
    command += ["--cores", "2"] * case.command.startswith("run")
    environment = os.environ | {"PYTHONPATH": str(source)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    options: Any = {"cwd": folder, "env": environment, "capture_output": True}
    return timed(lambda: subprocess.run(command, check=True, **options))
