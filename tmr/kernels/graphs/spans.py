"""Cut the making of a graph into short calls of a kernel, between which it can be stopped.

Python sees Ctrl-C there as well, so this also serves outside a task. No graph depends on the cuts.
"""

from collections.abc import Iterator

from tmr import task_control

EDGES_AT_ONCE = 2**18


def spans(begin: int, end: int, edges_each: int = 1) -> Iterator[tuple[int, int]]:
    """Yield the begin and the end of each part of a range of items, which have so many edges each.

    >>> list(spans(1, 6, edges_each=EDGES_AT_ONCE // 2))
    [(1, 3), (3, 5), (5, 6)]
    """
    size = max(1, EDGES_AT_ONCE // edges_each)
    for first in range(begin, end, size):
        task_control.current().check()
        yield first, min(first + size, end)
