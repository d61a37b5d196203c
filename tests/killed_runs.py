"""Runs that are killed at checkpoints, whose moments are counted and not timed.

`python -m tests.killed_runs FOLDER` writes a checkpoint of each kind of kernel. That is how
tests/data/checkpoints-1 was made. Never write that folder again: users have such files.
"""

import itertools
import json
import sys
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

from tests.pinned_numbers import JUDGED, NOISE, OBSERVED, TOOM, simulated
from tmr import task_control
from tmr.storage.checkpoints import Checkpoints

PINNED = {f"judged: {name}": {"max_steps": 300} | keys for name, keys in JUDGED.items()}
PINNED |= {f"observed: {name}": keys for name, keys in OBSERVED.items()}
# Release 3.0 has no numbers for these, which run on the general kernel.
SHARED = TOOM | NOISE | {"update": "random-shared", "realizations": 2, "samples": 100}
PINNED["judged: shared"] = SHARED | {"max_steps": 300, "readout": "majority"}
PINNED["observed: shared"] = SHARED | {"observe": {"over": range(5, 60, 2)}}
# One of each kernel, and of each way to add up observed runs.
KINDS = [
    "judged: blocks of any length",
    "judged: packed",
    "judged: walls",
    "judged: walls of a block",
    "judged: stochastic",
    "judged: synchronous, within",
    "judged: random, memory",
    "judged: procedures",
    "judged: diffusion",
    "judged: precision",
    "observed: synchronous, at",
    "observed: synchronous, over",
    "observed: random, at",
    "observed: sequential, over",
    "judged: shared",
    "observed: shared",
]


class Killed(BaseException):
    """Unlike Ctrl-C, it leaves no time for a final save."""


@contextmanager
def pausing_after(askings):
    """Each batch pauses when its kernel has asked so often. Once they run out, none does."""
    askings = iter(askings)

    def allow_pause(control, seconds, step_limit, allow=task_control.TaskControl.allow_pause):
        allow(control, seconds, step_limit)
        control.words[task_control.PAUSE] = next(askings, 0)

    with patch.object(task_control.TaskControl, "allow_pause", allow_pause):
        yield


@contextmanager
def killed_at_a_checkpoint(is_written=True):
    def save(checkpoints, checkpoint, save=Checkpoints.save):
        if is_written:
            save(checkpoints, checkpoint)
        raise Killed

    with patch.object(Checkpoints, "save", save):
        yield


def quietly_simulated(keys, results):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return simulated(keys | {"results": results})


def leave_a_checkpoint(keys, results, askings=9):
    with pausing_after(itertools.repeat(askings)), killed_at_a_checkpoint(), suppress(Killed):
        quietly_simulated(keys, results)


def checkpoint_files(results):
    return sorted(Path(results, "checkpoints").glob("*"))


def resumed_numbers(results):
    """The numbers of each kind, and how many batches went on from the folder's checkpoints."""
    with patch.object(Checkpoints, "read", autospec=True, side_effect=Checkpoints.read) as read:
        numbers = {name: quietly_simulated(PINNED[name], results) for name in KINDS}
    return {"numbers": numbers, "resumed": read.call_count}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    if checkpoint_files(folder):
        print(json.dumps(resumed_numbers(folder)))
    else:
        for kind in KINDS:
            leave_a_checkpoint(PINNED[kind], folder)
