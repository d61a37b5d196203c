"""The arrays from which a paused batch can go on, to the same bits as if it had never paused.

A kernel names these arrays with `keep`, and pauses when `batch_record.must_pause` says so. It knows
nothing else of checkpoints.
"""

import json
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

DEFAULT_CHECKPOINT_SECONDS = 300.0


class UnfitState(Exception):
    """A saved state is not one of the batch that is being run."""


class SavedArray(NamedTuple):
    """A copy of an array."""

    layout: str  # its type and its shape
    data: bytes | memoryview

    @classmethod
    def of(cls, array: NDArray[Any]) -> "SavedArray":
        if array.dtype == object:  # Python's integers, of any size
            return cls(_layout_of(array), json.dumps(array.tolist()).encode())
        return cls(_layout_of(array), array.tobytes())

    def copy_to(self, array: NDArray[Any]) -> None:
        if array.dtype == object:
            array[...] = np.array(json.loads(bytes(self.data)), object)
        else:
            array[...] = np.frombuffer(self.data, array.dtype).reshape(array.shape)


def _layout_of(array: NDArray[Any]) -> str:
    fields = array.dtype.names or (array.dtype.str,)
    return f"{' '.join(fields)} in {array.itemsize} bytes, {array.shape}"


class BatchState:
    """The arrays of one batch that is being run, and the saved ones from which it goes on."""

    def __init__(self, saved: Mapping[str, SavedArray] | None = None) -> None:
        self._is_resumed = saved is not None
        self._saved = dict(saved or {})
        self._arrays: dict[str, NDArray[Any]] = {}

    def add(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take these arrays into the state, and fill those that are new with their saved values."""
        if self._is_resumed:
            for name in arrays.keys() - self._arrays.keys():
                self._restore(name, arrays[name])
        self._arrays.update(arrays)

    def check_all_are_restored(self) -> None:
        """Raise `UnfitState` if a saved array was not asked for. Another kernel has saved it."""
        if self._saved:
            raise UnfitState(f"it holds the array `{min(self._saved)}`, which the kernel lacks")

    def saved(self) -> dict[str, SavedArray]:
        """Return a copy of the arrays as they are now."""
        return {name: SavedArray.of(array) for name, array in self._arrays.items()}

    def _restore(self, name: str, array: NDArray[Any]) -> None:
        saved = self._saved.pop(name, None)
        if saved is None or saved.layout != _layout_of(array):
            raise UnfitState(f"it does not hold the array `{name}` as the kernel needs it")
        saved.copy_to(array)


class _ThisThread(threading.local):
    state: BatchState | None = None


_this_thread = _ThisThread()


@contextmanager
def kept_in(state: BatchState) -> Iterator[None]:
    """Make `keep` add to this state, for the length of the `with` block."""
    _this_thread.state = state
    try:
        yield
    finally:
        _this_thread.state = None


def keep(**arrays: NDArray[Any]) -> None:
    """Name arrays whose contents must outlast a pause. In a resumed batch, this restores them.

    Call it once they have their first values, and before the kernel runs. An array takes the place
    of an earlier one of its name. None of them may depend on the CPU or hold an address.
    """
    state = _this_thread.state
    if state is not None:
        state.add(arrays)
