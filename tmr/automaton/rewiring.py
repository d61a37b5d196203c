"""Replace some of a lattice's inputs by cells that are drawn at random."""

import hashlib

import numpy as np
from numpy.typing import NDArray


def rewired(inputs: NDArray[np.int32], chance: float, stream_name: str) -> NDArray[np.int32]:
    """Return the inputs of n cells, with each replaced by any of the n cells with this chance.

    The random bits are a hash of the name, so no library's version can change them.
    """
    n = len(inputs)
    random_bytes = hashlib.shake_256(stream_name.encode()).digest(16 * n)
    deciding, choosing = np.frombuffer(random_bytes, "<u8").reshape(2, n)
    is_replaced = (deciding >> np.uint64(11)) < chance * 2**53
    drawn_cells = choosing % np.uint64(n)  # with 64 bits, its bias is below 10⁻¹²
    return np.where(is_replaced, drawn_cells.astype(np.int32), inputs)
