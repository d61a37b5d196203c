"""The stated limits. Input past one is refused before anything is allocated."""

CELLS = 10_000_001
ROWS = 10**6  # of a lattice. The kernels pad each to some hundred bytes.
STEPS = 10**12
SAMPLES = 10**12
SEED = 2**63 - 1
GRID_POINTS = 10**7
PARAMETERS = 8
HISTOGRAM_BINS = 100_000
HISTOGRAM_CELLS = 10**8
QUANTILES = 1000
OBSERVED_VALUES = 2 * 10**6  # points × the times of `at`; with `over`, points
STARTS_FILE_BYTES = 2**29
NEIGHBOURS = 13
REACH = 10**9
TRAJECTORY_CELLS = 10**8
DRAWN_CELLS = 2 * 10**9
SINGLE_RUNS = 2 * 10**8
BUDGET = 10**13
WINNERS = 1000
POPULATIONS = 10_000

CONFIG_BYTES = 4 * 2**20
CONFIG_DEPTH = 20
CONFIG_VALUES = 500_000
SWEEPS = 500
SHARDS = 100_000
EXPRESSION_LENGTH = 200
