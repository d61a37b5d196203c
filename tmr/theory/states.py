"""The states of a chain over all configurations. Cell x is bit x of a configuration's code."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tmr.automaton.lattices import Lattice
from tmr.theory.chain import Integers


class States(NamedTuple):
    """A division of all configurations into sets, each of which is one state of a chain."""

    codes: Integers  # for each state, the code of one of its configurations
    of_code: Integers  # for each configuration's code, the index of its state
    counts: Integers  # the number of configurations in each state


def every_configuration(lattice: Lattice) -> States:
    """Return a state for each configuration."""
    codes = np.arange(2**lattice.n)
    return States(codes=codes, of_code=codes, counts=np.ones_like(codes))


@lru_cache(maxsize=2)
def up_to_shifts(lattice: Lattice) -> States:
    """Return a state for each set of configurations that are shifts of each other.

    These are enough for a step that treats all cells alike.
    """
    least_shifts = _least_shifts(lattice)
    codes = np.flatnonzero(least_shifts == np.arange(2**lattice.n))
    of_code = np.searchsorted(codes, least_shifts)
    return States(codes=codes, of_code=of_code, counts=np.bincount(of_code))


def _least_shifts(lattice: Lattice) -> Integers:
    """Return for each code the least code among the shifts of its configuration.

    That is the least over the shifts along one axis, of the least over those along earlier axes.
    """
    n = lattice.n
    least = np.arange(2**n)
    stride = 1  # from a cell's number to that of the next cell along the axis
    for length in lattice.shape:
        least_along_earlier_axes = least
        first_cells = _first_cells(n, stride, length)
        first_to_last = (length - 1) * stride
        shifted = np.arange(2**n)
        for _ in range(length - 1):
            wrapping = shifted & first_cells
            shifted = ((shifted ^ wrapping) >> stride) | (wrapping << first_to_last)
            if stride == 1:  # no earlier axis has shifts, which saves the look-up
                least = np.minimum(least, shifted)
            else:
                least = np.minimum(least, least_along_earlier_axes[shifted])
        stride *= length
    return least


def _first_cells(n: int, stride: int, length: int) -> int:
    """Return the code whose ones are the cells at position 0 of an axis."""
    code = 0
    for cell in range(n):
        position = (cell // stride) % length
        if position == 0:
            code |= 1 << cell
    return code
