"""The one place that sets numba's options and its cache."""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target
from platformdirs import user_cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's type stubs lack the settings that are used here.
_njit: Any = numba.njit
_config: Any = numba.config
# Kernels allocate nothing, so they need no reference counts, and a record of arrays is free.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_PACKAGE = Path(__file__).parents[1]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    dispatcher = _njit(**_OPTIONS)(function)
    theirs = _config.CACHE_DIR
    # numba reads the folder here and only here, so the user's own numba code is unaffected.
    _config.CACHE_DIR = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("tmr")
    try:
        with suppress(RuntimeError):  # no writable folder: compile in every process
            dispatcher._cache = _OptionalCache(function)
    finally:
        _config.CACHE_DIR = theirs
    return dispatcher


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def spliced(function: Function) -> Function:
    """Paste a helper into its callers before anything is compiled.

    numba compiles an `inlined` helper on its own as well, with all that it calls. That is slow for
    one that calls large helpers.
    """
    return _njit(inline="always", forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def outlined(function: Function) -> Function:
    """Compile a helper that is too large, or too seldom called, to belong in a hot loop."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


@cache
def target() -> tuple[str, str, str]:
    """The triple, name and features of the CPU that numba compiles for."""
    return cpu_target.target_context.codegen().magic_tuple()


@cache
def _source_and_imports(module: str) -> tuple[bytes, list[str]]:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    source = file.read_bytes() if file.exists() else b""
    found = re.findall(r"^from (tmr[\w.]*) import (\([^)]*|.*)", source.decode(), re.MULTILINE)
    # An imported name may itself be a module.
    return source, [
        name
        for home, names in found
        for name in [home, *(f"{home}.{word}" for word in re.findall(r"\b[a-z]\w*", names))]
        if name.count(".") <= home.count(".") or _PACKAGE.joinpath(*home.split(".")[1:]).is_dir()
    ]


def _digest(module: str) -> str:
    """Of all that a kernel's code can depend on: the CPU, numba, and the modules that it uses."""
    digest, modules = hashlib.sha256(repr((target(), numba.__version__)).encode()), [module]
    for name in modules:
        source, imports = _source_and_imports(name)
        digest.update(source)
        modules += [new for new in dict.fromkeys(imports) if new not in modules]
    return digest.hexdigest()[:16]


class _NamedByDigest(CompileResultCacheImpl):
    """numba misses a change in a callee's file, and unlike nodes may share a home folder.

    The digest is in the files' names, so it also holds in a folder that numba falls back to.
    """

    def __init__(self, function: Any) -> None:
        self._digest = _digest(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return super().get_filename_base(f"{fullname}-{self._digest}", abiflags)


class _OptionalCache(FunctionCache):
    """A full disk or a damaged cache file costs a compilation, and no more."""

    _impl_class = _NamedByDigest

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            # numba would first load its whole compiler, which takes half a second. Code that
            # allocates nothing needs none of it.
            return self._load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
