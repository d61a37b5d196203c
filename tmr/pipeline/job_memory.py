"""The memory that a Snakemake job asks for, from the config alone.

The sizes are about twice what jobs were seen to use. A job that needs more gets it at its retry.
"""

import math

from tmr.automaton.starts.given import Given
from tmr.config.study import Study
from tmr.config.sweep import Grid, Sweep
from tmr.pipeline.job_specs import JobSpec
from tmr.theory.costs import LARGEST_BLOCK_RING, MOST_CELLS

_LEAST_MB = {
    "shard": 1000,
    "simulate": 1000,
    "store": 2000,
    "winners": 2000,
    "figure": 1000,
    "claims": 1000,
    "page": 2000,
}
_WORKER_MB = 500

_BYTES_A_POINT = 800  # with `observe`, for each of its times
_BYTES_A_BIN = 80
_BYTES_A_QUANTILE = 250
_BYTES_A_CELL = 20  # of the lattice that a worker simulates
# The exact solvers' chains, over blocks and over all configurations.
_BYTES_A_PAIR_OF_CELLS = 200
_LARGE_FULL_CHAINS = range(16, MOST_CELLS + 1)
_BYTES_A_FULL_CHAIN = 10**9


def simulation_mb(rule: str, study: Study, threads: int) -> int:
    """For `simulate` or `shard`. The workers of another cluster have memory of their own."""
    results = sum(map(_result_bytes, study.sweeps.values()))
    grids = [*study.sweeps.values(), *study.searches.values()]
    starts = sum(map(_starts_bytes, grids))
    working = max(map(_working_bytes, grids)) if study.cluster.kind == "local" else 0
    worker_mb = _WORKER_MB + _mb(working + starts)
    return _LEAST_MB[rule] + _mb(results + starts) + threads * worker_mb


def output_mb(job: JobSpec, study: Study) -> int:
    """For a job that makes a store, or that reads some."""
    names = {each.name for each in (job, *job.needs) if each.rule == "store"}
    return _LEAST_MB[job.rule] + _mb(sum(_result_bytes(study.sweeps[name]) for name in names))


def _result_bytes(sweep: Sweep) -> int:
    size = _BYTES_A_POINT * (sweep.observe.width if sweep.observe else 1)
    size += _BYTES_A_BIN * (sweep.histogram or 0)
    size += _BYTES_A_QUANTILE * (len(sweep.quantiles) if sweep.quantiles else 0)
    return size * math.prod(sweep.sizes.values())


def _starts_bytes(grid: Grid) -> int:
    """Starts from a file are unpacked to a byte for each cell."""
    return grid.initial.count * grid.initial.n if isinstance(grid.initial, Given) else 0


def _working_bytes(grid: Grid) -> int:
    """Of a worker's largest task. `exact: auto` takes only cheap problems."""
    sizes = grid.space.values("n")
    needs = [_BYTES_A_CELL * int(sizes.max())]
    if isinstance(grid, Sweep) and grid.exact is True:
        solved = set(sizes[sizes <= LARGEST_BLOCK_RING].tolist())
        needs += [_BYTES_A_PAIR_OF_CELLS * n**2 for n in solved]
        needs += [_BYTES_A_FULL_CHAIN for n in solved if n in _LARGE_FULL_CHAINS]
    return max(needs)


def _mb(size: int) -> int:
    """Rounded down to a hundred, so that small studies all ask for the same."""
    return size // 10**8 * 100
