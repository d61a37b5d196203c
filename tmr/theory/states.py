"""The states of a chain over all configurations. Cell x is bit x of a configuration's code."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tmr.automaton.lattices import Lattice
from tmr.theory.chain import Integers


class States(NamedTuple):
    codes: Integers  # one configuration of each state
    of_code: Integers  # the state of each configuration
    counts: Integers  # the configurations in each state


def every_configuration(lattice: Lattice) -> States:
    codes = np.arange(2**lattice.n)
    return States(codes, codes, np.ones_like(codes))


@lru_cache(maxsize=2)
def up_to_shifts(lattice: Lattice) -> States:
    """For a step that treats all places alike."""
    width, n = lattice.width, lattice.n
    first_column = sum(1 << place for place in range(0, n, width))
    shifted = smallest = np.arange(2**n)
    for _ in range(lattice.height):
        for _ in range(width):
            wrapping = shifted & first_column
            shifted = (shifted ^ wrapping) >> 1 | wrapping << (width - 1)
            smallest = np.minimum(smallest, shifted)
        shifted = shifted >> width | (shifted & (1 << width) - 1) << (n - width)
    codes = np.flatnonzero(smallest == np.arange(2**n))
    of_code = np.searchsorted(codes, smallest)
    return States(codes, of_code, np.bincount(of_code))
