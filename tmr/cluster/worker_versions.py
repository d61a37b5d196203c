"""Let tasks run only on workers that have the same Python and the same tmr.

No code travels to a worker: a function sent by value is bytecode, which crashes another version of
Python. A task is `pickle.loads` of bytes that name `perform_checked`, so a scheduler needs no tmr.
"""

import pickle
import sys
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any

from distributed import Client, get_worker

from tmr.errors import RunError
from tmr.versions import SAMPLER_VERSION, TMR_VERSION

VERSIONS = {
    "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
    "sampler version": SAMPLER_VERSION,
    "tmr": TMR_VERSION,
}
_MOST_NAMED = 5


class _Call:
    """Unpickling it makes the call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = (function, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def checked_call(payload: bytes, topic: str) -> bytes:
    """The bytes that perform a pickled task when a worker gives them to `pickle.loads`."""
    return pickle.dumps(_Call(perform_checked, VERSIONS, payload, topic))


def perform_checked(wanted: Mapping[str, object], payload: bytes, topic: str) -> bytes | str:
    """Runs on a worker, which may have joined late. Returns the pickled reply, or a refusal."""
    worker = get_worker()
    name = f"the worker {worker.name} at {worker.address}"
    if difference := _difference(VERSIONS, wanted):
        return f"{name} {difference}"
    try:
        from tmr.cluster.on_worker import perform_watched

        task = pickle.loads(payload)
    except Exception as error:
        return f"{name} cannot read the task: {error!r}. Install the same tmr"
    try:
        return pickle.dumps(perform_watched(task, worker, topic))
    except (ImportError, OSError) as error:
        return f"{name} cannot run the task: {error!r}"
    except MemoryError as error:
        return f"{name} ran out of memory: {error!r}. Give it more memory, or fewer threads"


def refuse_other_pythons(client: Client) -> None:
    workers = client.get_versions()["workers"]  # type: ignore[index]
    differences = {}
    for address, versions in workers.items():
        python = ".".join(versions["host"]["python"].split(".")[:2])
        differences[address] = _difference({"Python": python}, VERSIONS)
    _refuse(client, differences)


def refuse_other_installations(client: Client) -> None:
    """Name the workers on which `perform_checked` cannot even be imported."""
    refuse_other_pythons(client)
    question = {
        "sampler version": _Call(resolve_name, "tmr.versions:SAMPLER_VERSION"),
        "tmr": _Call(resolve_name, "tmr.versions:TMR_VERSION"),
    }
    differences = {}
    for address, its in client.run(pickle.loads, pickle.dumps(question), on_error="return").items():
        if isinstance(its, dict):
            differences[address] = _difference(its, VERSIONS)
        elif isinstance(its, ImportError | AttributeError):
            differences[address] = "has no tmr: install it there"
    _refuse(client, differences)


def _difference(its: Mapping[str, object], wanted: Mapping[str, object]) -> str:
    for what, version in its.items():
        if version != wanted.get(what):
            advice = "start it with the same Python" if what == "Python" else "install the same tmr"
            return f"has {what} {version}, not {wanted.get(what)}: {advice}"
    return ""


def _refuse(client: Client, differences: Mapping[str, str]) -> None:
    if not (unfit := [address for address, difference in differences.items() if difference]):
        return
    workers = client.scheduler_info(n_workers=-1)["workers"]
    lines = [
        f"the worker {workers.get(address, {}).get('name', '')} at {address} {differences[address]}"
        for address in unfit[:_MOST_NAMED]
    ]
    if len(unfit) > _MOST_NAMED:
        lines.append(f"and {len(unfit) - _MOST_NAMED} more workers differ")
    raise RunError("\n".join(lines))
