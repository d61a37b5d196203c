"""The largest inputs that tmr takes. Input past a limit is refused before anything is allocated."""

# Lattices and rules
CELLS = 10_000_001  # of a lattice: ten million, or the odd size next to it
ROWS = 10**6  # of a lattice. The kernels pad each to some hundred bytes.
EDGES = 10**8  # of a graph, whose nodes are its cells
NEIGHBOURS = 13  # that a table reads
REACH = 10**9  # the offset of a neighbour along one axis, in cells
PARAMETERS = 8  # of a rule
SEQUENCE_RULES = 32  # that take turns in a sequence

# Sweeps
STEPS = 10**12  # of a run
SAMPLES = 10**12  # the runs of a point
REALIZATIONS = 10**6  # of a point. For the limits below, each counts as a point.
SEED = 2**63 - 1
GRID_POINTS = 10**7  # of a sweep
HISTOGRAM_BINS = 100_000
VALUES_OF_DISTRIBUTIONS = 10**8  # a sweep's points × its bins, or × its quantiles
QUANTILES = 1000
OBSERVED_VALUES = 2 * 10**6  # an observed sweep's points × the values that a variable has at each
STARTS_FILE_BYTES = 2**29
EDGES_FILE_BYTES = 2**33  # also once it is unpacked

# The arrays that functions return
TRAJECTORY_CELLS = 10**8  # cells × times, of `tmr.trajectory`
CELLS_OF_STARTS = 2 * 10**9  # cells × starts, of `tmr.starts`
SINGLE_RUNS = 2 * 10**8  # the runs whose outcomes `tmr.classify` returns one by one

# Searches
BUDGET = 10**13  # the runs that a search may spend
WINNERS = 1000  # the rules that a search keeps, or begins with
POPULATIONS = 10_000  # the number of populations that explore at once

# Configs
CONFIG_BYTES = 4 * 2**20
CONFIG_DEPTH = 20  # of nested lists and mappings
CONFIG_VALUES = 500_000
SWEEPS = 500  # of a study
SHARDS = 100_000  # the parts into which a study is divided, as for a job array
EXPRESSION_LENGTH = 200  # the characters of a piece of arithmetic
