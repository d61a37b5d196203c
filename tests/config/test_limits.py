"""Input at the edge of a limit runs in little memory, and a lack of memory is no wrong number."""

import sys

import pytest
from scipy.sparse import linalg

import tmr
from tests.helpers import call

AT_THE_EDGE = """
import resource

import psutil

import tmr
from tmr import limits


def run(offsets, **lattice):
    rule = {"neighbours": offsets, "table": [0, 0.3, 0.2, 0.6, 0.4, 0.7, 0.8, 1]}
    keys = {"initial": "binomial", "max_steps": 1, "samples": 2, "exact": False}
    assert tmr.simulate(rule=rule, **lattice, **keys).samples == 2


run([-1, 0, 1], n=9)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
far = limits.REACH
run([-1, 0, far], n=9)
run([-far, 0, far // 7], n=limits.CELLS)
run([[0, 0], [far, -far], [1, far]], side=5)
run([[0, 0], [1, 0], [3, far // 7]], shape=[10, limits.ROWS])
run([[0, 0, 0], [4, 499, far], [1, -300, 503]], shape=[10, 1000, 1000])
"""


@pytest.mark.processes
@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore the cap")
def test_the_farthest_neighbours_and_the_largest_lattices_fit_in_a_gigabyte(tmp_path):
    call([sys.executable, "-c", AT_THE_EDGE], tmp_path)


def test_a_solve_that_lacks_memory_says_so_and_gives_no_nan(monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")

    monkeypatch.setattr(linalg, "splu", fail)
    with pytest.raises(MemoryError, match="the exact solver ran out of memory"):
        tmr.solve(eta=0.3, ell=2, n=11)
