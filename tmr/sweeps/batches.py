"""How the runs of a point are cut into batches, the unit of randomness and of storage."""

from collections.abc import Iterator

from tmr.automaton.point import Point

# (until this many runs, batches of this size). Small at first, so that `precision` can stop
# early; large later, so that the ledger stays small. Stored batches depend on these numbers.
_TIERS = ((10**4, 10**3), (10**6, 10**4), (10**7, 10**5), (10**18, 10**6))
_MOST_WORD_STEPS = 10**10


def spans(point: Point, samples: int) -> Iterator[tuple[int, int]]:
    """The start and size of each batch of a point. Only the last depends on `samples`."""
    largest, start = _largest_batch(point), 0
    for until, size in _TIERS:
        size = min(size, largest)
        for first in range(start, min(until, samples), size):
            yield first, min(size, samples - first)
        if samples <= until:
            return
        start = until


def _largest_batch(point: Point) -> int:
    """Costly points get small batches, so that they spread over workers."""
    rule, initial, n, max_steps = point.rule, point.start, point.n, point.max_steps
    words = 1 if initial.is_block and rule.eta is not None else n // 64 + 1
    affordable = _MOST_WORD_STEPS // (max(1, min(max_steps, 100 * n)) * words)
    power_of_ten = 10 ** (len(str(affordable)) - 1)
    # The kernels run 8 or 512 rings for the price of one.
    return max(power_of_ten, 10 if rule.eta is not None else 1000)
