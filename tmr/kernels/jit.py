"""The decorators that compile kernels and their helpers, and the cache of their machine code.

A `kernel` is called from Python. Its helpers are `inlined`, `spliced` or `outlined`. No other
module sets numba's options.
"""

import hashlib
import os
import re
from collections import deque
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import event
from numba.extending import overload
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
_OPTIONS: Any = {"nogil": True, "error_model": "numpy"} | without_reference_counts()
_PACKAGE = Path(__file__).parents[1]
# The module and the names of an import from tmr. Names in parentheses may span lines.
_IMPORT = re.compile(r"^from (tmr[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_LOWERCASE_NAME = re.compile(r"\b[a-z]\w*")

_kernels: list[Any] = []  # the dispatcher that numba made for each kernel


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    if setting("DISABLE_JIT", 0):
        return cast(Function, _refuse_to_run)
    # numba misses a change in a callee's file, and unlike nodes may share a home folder. It names
    # its files after the function, so a digest in that name holds in whichever folder it uses.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        cache_folder = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("tmr")
        with cache_in(cache_folder):
            dispatcher = _njit(cache=True, **_OPTIONS)(function)
        forgive_cache_errors(dispatcher)
    except RuntimeError:  # no writable folder: compile in every process
        dispatcher = _njit(**_OPTIONS)(function)
    _kernels.append(dispatcher)
    return dispatcher


def _refuse_to_run(*arguments: Any) -> NoReturn:
    """Stand in for a kernel while numba is turned off."""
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


def chosen_by_record(helpers: Mapping[type, Callable[..., None]]) -> Callable[..., None]:
    """Return a helper that calls the one of `helpers` that is for the type of its third argument.

    Each takes five arguments. The choice is made in compiling, so a kernel is compiled for each
    type of record that it meets, with only the code for that type.
    """

    def call(batch: Any, lanes: Any, record: Any, stage: Any, time: Any) -> None:
        helpers[type(record)](batch, lanes, record, stage, time)

    @overload(call, inline="always", jit_options=_OPTIONS, strict=False)
    def choose(batch: Any, lanes: Any, record: Any, stage: Any, time: Any) -> Any:
        helper = helpers[record.instance_class]
        return lambda batch, lanes, record, stage, time: helper(batch, lanes, record, stage, time)

    return call


class Target(NamedTuple):
    """A CPU, as LLVM describes it."""

    triple: str
    name: str
    features: str  # such as "+avx2,-avx512f"


@cache
def target() -> Target:
    """Return the CPU that numba compiles for: this machine's, unless numba's settings differ."""
    name = setting("CPU_NAME", None)
    default_features = "" if name == "generic" else None
    features = setting("CPU_FEATURES", default_features)
    if features is None:
        features = _host_features()
    if name is None:
        name = binding.get_host_cpu_name()
    return Target(binding.get_process_triple(), name, features)


def _host_features() -> str:
    """Return the features of this machine's CPU, less those that numba is told not to use."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on this platform
        return ""
    if not setting("ENABLE_AVX", 1):
        return features.replace("+avx", "-avx")
    return features


def _digest(module: str) -> str:
    """Return a hash of all that the machine code of a module's kernels can depend on.

    That is the CPU, numba's version, and the source of the module and of all in tmr that it
    imports, directly or not.
    """
    digest = hashlib.sha256(repr((target(), numba.__version__)).encode())
    seen = {module}
    waiting = deque([module])
    while waiting:
        current = waiting.popleft()
        digest.update(_source_of(current))
        for imported in _imports_of(current):
            if imported not in seen:
                seen.add(imported)
                waiting.append(imported)
    return digest.hexdigest()[:16]


def _path_of(module: str) -> Path:
    """Return the folder of a package of tmr, or the file of a module without its suffix."""
    return _PACKAGE.joinpath(*module.split(".")[1:])


@cache
def _source_of(module: str) -> bytes:
    """Return the source of a module of tmr, or nothing if there is no such module."""
    path = _path_of(module)
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return file.read_bytes() if file.exists() else b""


@cache
def _imports_of(module: str) -> list[str]:
    """Return the modules of tmr that a module's top-level `from … import …` lines may load."""
    imports = []
    for origin, names in _IMPORT.findall(_source_of(module).decode()):
        imports.append(origin)
        if _path_of(origin).is_dir():
            # A name that is imported from a package may itself be a module.
            imports.extend(f"{origin}.{name}" for name in _LOWERCASE_NAME.findall(names))
    return imports


class _CompileListener(event.Listener):
    """Tells the user, and whoever waits for the task, that a kernel is being compiled."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in _kernels:
            task_control.current().note_compiling(True)
            announce_compiling()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] in _kernels:
            task_control.current().note_compiling(False)


event.register("numba:compile", _CompileListener())
