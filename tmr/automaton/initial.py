"""The five kinds of starting ring."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from tmr.errors import InputError, quote, suggest

Rings = NDArray[np.uint8]


class Initial(StrEnum):
    BLOCK = "block"
    DENSITY = "density"
    UNIFORM_BLOCK = "uniform-block"
    UNIFORM_DENSITY = "uniform-density"
    BINOMIAL = "binomial"

    @property
    def has_ell(self) -> bool:
        return self in (Initial.BLOCK, Initial.DENSITY)

    @property
    def is_block(self) -> bool:
        return self in (Initial.BLOCK, Initial.UNIFORM_BLOCK)


def parse_initial(name: object) -> Initial:
    try:
        return Initial(str(name).strip().lower())
    except ValueError:
        hint = suggest(str(name), map(str, Initial))
        raise InputError(f"unknown initial kind {quote(name)}; {hint}") from None


def draw_rings(initial: Initial, ell: int, n: int, count: int, rng: np.random.Generator) -> Rings:
    """Draw `count` starting rings, one to a row. Only `block` and `density` use `ell`."""
    if initial is Initial.BINOMIAL:
        return rng.integers(0, 2, (count, n), dtype=np.uint8)
    ells = np.full(count, ell) if initial.has_ell else rng.integers(0, n + 1, count)
    blocks = (np.arange(n) < ells[:, None]).astype(np.uint8)
    return blocks if initial.is_block else rng.permuted(blocks, axis=1)


def unpack_rings(codes: NDArray[np.int64], n: int) -> Rings:
    """The rings whose cell x is bit x of each code."""
    return np.stack([(codes >> x & 1).astype(np.uint8) for x in range(n)], axis=-1)
