"""Start a helper process that learns of this one's end when its input closes."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any


def start_module(
    module: str, arguments: Sequence[str], environment: Mapping[str, str] = {}, **streams: Any
) -> subprocess.Popen[bytes]:
    """Run a Python module as a process, with a pipe as its input and these further variables.

    It imports what this process would, and a Ctrl-C in the terminal does not reach it. `streams`
    are the arguments `stdout` and `stderr` of `Popen`.
    """
    variables = {**os.environ, **environment, "PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],  # -P: not from the working folder
        stdin=subprocess.PIPE,
        bufsize=0,
        env=variables,
        start_new_session=True,
        **streams,
    )
