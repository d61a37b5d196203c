"""Hold a real `tmr run` in the middle of its work, so that it cannot finish before a test acts."""

import os
from pathlib import Path

from tests.helpers import wait_until

# Python runs this as it starts. It changes only the process that does the jobs.
_SITECUSTOMIZE = """
import pathlib, sys, time

if "tmr.pipeline.job_processes" in sys.orig_argv:
    from tmr.storage.ledger import Ledger

    here = pathlib.Path(__file__).parent
    put = Ledger.put
    kinds = []

    def put_and_pause(ledger, entries):
        put(ledger, entries)
        kinds.extend(entry.kind for entry in entries)
        if kinds.count({kind!r}) >= {count}:
            (here / "reached").touch()
            while not (here / "released").exists():
                time.sleep(0.05)

    Ledger.put = put_and_pause
"""


class Pause:
    """A run with `environment` waits once it has written `count` ledger entries of this kind."""

    def __init__(self, folder, kind, count=1):
        self._folder = Path(folder)
        self._folder.mkdir()
        (self._folder / "sitecustomize.py").write_text(
            _SITECUSTOMIZE.format(kind=kind, count=count)
        )
        self.environment = os.environ | {"PYTHONPATH": str(self._folder)}

    def wait(self):
        wait_until((self._folder / "reached").exists)

    def release(self):
        (self._folder / "released").touch()
