"""What the benchmarks share."""

import io
import os
import platform
import re
import subprocess
import tarfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from tmr.kernels.jit import target
from tmr.report.tables import TextTable, to_markdown

ROOT = Path(__file__).parents[1]
RELEASED = "80fe692"  # release 3.0


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    _, cpu, features = target()
    vectors = next((name for name in ("avx512f", "avx2") if f"+{name}" in features), "no AVX")
    print(
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores; "
        f"compiled for {cpu} with {vectors}; Python {platform.python_version()}\n"
    )


def keep_to_one_core() -> None:
    """With the threads and processes to come. Two cores of a shared machine differ in speed."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def print_table(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    print(to_markdown(TextTable(header, [list(map(str, row)) for row in rows]), title), flush=True)


def timed(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def unpack_released(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASED], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder
