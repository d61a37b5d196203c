"""A seed keeps the numbers that release 3.0 gave it, with any vector instructions."""

import json
import os
import subprocess
import sys

import pytest

from tests.helpers import DATA, ROOT
from tests.pinned_numbers import all_numbers

RELEASED = json.loads((DATA / "pinned-numbers.json").read_text())


def assert_released(numbers):
    """A sweep may have gained variables since."""
    for name, variables in RELEASED.items():
        found = {variable: numbers[name][variable] for variable in variables}
        assert found == variables, name


def test_this_cpu_gives_the_released_numbers():
    assert_released(all_numbers())


@pytest.mark.processes
@pytest.mark.xdist_group("generic")
def test_a_cpu_without_wide_vectors_gives_the_released_numbers():
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    command = [sys.executable, "-m", "tests.pinned_numbers"]
    printed = subprocess.check_output(command, cwd=ROOT, env=generic, text=True)
    assert_released(json.loads(printed))
