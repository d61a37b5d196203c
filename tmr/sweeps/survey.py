"""Hold a sweep against the ledger: what each point has, and what it still needs."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger, Stored
from tmr.storage.records import Batch, Counts
from tmr.sweeps import grid
from tmr.sweeps.batches import spans
from tmr.sweeps.estimates import runs_needed

_POINTS_PER_QUERY = 400
_MOST_GROWTH = 30  # a forecast from few runs is not trusted further than this


class Standing(NamedTuple):
    place: int  # in the flattened grid
    point: Point
    counts: Counts  # of the stored batches that belong to the result
    missing: Iterable[Batch]  # to run next; none once the point is complete
    missing_runs: int
    forecast: int  # the runs that the point is likely to have in the end


def survey(ledger: Ledger, sweep: Sweep, seed: int) -> Iterator[list[Standing]]:
    """The sweep's points, a few at a time. Each list is read from the ledger when it is due."""
    points = grid.points(sweep)
    at_once = _POINTS_PER_QUERY if sweep.samples <= 10**7 else 1
    while chunk := list(itertools.islice(points, at_once)):
        keys = [point.key(seed) for _, point in chunk]
        stored = ledger.batches(keys, sweep.samples, sweep.histogram or 0)
        yield [
            _standing(place, point, key, stored.get(key, {}), sweep)
            for (place, point), key in zip(chunk, keys, strict=True)
        ]


def _standing(place: int, point: Point, key: str, stored: Stored, sweep: Sweep) -> Standing:
    counts, wanted, forecast = Counts(), sweep.samples, sweep.samples
    if sweep.precision is None:
        for span in spans(point, wanted) if stored else ():
            if span in stored:
                counts += stored[span]
    else:
        # A point ends at the first batch after which it is precise enough. Later batches may be
        # stored, and are ignored, so the result does not depend on what else was ever run.
        needed = runs_needed(counts, point.max_steps, sweep.precision)
        for span in spans(point, wanted):
            if not needed or span not in stored:
                break
            counts += stored[span]
            needed = runs_needed(counts, point.max_steps, sweep.precision)
        forecast = min(sweep.samples, max(counts.samples, int(needed)))
        # Aim a little short of a far forecast, because runs past the end are wasted.
        aim = needed if needed < 1.2 * counts.samples else 0.85 * needed
        aim = min(aim, _MOST_GROWTH * counts.samples or needed)
        wanted = min(wanted, max(counts.samples + 1, int(aim))) if needed else counts.samples
    if counts.samples >= wanted:
        return Standing(place, point, counts, (), 0, counts.samples)

    def missing() -> Iterator[Batch]:
        for span in itertools.takewhile(lambda span: span[0] < wanted, spans(point, sweep.samples)):
            if span not in stored:
                yield Batch(point, key, *span, sweep.histogram or 0)

    runs = sum(batch.size for batch in missing()) if sweep.precision else wanted - counts.samples
    return Standing(place, point, counts, missing(), runs, max(forecast, counts.samples + runs))
