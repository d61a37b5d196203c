"""The one place that sets numba's options and its cache."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from platformdirs import user_cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's type stubs lack the settings that are used here.
_njit: Any = numba.njit
_config: Any = numba.config
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    dispatcher = _njit(**_OPTIONS)(function)
    theirs = _config.CACHE_DIR
    # numba reads the folder here and only here, so the user's own numba code is unaffected.
    _config.CACHE_DIR = str(_cache_folder())
    try:
        with suppress(RuntimeError):  # no writable folder: compile in every process
            dispatcher._cache = _OptionalCache(function)
    finally:
        _config.CACHE_DIR = theirs
    return dispatcher


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def outlined(function: Function) -> Function:
    """Compile a helper that is too large, or too seldom called, to belong in a hot loop."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


@cache
def target() -> tuple[str, str, str]:
    """The triple, name and features of the CPU that numba compiles for."""
    return cpu_target.target_context.codegen().magic_tuple()


@cache
def _cache_folder() -> Path:
    """numba misses a change in a callee's file, and unlike nodes may share a home folder."""
    digest = hashlib.sha256(repr((target(), numba.__version__)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("tmr")
    return Path(root) / f"kernels-{digest.hexdigest()[:16]}"


class _OptionalCache(FunctionCache):
    """A full disk or a damaged cache file costs a compilation, and no more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
