"""Counting rules on graphs: cell updates a second through `tmr.simulate`, on one core.

tmr's time includes the making of a graph for each realization of 512 runs. The baseline and
graph-tool are given their graph. In every row the baseline makes synchronous steps of
`majority-vote`, so it does no more work than a plain loop for the same case would.
"""

import argparse
import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import tmr
from benchmarks import baseline_graphs
from benchmarks.common import keep_to_one_core, print_machine, print_table
from benchmarks.paired_timing import Keys, compare, with_range
from tmr.config.grid import Grid
from tmr.kernels.graphs import drawn
from tmr.notes import notes_to
from tmr.sweeps.planning.grid import point_at

RUNS = 512
NOISE = 0.075
BASELINE_STEPS = 20
VOTE = {"rule": "majority-vote", "graph": "regular", "degree": 6, "n": 1000, "noise": NOISE}
SCALE_FREE = VOTE | {"graph": "barabasi-albert", "n": 10**4}
ISING = VOTE | {"rule": "ising", "temperature": 4.0, "noise": 0, "update": "sequential"}
# The keys, the steps of a run, the ratio to reach, and the aim.
CASES: dict[str, tuple[Keys, int, object, object]] = {
    "majority-vote, degree 6, n = 1,000": (VOTE, 1000, 150, 350),
    "the same on Barabási–Albert graphs, n = 10⁴": (SCALE_FREE, 1000, 100, 250),
    "degree 6, n = 10⁵": (VOTE | {"n": 10**5}, 100, 50, 100),
    "degree 6, n = 1,000, random-shared": (VOTE | {"update": "random-shared"}, 1000, 80, 200),
    "the same, random": (VOTE | {"update": "random"}, 20, "", ""),
    "voter, degree 6, n = 1,000": (VOTE | {"rule": "voter"}, 1000, "", ""),
    "ising, T = 4, degree 6, n = 1,000, sequential": (ISING, 1000, "", ""),
}

# It runs in graph-tool's own Python, and prints the updates a second. graph-tool has no sequential
# order, so it takes a random one for any order but the synchronous.
_GRAPH_TOOL = """
import json, sys, time
import numpy as np
from graph_tool import Graph, dynamics

keys = json.loads(sys.argv[1])
graph = Graph(keys["n"], directed=False)
graph.add_edge_list(np.load(sys.argv[2]))
if keys["rule"] == "ising":
    state = dynamics.IsingGlauberState(graph, beta=1 / keys["temperature"])
else:  # with the probability r, a node takes a random state
    kind = dynamics.VoterState if keys["rule"] == "voter" else dynamics.MajorityVoterState
    state = kind(graph, q=2, r=2 * keys["noise"])
steps = 5 * 10**6 // keys["n"]
began = time.perf_counter()
if "update" in keys:
    state.iterate_async(niter=steps * keys["n"])
else:
    state.iterate_sync(niter=steps)
print(steps * keys["n"] / (time.perf_counter() - began))
"""


def edges_of(keys: Keys) -> np.ndarray:
    point = point_at(Grid.parse(keys | {"ell": 0, "observe": {"at": 1}}))
    return drawn(point, "benchmark").lattice.adjacency.edges()


def updates_by_tmr(keys: Keys, steps: int, count: int) -> float:
    realizations = count + 1  # there must be two
    observe = {"at": steps}
    tmr.simulate(
        **keys, ell=0, observe=observe, samples=RUNS, realizations=realizations, exact=False
    )
    return keys["n"] * steps * RUNS * realizations


def updates_by_baseline(first: np.ndarray, near: np.ndarray, runs: int) -> float:
    baseline_graphs.majority_vote(first, near, NOISE, runs, BASELINE_STEPS, 1)
    return (len(first) - 1) * BASELINE_STEPS * runs


def speed_of_graph_tool(python: str, keys: Keys, edges: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.npy"
        np.save(path, edges)
        command = [python, "-I", "-c", _GRAPH_TOOL, json.dumps(keys), str(path)]
        return float(subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "1"}))


def main(graph_tool: str | None) -> None:
    rows = []
    for name, (keys, steps, *targets) in CASES.items():
        edges = edges_of(keys)
        baseline = partial(updates_by_baseline, *baseline_graphs.adjacency(edges, keys["n"]))
        speed, (ratios,) = compare([partial(updates_by_tmr, keys, steps), baseline], 0.5, 5)
        rows.append([name, f"{speed / 1e9:.2f}", with_range(ratios), *targets])
        if graph_tool:
            rows[-1].append(f"{speed / speed_of_graph_tool(graph_tool, keys, edges):,.0f}×")
    header = ["case", "10⁹ updates/s", "baseline", "must reach", "aim"]
    if graph_tool:
        header.append("graph-tool")
    title = f"From zeros, with noise {NOISE} but for ising. Median of five turns, with their range."
    print_table(title, header, rows)
    if not graph_tool:
        print("graph-tool is left out. To compare with it, name its Python with --graph-tool.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--graph-tool",
        metavar="PYTHON",
        help="a Python that has graph-tool, such as that of conda-forge's graph-tool-base",
    )
    arguments = parser.parse_args()
    keep_to_one_core()
    print_machine()
    with notes_to(lambda text: None):  # two realizations are too few for an error
        main(arguments.graph_tool)
