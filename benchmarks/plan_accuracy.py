"""`tmr plan`'s core time, over the CPU time that the sweep then takes. It must lie in 1/3..3.

Run it as `python -m benchmarks.plan_accuracy [WORD]`. A word picks the cases whose name has it.
"""

import sys
from time import process_time
from typing import Any

import numpy as np

import tmr
from benchmarks.common import print_machine, print_table
from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.plan import TIMING_SECONDS, plan

_RNG = np.random.default_rng(0)
_DENSE = {"table": [0, *_RNG.random(126).tolist(), 1]}
_RANDOM = [{"bits": "0" + "".join(_RNG.choice(["0", "1"], 126)) + "1"} for _ in range(500)]
_USUAL = {"initial": "binomial", "n": 149, "max_steps": 320}
_LONG = _USUAL | {"max_steps": 10**9}
_MEMORY = {"ell": 0, "readout": "memory", "max_steps": 1000}
_DIFFUSION = {"rule": "diffusion", "sigma": 0.001, "levels": 2**24}
_ETAS = {"start": 0.05, "stop": 0.95, "step": 0.05}

CASES: dict[str, tuple[dict[str, Any], float]] = {
    "traffic, blocks": ({"eta": _ETAS, "ell": range(1, 50), "n": 101, "max_steps": 900}, 2e3),
    "traffic, blocks that diffuse": ({"eta": 0.6, "ell": 99, "n": 10001, "max_steps": 1e9}, 1000),
    "traffic, n = 149": (_USUAL | {"eta": 0.1}, 3e5),
    "traffic, n = 10⁶": (_LONG | {"eta": 0.1, "n": 1_000_001}, 100),
    "traffic, walls that diffuse": (_LONG | {"eta": 0.6, "n": 10_001}, 20),
    "traffic, precision": (_USUAL | {"eta": 0.1, "precision": {"quality": 0.0015}}, 1e9),
    "gkl": (_USUAL | {"rule": "gkl"}, 1e6),
    "gkl, n = 10⁴": (_LONG | {"rule": "gkl", "n": 10_001}, 1000),
    "500 random tables": (_USUAL | {"rule": _RANDOM}, 4000),
    "fuks": (_LONG | {"rule": "fuks", "p": 0.25}, 2e4),
    "dense stochastic table": (_USUAL | {"rule": _DENSE}, 5e4),
    "two-stage": (_USUAL | {"rule": "two-stage"}, 1e6),
    "gkl, noise and α": (_MEMORY | {"rule": "gkl", "n": 149, "noise": 0.01, "alpha": 0.7}, 5e4),
    "gkl, sequential": (_USUAL | {"rule": "gkl", "update": "sequential"}, 1e4),
    "toom, memory": (_MEMORY | {"rule": "toom", "side": 16, "noise": 0.08, "max_steps": 1e9}, 500),
    "toom, side 512": (_MEMORY | {"rule": "toom", "side": 512, "noise": 0.05}, 60),
    "toom, random": (
        _MEMORY | {"rule": "toom", "side": 32, "noise": 0.05, "update": "random"},
        300,
    ),
    "toom, side 1024, observed": (
        {"rule": "toom", "ell": 0, "side": 1024, "noise": 0.05, "observe": {"at": [10**4]}},
        9,
    ),
    "diffusion": (_USUAL | _DIFFUSION | {"max_steps": 20_000}, 4000),
}


def compare(keys: dict[str, Any]) -> list[str]:
    sweep = Sweep.parse(keys)
    by_formula = plan(Ledger(), sweep, 0).seconds
    planned = plan(Ledger(), sweep, 0, TIMING_SECONDS).seconds
    began = process_time()
    tmr.simulate(**keys)
    spent = process_time() - began
    verdict = "yes" if 1 / 3 <= planned / spent <= 3 else "NO"
    return [f"{spent:.2f} s", f"{planned / spent:.2f}", verdict, f"{by_formula / spent:.2f}"]


def main(word: str = "") -> None:
    print_machine()
    tmr.simulate(eta=0.1, ell=1, n=9, max_steps=9, samples=1)
    rows = [
        [name, *compare(keys | {"samples": samples, "exact": False})]
        for name, (keys, samples) in CASES.items()
        if word in name
    ]
    header = ["case", "CPU time", "tmr plan over it", "within 3", "the formula alone"]
    print_table("Planned over spent core time.", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
