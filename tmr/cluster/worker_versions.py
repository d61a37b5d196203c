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
_MOST_WORKERS_NAMED = 5  # in an error


class _Call:
    """A call of a function, which is made when this object is unpickled."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function = function
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._function, self._arguments


def checked_call(payload: bytes, topic: str) -> bytes:
    """Return the bytes that perform a pickled task when a worker gives them to `pickle.loads`."""
    return pickle.dumps(_Call(perform_checked, VERSIONS, payload, topic))


def perform_checked(wanted: Mapping[str, object], payload: bytes, topic: str) -> bytes | str:
    """Perform a pickled task on this worker, if the worker has the `wanted` versions.

    Each task checks them, since a worker may have joined late. Returns the pickled reply, or else
    the text of a refusal.
    """
    worker = get_worker()
    name = f"the worker {worker.name} at {worker.address}"
    difference = _difference(VERSIONS, wanted)
    if difference:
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
    """Raise `RunError` if some worker has another version of Python."""
    workers = client.get_versions()["workers"]  # type: ignore[index]
    differences = {}
    for address, versions in workers.items():
        major_and_minor = versions["host"]["python"].split(".")[:2]
        python = ".".join(major_and_minor)
        differences[address] = _difference({"Python": python}, VERSIONS)
    _refuse(client, differences)


def refuse_other_installations(client: Client) -> None:
    """Raise `RunError` if some worker has another Python, another tmr or no tmr.

    This finds the workers on which `perform_checked` cannot even be imported.
    """
    refuse_other_pythons(client)
    # Unpickled on a worker, this is a dict of that worker's versions.
    question = {
        "sampler version": _Call(resolve_name, "tmr.versions:SAMPLER_VERSION"),
        "tmr": _Call(resolve_name, "tmr.versions:TMR_VERSION"),
    }
    answers = client.run(pickle.loads, pickle.dumps(question), on_error="return")
    differences = {}
    for address, answer in answers.items():
        if isinstance(answer, dict):
            differences[address] = _difference(answer, VERSIONS)
        elif isinstance(answer, ImportError | AttributeError):
            differences[address] = "has no tmr: install it there"
    _refuse(client, differences)


def _difference(found: Mapping[str, object], wanted: Mapping[str, object]) -> str:
    """Return the first difference as words that follow a worker's name, or "" if there is none."""
    for what, version in found.items():
        if version != wanted.get(what):
            advice = "start it with the same Python" if what == "Python" else "install the same tmr"
            return f"has {what} {version}, not {wanted.get(what)}: {advice}"
    return ""


def _refuse(client: Client, differences: Mapping[str, str]) -> None:
    """Raise `RunError` if any worker, given by its address, has a difference."""
    unfit = [address for address, difference in differences.items() if difference]
    if not unfit:
        return
    workers = client.scheduler_info(n_workers=-1)["workers"]
    lines = []
    for address in unfit[:_MOST_WORKERS_NAMED]:
        name = workers.get(address, {}).get("name", "")
        lines.append(f"the worker {name} at {address} {differences[address]}")
    if len(unfit) > _MOST_WORKERS_NAMED:
        lines.append(f"and {len(unfit) - _MOST_WORKERS_NAMED} more workers differ")
    raise RunError("\n".join(lines))
