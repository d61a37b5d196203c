"""The simulation's progress: a bar on a terminal, and plain lines in a log."""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from tmr.pipeline.terminal import duration
from tmr.sweeps.engine import Effort

_LINE_SECONDS = 10
_SETTLING_TASKS = 10  # the first few may each be compiling a kernel


@contextmanager
def progress(forecast: Callable[[Effort], float]) -> Iterator[Callable[[Effort], None]]:
    """`forecast` gives the estimated core seconds of all the work, done or not."""
    columns = (TextColumn("Simulating"), BarColumn(), TaskProgressColumn())
    bar = Progress(
        *columns,
        TextColumn("{task.description}"),
        console=Console(stderr=True),
        disable=not sys.stderr.isatty(),
        transient=True,
    )
    task = bar.add_task("starting", total=1)
    first, began, logged_at = Effort(), 0.0, -math.inf

    def show(effort: Effort) -> None:
        nonlocal first, began, logged_at
        if not first.runs:  # the rate leaves out queueing and compiling
            first, began = replace(effort), monotonic()
        elapsed, done = monotonic() - began, effort.estimated_seconds
        is_settled = elapsed > (
            1 if effort.tasks - first.tasks >= _SETTLING_TASKS else _LINE_SECONDS
        )
        if not is_settled or done == first.estimated_seconds:
            return
        total = max(done, forecast(effort))
        share, left = done / total, elapsed * (total - done) / (done - first.estimated_seconds)
        text = f"{(effort.runs - first.runs) / elapsed:,.0f} runs/s, {duration(left)} left"
        bar.update(task, completed=share, description=text)
        if monotonic() - logged_at > _LINE_SECONDS:
            logged_at = monotonic()
            line = f"Simulating: {share:.0%}, {effort.runs:,} runs, {text}"
            logging.getLogger("tmr").info(line, extra={"is_progress": True})

    if bar.disable:
        yield show
    else:
        with bar:
            yield show
