"""The one place that sets numba's options and its cache."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import event
from platformdirs import user_cache_dir

from tmr import task_control
from tmr.errors import RunError
from tmr.kernels.numba_internals import (
    cache_in,
    forgive_cache_errors,
    setting,
    without_reference_counts,
)
from tmr.notes import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's type stubs lack the options that are used here.
_njit: Any = numba.njit
# Kernels allocate nothing, so they need no reference counts, and a record of arrays is free.
_OPTIONS = {"nogil": True, "error_model": "numpy"} | without_reference_counts()
_PACKAGE = Path(__file__).parents[1]
_kernels: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    if setting("DISABLE_JIT", 0):
        return cast(Function, _refuse_to_run)
    # numba misses a change in a callee's file, and unlike nodes may share a home folder. It names
    # its files after the function, so a digest in that name holds in whichever folder it uses.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        with cache_in(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("tmr")):
            dispatcher = _njit(cache=True, **_OPTIONS)(function)
        forgive_cache_errors(dispatcher)
    except RuntimeError:  # no writable folder: compile in every process
        dispatcher = _njit(**_OPTIONS)(function)
    _kernels.append(dispatcher)
    return dispatcher


def _refuse_to_run(*arguments: Any) -> NoReturn:
    raise RunError(
        "NUMBA_DISABLE_JIT is set, but tmr's kernels are machine code and cannot run as plain "
        "Python: unset that variable, or set it to 0"
    )


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    return _njit(forceinline=True, **_OPTIONS)(function)


def spliced(function: Function) -> Function:
    """Paste a helper into its callers before anything is compiled.

    numba compiles an `inlined` helper on its own as well, with all that it calls. That is slow for
    one that calls large helpers.
    """
    return _njit(inline="always", forceinline=True, **_OPTIONS)(function)


def outlined(function: Function) -> Function:
    """Compile a helper that is too large, or too seldom called, to belong in a hot loop."""
    return _njit(**_OPTIONS)(function)


@cache
def target() -> tuple[str, str, str]:
    """The triple, name and features of the CPU that numba compiles for, by its settings."""
    name = setting("CPU_NAME", None)
    features = setting("CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on this platform
            features = ""
        if not setting("ENABLE_AVX", 1):
            features = features.replace("+avx", "-avx")
    name = binding.get_host_cpu_name() if name is None else name
    return binding.get_process_triple(), name, features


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


class _CompileListener(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in _kernels:
            task_control.current().note_compiling(True)
            announce_compiling()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] in _kernels:
            task_control.current().note_compiling(False)


event.register("numba:compile", _CompileListener())
