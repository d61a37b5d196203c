"""The memory that a Snakemake job asks for, from the config alone.

The sizes are about twice what jobs were seen to use. A job that needs more gets it at its retry.
"""

from tmr.automaton.graphs.graph import Graph
from tmr.automaton.graphs.kinds import GivenGraph
from tmr.automaton.starts.given import Given
from tmr.config.grid import Grid
from tmr.config.study import Study
from tmr.config.sweep import Sweep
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
_LEAST_WORKER_MB = 500
_BYTES_PER_MB = 10**6
_ROUNDING_MB = 100

_BYTES_PER_POINT = 800  # with `observe`, for each of its times
_BYTES_PER_BIN = 80
_BYTES_PER_QUANTILE = 250
_BYTES_PER_CELL = 20  # of the lattice that a worker simulates
_BYTES_PER_EDGE = 100  # of a graph, while it is read or drawn

# The exact solvers' chains, over blocks and over all configurations.
_BYTES_PER_PAIR_OF_CELLS = 200
_BYTES_PER_LARGE_FULL_CHAIN = 10**9
_CELLS_OF_LARGE_FULL_CHAINS = range(16, MOST_CELLS + 1)


def simulation_mb(rule: str, study: Study, threads: int) -> int:
    """Return the megabytes for `simulate` or `shard`, with a local worker for each thread."""
    grids = [*study.sweeps.values(), *study.searches.values()]
    result_bytes = sum(_result_bytes(sweep) for sweep in study.sweeps.values())
    given_graphs = {grid.graph for grid in grids if isinstance(grid.graph, GivenGraph)}
    given_bytes = sum(_starts_bytes(grid) for grid in grids)
    given_bytes += sum(_BYTES_PER_EDGE * graph.edge_count for graph in given_graphs)
    if study.cluster.kind == "local":
        task_bytes = max(_largest_task_bytes(grid) for grid in grids)
    else:
        task_bytes = 0  # the workers of another cluster have memory of their own

    coordinator_mb = _LEAST_MB[rule] + _rounded_mb(result_bytes + given_bytes)
    worker_mb = _LEAST_WORKER_MB + _rounded_mb(task_bytes + given_bytes)
    return coordinator_mb + threads * worker_mb


def output_mb(job: JobSpec, study: Study) -> int:
    """Return the megabytes for a job that makes a store, or that reads some."""
    sweep_names = {other.name for other in (job, *job.needs) if other.rule == "store"}
    result_bytes = sum(_result_bytes(study.sweeps[name]) for name in sweep_names)
    return _LEAST_MB[job.rule] + _rounded_mb(result_bytes)


def _result_bytes(sweep: Sweep) -> int:
    """Return the memory that it takes to make or hold a sweep's dataset."""
    point_bytes = _BYTES_PER_POINT
    if sweep.observe:
        point_bytes *= sweep.observe.width
    if sweep.histogram:
        point_bytes += _BYTES_PER_BIN * sweep.histogram
    if sweep.quantiles:
        point_bytes += _BYTES_PER_QUANTILE * len(sweep.quantiles)
    return point_bytes * sweep.place_count * (sweep.realizations or 1)


def _starts_bytes(grid: Grid) -> int:
    """Return the memory of the starts from a file, which are unpacked to a byte for each cell."""
    if isinstance(grid.initial, Given):
        return grid.initial.count * grid.initial.n
    return 0


def _largest_task_bytes(grid: Grid) -> int:
    """Return the memory of the largest simulation or exact solve that a worker may get."""
    cell_counts = grid.space.values("n")
    task_bytes = [_BYTES_PER_CELL * int(cell_counts.max()) + _drawn_graph_bytes(grid)]
    if isinstance(grid, Sweep) and grid.exact is True:  # `exact: auto` takes only cheap problems
        solvable = cell_counts[cell_counts <= LARGEST_BLOCK_RING]
        for n in set(solvable.tolist()):
            task_bytes.append(_BYTES_PER_PAIR_OF_CELLS * n**2)
            if n in _CELLS_OF_LARGE_FULL_CHAINS:
                task_bytes.append(_BYTES_PER_LARGE_FULL_CHAIN)
    return max(task_bytes)


def _drawn_graph_bytes(grid: Grid) -> int:
    """Return the memory of the largest graph that a worker draws."""
    if grid.graph is None or isinstance(grid.graph, GivenGraph):
        return 0
    edge_counts = []
    for values in grid.space.combinations(*grid.lattice_keys):
        graph = grid.make_lattice(*values)
        assert isinstance(graph, Graph)
        edge_counts.append(grid.graph.mean_edge_count(graph))
    return _BYTES_PER_EDGE * round(max(edge_counts))


def _rounded_mb(byte_count: int) -> int:
    """Return bytes as megabytes, rounded down so that small studies all ask for the same."""
    megabytes = byte_count // _BYTES_PER_MB
    return megabytes - megabytes % _ROUNDING_MB
