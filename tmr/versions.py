"""The versions that ledgers, stores and checkpoints record."""

TMR_VERSION = "3.5.0"

# The layout of the ledger and the stores. Raising it needs a tested migration (docs/formats.md).
FORMAT_VERSION = 3

# The random streams. Raise it with any change that alters what a batch returns.
SAMPLER_VERSION = 2

# The arrays that the kernels keep in a checkpoint. Raise it with any change to their meaning.
CHECKPOINT_VERSION = 1
