"""Hold a sweep against the ledger: what each point has, and what it still needs."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tmr.automaton.point import Point
from tmr.config.sweep import Precision, Sweep
from tmr.storage.ledger import Ledger
from tmr.storage.records import Counts, Record, Slot, Stored
from tmr.sweeps import grid
from tmr.sweeps.batches import spans
from tmr.sweeps.stopping import runs_needed

_POINTS_PER_QUERY = 400
_MOST_GROWTH = 30  # a forecast from few runs is not trusted further than this
_NO_RUNS = Counts()


class Standing(NamedTuple):
    place: int  # in the flattened grid
    point: Point
    records: Sequence[Record]  # the stored batches that belong to the result
    counts: Counts  # their sum
    missing: Iterable[Slot]  # to run next; none once the point is complete
    forecast: int  # the runs that the point is likely to have in the end
    is_imprecise: bool = False  # it has all its `samples`, and still misses its `precision`


def survey(ledger: Ledger, sweep: Sweep, seed: int) -> Iterator[list[Standing]]:
    """The sweep's points, a few at a time. Each list is read from the ledger when it is due."""
    points = grid.points(sweep)
    samples, bins, precision = sweep.samples, sweep.histogram or 0, sweep.precision
    at_once = max(1, min(_POINTS_PER_QUERY, 10**8 // samples))
    while chunk := list(itertools.islice(points, at_once)):
        keys = [point.key(seed) for _, point in chunk]
        stored = ledger.batches(keys, samples, bins, time_bins=bool(sweep.quantiles))
        yield [
            _standing(place, point, key, stored.get(key, {}), samples, bins, precision)
            for (place, point), key in zip(chunk, keys, strict=True)
        ]


def _standing(
    place: int,
    point: Point,
    key: str,
    stored: Stored,
    samples: int,
    bins: int,
    precision: Precision | None,
) -> Standing:
    records, counts, wanted, forecast, needed = [], _NO_RUNS, samples, samples, 0.0
    if precision is None:
        for span in spans(point, samples) if stored else ():
            if record := stored.get(span):
                records.append(record)
                counts = counts.plus(record.counts)
    else:
        # A point ends at the first batch after which it is precise enough. Later batches may be
        # stored, and are ignored, so the result does not depend on what else was ever run.
        needed = runs_needed(counts, point, precision)
        for span in spans(point, samples):
            if not needed or span not in stored:
                break
            records.append(stored[span])
            counts = counts.plus(stored[span].counts)
            needed = runs_needed(counts, point, precision)
        # Aim a little short of a far forecast, because runs past the end are wasted.
        aim = needed if needed < 1.2 * counts.samples else 0.85 * needed
        aim = min(aim, _MOST_GROWTH * counts.samples or needed)
        wanted = min(samples, max(counts.samples + 1, int(aim))) if needed else counts.samples
        forecast = int(min(samples, needed))
    if counts.samples >= wanted:
        return Standing(place, point, records, counts, (), counts.samples, needed > 0)
    if precision:
        more = sum(slot.size for slot in _missing(point, key, stored, samples, bins, wanted))
        forecast = max(forecast, counts.samples + more)
    missing = _missing(point, key, stored, samples, bins, wanted)
    return Standing(place, point, records, counts, missing, forecast)


def _missing(
    point: Point, key: str, stored: Stored, samples: int, bins: int, until: int
) -> Iterator[Slot]:
    for start, size in spans(point, samples):
        if start >= until:
            return
        if (start, size) not in stored:
            yield Slot(key, start, size, bins)
