"""The sums of the bonds, for graphs whose number of edges differs between realizations.

There, `kink_density` is the ratio of all kinks to all the bonds that the runs really had. No other
point stores these sums, since its lattice tells its bonds.
"""

import numpy as np

from tmr.automaton.graphs.graph import Graph
from tmr.automaton.lattices import Lattice
from tmr.storage.sums import Sums

# The sum over the runs of each run's number of bonds, and of the products that the ratio's error
# needs. A window counts the bonds once, and not at each of its times.
BOND_SUMS = ("bonds", "kinks*bonds", "bonds*bonds")


def has_random_bond_count(lattice: Lattice) -> bool:
    return isinstance(lattice, Graph) and lattice.graph.has_random_edge_count(lattice)


def bond_sums(sums: Sums, bond_count: int, runs: int) -> Sums:
    """Return the `BOND_SUMS` that go with the sums of some runs on one graph."""
    kinks = sums["kinks"].astype(object)  # Python's integers cannot overflow
    bonds = np.full(kinks.shape, runs * bond_count, object)
    return {"bonds": bonds, "kinks*bonds": kinks * bond_count, "bonds*bonds": bonds * bond_count}
