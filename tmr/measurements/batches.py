"""How the runs of a point are cut into batches, each with a random stream of its own."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

BATCH_SECONDS = 6e-5  # the rough cost of a batch, besides that of its runs


class Batching(NamedTuple):
    """The sizes of a point's batches. They do not depend on `samples`, which only cuts the last.

    >>> sizes = Batching(((10_000, 1000), (10**6, 10_000)))
    >>> list(sizes.spans(9000, 25_000))
    [(9000, 1000), (10000, 10000), (20000, 5000)]
    >>> [sizes.nearest_cut(run) for run in (400, 9600, 14_000, 16_000)]
    [0, 10000, 10000, 20000]
    """

    # Each tier is a pair (until, size): from the end of the tier before, up to the run `until`,
    # a batch has `size` runs. Each size divides both ends of its tier.
    tiers: tuple[tuple[int, int], ...]

    def size_at(self, run: int) -> int:
        """Return the size of the batch that holds this run."""
        for until, size in self.tiers:
            if run < until:
                return size
        raise ValueError(run)

    def sizes_at(self, runs: NDArray[np.int64]) -> NDArray[np.int64]:
        untils, sizes = np.array(self.tiers).T
        return sizes[np.searchsorted(untils, runs, side="right")]

    def nearest_cut(self, run: int) -> int:
        """Return the run nearest to this one with which a batch begins."""
        size = self.size_at(run)
        return (run + size // 2) // size * size

    def spans(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yield the first run and the size of each batch. `first` is where one begins."""
        while first < stop:
            size = self.size_at(first)
            yield first, min(size, stop - first)
            first += size


@cache
def at_most(usual: Batching, largest: int) -> Batching:
    """Return the same tiers with no batch larger than this."""
    return Batching(tuple((until, min(size, largest)) for until, size in usual.tiers))


def power_of_two_up_to(most: int) -> int:
    """Return the largest power of two that is no more than this, or else 1."""
    return 1 << max(most.bit_length() - 1, 0)


def stream_name(point_key: str, first: int) -> str:
    """Return the text that seeds the batch whose first run has this number.

    The kernels seed what the runs of a realization share with the part before the last bar.
    """
    return f"{point_key}|{first}"
