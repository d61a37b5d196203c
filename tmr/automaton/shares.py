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
