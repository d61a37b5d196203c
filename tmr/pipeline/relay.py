"""The command of every job: hand the job to a warm worker if `tmr run` has any, or else become it.

This is run as a script, and imports next to nothing, so that it starts in milliseconds.
"""

import _signal  # type: ignore[import-not-found, unused-ignore]
import _socket
import os
import sys

WORKERS = "TMR_WORKERS"  # the variable that names the folder of their sockets


def queue_of(job: str) -> str:
    """Simulating needs other libraries than the rest, and so has a worker of its own."""
    return "simulate" if job == "simulate" else "report"


def _hand_over(folder: str, arguments: list[str]) -> int:
    """The worker answers with the job's exit status."""
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.connect(f"{folder}/{queue_of(arguments[0])}")
        connection.sendall(os.fsencode("\0".join(arguments)))
        connection.shutdown(_socket.SHUT_WR)
        return connection.recv(1)[0]
    except (OSError, IndexError):
        return 1


def expose_checkout() -> None:
    """To the processes that this one starts. A checkout need not be installed."""
    here = os.path.dirname(os.path.realpath(__file__))  # noqa: PTH120
    if not os.path.isdir(f"{here}/workflow"):  # noqa: PTH112
        folders = [os.path.normpath(f"{here}/../.."), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))


def _become(arguments: list[str]) -> None:
    expose_checkout()
    _signal.signal(_signal.SIGINT, _signal.SIG_DFL)
    os.execv(sys.executable, [sys.executable, "-P", "-m", "tmr.pipeline.jobs", *arguments])


if __name__ == "__main__":
    if WORKERS in os.environ:
        sys.exit(_hand_over(os.environ[WORKERS], sys.argv[1:]))
    _become(sys.argv[1:])
