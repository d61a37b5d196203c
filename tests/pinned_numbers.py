"""Small sweeps that together reach every kernel, read-out and order of updates.

`python -m tests.pinned_numbers` prints their numbers as JSON. tests/data/pinned-numbers.json is
what commit 80fe692 printed. Never write that file again: users have published such numbers.
"""

import hashlib
import json
import warnings

import numpy as np

import tmr

TOOM = {"rule": "toom", "side": 6, "initial": "binomial"}
GKL = {"rule": "gkl", "n": 41, "initial": "binomial"}
FUKS = {"rule": "fuks", "p": 0.3, "n": 15, "initial": "uniform-density"}
IN_A_BOX = {
    "rule": {"neighbours": [[0, 0, 0], [1, 0, 0], [0, 0, 1]], "bits": "00010111"},
    "shape": [3, 4, 5],
    "initial": "binomial",
}
NOISE = {"noise": 0.04, "bias": 0.2, "alpha": 0.8}
READOUTS = {
    "uniform": "uniform",
    "within": {"within": 0.2},
    "majority": "majority",
    "memory": "memory",
}
ORDERS = ("synchronous", "random", "sequential")

JUDGED = {
    "blocks": {"eta": [0, 0.3, 0.7, 1], "ell": 10, "n": 51},
    "blocks of any length": {"eta": 0.3, "initial": "uniform-block", "n": 50},
    "packed": {"eta": [0, 0.3, 0.6, 1], "initial": "binomial", "n": [31, 80]},
    "walls": {"eta": [0.2, 0.6], "initial": "density", "ell": 130, "n": 301, "max_steps": 9000},
    "walls of a block": {"eta": 0.45, "ell": 200, "n": 601, "max_steps": 5000},
    "traffic with noise": {"eta": 0.3, "noise": 0.002, "initial": "binomial", "n": 21},
    "deterministic": GKL | {"n": [41, 130], "histogram": 4, "quantiles": [0.5]},
    "never uniform": {"rule": 204, "n": 9, "initial": "uniform-density"},
    "stochastic": FUKS,
    "few runs of a large ring": GKL | {"n": 5001, "samples": 12, "max_steps": 4000},
    "box": IN_A_BOX | NOISE | {"readout": "majority", "max_steps": 20},
    "procedures": {"rule": ["two-stage", "capcarrere", "sipper"], "n": 21, "initial": "binomial"},
    "diffusion": GKL | {"rule": "diffusion", "sigma": 0.1, "levels": 2**20},
    "precision": GKL | {"samples": 10**5, "precision": {"quality": 0.015}},
    "several batches": {"eta": 0.3, "ell": 4, "n": 21, "samples": 25_500},
}
for order in ORDERS:
    for name, readout in READOUTS.items():
        JUDGED[f"{order}, {name}"] = TOOM | NOISE | {"update": order, "readout": readout}
    JUDGED[f"{order}, no noise"] = FUKS | {"update": order}
    JUDGED[f"{order}, radius 3"] = GKL | {"update": order, "max_steps": 60}

OBSERVED = {
    "few runs": TOOM | {"noise": 0.1, "samples": 3, "update": "random", "observe": {"at": [9]}},
    "box": IN_A_BOX | {"noise": 0.1, "observe": {"at": [0, 7]}},
    "large": TOOM | {"side": 100, "noise": 0.1, "samples": 20, "observe": {"at": [5]}},
    "precision": TOOM | {"noise": 0.1, "observe": {"at": [9]}, "precision": {"binder": 0.05}},
}
for order in ORDERS:
    OBSERVED[f"{order}, at"] = TOOM | NOISE | {"update": order, "observe": {"at": [0, 1, 10]}}
    OBSERVED[f"{order}, over"] = FUKS | {"update": order, "observe": {"over": range(5, 20, 2)}}


def simulated(keys):
    """All of these values come from sums of whole numbers, and so are the same on any machine."""
    result = tmr.simulate(**{"samples": 1100, "seed": 7, "exact": False} | keys)
    return {
        name: [repr(value) for value in variable.values.ravel().tolist()]
        for name, variable in result.data_vars.items()
        if not name.endswith(("_drift", "_low", "_high")) and name != "model_time"
    }


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array, "<f8")).hexdigest()[:16]


def single_runs(order):
    starts = tmr.starts(side=6, initial="binomial", samples=50, seed=7)
    keys = {"rule": "toom", "update": order, "seed": 7} | NOISE
    runs = tmr.classify(starts, max_steps=99, repeats=3, **keys)
    history = tmr.trajectory(starts[0], steps=20, **keys)
    return {"time": digest(runs.time), "outcome": digest(runs.outcome), "history": digest(history)}


def search(**keys):
    keys |= {"initial": "binomial", "budget": 20_000, "samples": 200, "keep": 3, "seed": 7}
    found = tmr.search(**keys)
    return {"hex": found.hex.values.tolist(), "correct": found.correct.values.tolist()}


def all_numbers():
    numbers = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for name, keys in JUDGED.items():
            numbers[f"judged: {name}"] = simulated({"max_steps": 300} | keys)
        for name, keys in OBSERVED.items():
            numbers[f"observed: {name}"] = simulated(keys)
    for order in ORDERS:
        numbers[f"single runs: {order}"] = single_runs(order)
    numbers["search: plain"] = search(radius=2, n=21, max_steps=40)
    numbers["search: noisy"] = search(radius=1, n=9, max_steps=9, noise=0.05, readout="majority")
    numbers["search: random"] = search(radius=1, n=9, max_steps=20, update="random")
    return numbers


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in all_numbers().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
