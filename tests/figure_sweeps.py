"""The sweeps that the tests of figures draw."""

from tmr.config.figure_kinds import KINDS

BLOCKS = {"eta": [0.01, 0.1, 0.2, 0.4], "ell": [2, 5, 10], "n": 31, "max_steps": 300}
OF_JUDGED_RUNS = sorted(set(KINDS) - {"memory", "time-series"})
TOOM = {"rule": "toom", "ell": 0, "side": 3, "readout": "memory", "max_steps": 40}
