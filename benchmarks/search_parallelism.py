"""How many workers a search can keep busy. Its real jobs are scheduled on a virtual clock.

Each job takes its estimated time, and handing it over takes none.
"""

import heapq

import numpy as np

from benchmarks.common import print_table
from tmr.config.search import Search
from tmr.searches.problem import SearchProblem
from tmr.searches.stages import stages

CLASSIC = {"radius": 3, "n": 149, "initial": "binomial", "max_steps": 320}
WORKERS = 1000


def measure(budget: float, populations: int) -> list[str]:
    search = Search.parse(CLASSIC | {"budget": budget, "populations": populations})
    problem = SearchProblem.of(search, 0)
    free, ends, counts, work, costs = [0.0] * WORKERS, [0.0, 0.0], [0], [], {}
    for stage in stages(problem, search.budget):
        begin, end, seconds = max(ends[:-1]), 0.0, 0.0  # it waits for all but the last stage
        for job in stage:
            if job.kind not in costs:
                costs[job.kind] = job.kind.seconds_a_run(problem)
            seconds += (own := job.allowance * costs[job.kind])
            end = max(end, done := max(free[0], begin) + own)
            heapq.heapreplace(free, done)
        ends.append(end)
        counts.append(len(stage))
        work.append(seconds)
    at_once = np.add(counts[1:], counts[:-1])
    halfway = np.searchsorted(np.cumsum(work), sum(work) / 2)
    return [
        *(f"{budget:.0e}", f"{populations}", f"{at_once[halfway]:,}", f"{sum(counts):,}"),
        *(f"{sum(work) / sum(counts):.1f} s", f"{sum(work) / WORKERS / max(ends):.0%}"),
    ]


if __name__ == "__main__":
    print_table(
        f"The classic task on {WORKERS:,} workers.",
        ["budget", "populations", "jobs at once, halfway", "all jobs", "mean job", "busy"],
        [measure(b, k) for b in (1e11, 1e12, 1e13) for k in (1, 32, 100, 1000)],
    )
