"""All that tmr uses of numba without a promise from its makers.

Each part is looked for before it is used. Where it has gone, numba's public behaviour takes its
place, and the numbers stay the same.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba


def without_reference_counts() -> dict[str, bool]:
    """Return the option of `njit` that turns reference counting off.

    If numba has no such option, the result is empty, and the kernels are slower.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    if hasattr(CPUTargetOptions, "_nrt"):
        return {"_nrt": False}
    return {}


def setting(name: str, default: int | str | None) -> Any:
    """Return one of numba's settings, or else the documented environment variable behind it."""
    with suppress(AttributeError):
        return getattr(numba.config, name)
    text = os.environ.get(f"NUMBA_{name}")
    if text is None:
        return default
    return int(text) if isinstance(default, int) else text


@contextmanager
def cache_in(folder: str) -> Iterator[None]:
    """Have the functions that are decorated meanwhile cached in `folder`, not beside the source.

    numba reads its folder only as it decorates, so the user's own numba code is unaffected.
    """
    config: Any = getattr(numba, "config", None)
    if not hasattr(config, "CACHE_DIR"):
        yield
        return
    previous_folder = config.CACHE_DIR
    config.CACHE_DIR = folder
    try:
        yield
    finally:
        config.CACHE_DIR = previous_folder


def forgive_cache_errors(dispatcher: Any) -> None:
    """Let a full disk or a damaged cache file cost a compilation. numba would raise an error."""
    with suppress(AttributeError):
        dispatcher._cache = _ForgivingCache(dispatcher._cache)


class _ForgivingCache:
    """A wrapper of numba's own cache that ignores its failures to load and to save."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the cached machine code, or None to have numba compile it."""
        with suppress(Exception):
            return self._cache.load_overload(*arguments, **keywords)
        # The cache is damaged. Once it is emptied, the new code can be saved there.
        with suppress(OSError, AttributeError):
            self._cache.flush()
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*arguments, **keywords)
