"""The simulation's progress: a bar on a terminal, and plain lines in a log."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from tmr.pipeline.terminal import duration
from tmr.sweeps.engine import Effort

_LINE_SECONDS = 10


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
    began = logged_at = monotonic()

    def show(effort: Effort) -> None:
        nonlocal logged_at
        if not effort.runs:
            return
        share, elapsed = min(1, effort.estimated_seconds / forecast(effort)), monotonic() - began
        text = f"{effort.runs / elapsed:,.0f} runs/s, {duration(elapsed / share - elapsed)} left"
        bar.update(task, completed=share, description=text)
        if logged_at == began or monotonic() - logged_at > _LINE_SECONDS:
            logged_at = monotonic()
            line = f"Simulating: {share:.0%}, {effort.runs:,} runs, {text}"
            logging.getLogger("tmr").info(line, extra={"is_progress": True})

    if bar.disable:
        yield show
    else:
        with bar:
            yield show
