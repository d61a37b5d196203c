"""Fill the ledger with all that some sweeps lack."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from time import perf_counter

from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.storage.records import Batch
from tmr.sweeps.plan import distinct_problems
from tmr.sweeps.survey import survey
from tmr.sweeps.tasks import Bundler, Runner, Work

# The client spends milliseconds on a task, so more workers need longer tasks.
_SHORTEST_TASK, _TASK_SECONDS_PER_THREAD, _LONGEST_TASK = 0.3, 0.05, 30


@dataclass
class Effort:
    """What was really computed and stored."""

    runs: int = 0
    batches: int = 0
    solves: int = 0
    tasks: int = 0
    rounds: int = 0
    task_seconds: float = 0
    kernel_seconds: float = 0
    ledger_seconds: float = 0
    estimated_seconds: float = 0


@dataclass
class _Claims:
    """Batches that are handed out, so that a point which two sweeps share is run once.

    A finished batch stays claimed until the next read of the ledger, which will show it.
    """

    held: set[object] = field(default_factory=set)
    finished: list[Batch] = field(default_factory=list)

    @staticmethod
    def _names(work: Batch) -> list[object]:
        return [work[1:], (*work[1:4], 0)] if work.bins else [work[1:]]

    def take(self, work: Batch) -> bool:
        names = self._names(work)
        is_free = names[0] not in self.held
        self.held.update(names)
        return is_free

    def release_finished(self) -> None:
        for work in self.finished:
            self.held.difference_update(self._names(work))
        self.finished.clear()


def fill(
    ledger: Ledger,
    sweeps: Iterable[Sweep],
    seed: int,
    open_runner: Callable[[], AbstractContextManager[Runner]],
    on_progress: Callable[[Effort], None] = lambda effort: None,
) -> Effort:
    """The runner is opened once, and only if something is missing."""
    effort, runner = Effort(), None
    # A batch with a histogram also serves the sweeps without one, so those come second.
    due = sorted(sweeps, key=lambda sweep: not sweep.histogram)
    problems = dict.fromkeys(problem for sweep in due for problem in distinct_problems(sweep))
    unsolved: list[Work] = [problem for problem in problems if not ledger.has_solution(problem)]
    with ExitStack() as stack:
        while True:
            claims = _Claims()
            bundler = Bundler(_missing_work(ledger, unsolved, due, seed, claims))
            first = bundler.next_task(_SHORTEST_TASK)
            if first is None:
                return effort
            runner = runner or stack.enter_context(open_runner())
            runner.submit(first)
            effort.rounds += 1
            for _ in _drain(runner, bundler, ledger, claims, effort):
                on_progress(effort)
            # Only `precision` can want more after a round.
            due, unsolved = [sweep for sweep in due if sweep.precision], []


def _missing_work(
    ledger: Ledger, unsolved: list[Work], sweeps: list[Sweep], seed: int, claims: _Claims
) -> Iterator[Work]:
    yield from unsolved
    for sweep in sweeps:
        claims.release_finished()
        for standings in survey(ledger, sweep, seed):
            for standing in standings:
                yield from filter(claims.take, standing.missing)
            claims.release_finished()


def _drain(
    runner: Runner, bundler: Bundler, ledger: Ledger, claims: _Claims, effort: Effort
) -> Iterator[None]:
    """Keep the runner busy until the work ends, with one task already submitted."""
    in_flight = 1
    while True:
        threads = runner.threads()
        seconds = min(max(_SHORTEST_TASK, _TASK_SECONDS_PER_THREAD * threads), _LONGEST_TASK)
        while in_flight <= 2 * threads and (task := bundler.next_task(seconds)):
            runner.submit(task)
            in_flight += 1
        if not in_flight:
            return
        finished = runner.collect()
        in_flight -= len(finished)
        results = [pair for task, reply in finished for pair in zip(task.items, reply.results)]  # noqa: B905
        began = perf_counter()
        ledger.add(results)
        effort.ledger_seconds += perf_counter() - began
        batches = [work for work, _ in results if isinstance(work, Batch)]
        claims.finished += batches
        effort.runs += sum(batch.size for batch in batches)
        effort.batches += len(batches)
        effort.solves += len(results) - len(batches)
        for task, reply in finished:
            effort.tasks += 1
            effort.task_seconds += reply.seconds
            effort.kernel_seconds += reply.kernel_seconds
            effort.estimated_seconds += bundler.finish(task, reply)
        yield
