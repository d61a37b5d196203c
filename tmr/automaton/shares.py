"""How many cells a share of the lattice is, in spite of the rounding of floats.

This is apart from `lattices`, so that numbers can be parsed without loading numpy.
"""

# Hundreds of roundings of numbers up to 1, as in a running sum of 1/n, stay inside this.
ROUNDING = 2**-44


def cells_of(share: float, n: int) -> int:
    """Return ⌊share · n⌋, where a float that is ℓ/n but for rounding means ℓ/n.

    >>> cells_of(11 / 21, 21), cells_of(0.29, 100), cells_of(1 - 148 / 149, 149), cells_of(0.5, 21)
    (11, 29, 1, 10)
    """
    return int((share + ROUNDING) * n)


def whole_cells(share: float, n: int) -> int | None:
    """Return the ℓ in 1..n − 1 for which the share is ℓ/n but for rounding, if there is one.

    >>> whole_cells(1 / 3, 9), whole_cells(0.5, 9), whole_cells(0.333, 9)
    (3, None, None)
    """
    cells = cells_of(share, n)
    is_whole = abs(cells - share * n) <= ROUNDING * n
    return cells if is_whole and 0 < cells < n else None
