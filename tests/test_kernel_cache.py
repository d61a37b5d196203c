"""Machine code: the same numbers on any CPU, and never that of an older source."""

import os
import shutil
import sys

import pytest

from tests.helpers import ROOT, call

pytestmark = pytest.mark.processes
EVERY_KERNEL = """
import tmr
for keys in (
    dict(eta=0.3, initial="uniform-block", n=51),
    dict(eta=0.3, initial="uniform-density", n=[51, 1000]),
    dict(rule=["gkl", "fuks", "sipper"], p=0.3, initial="binomial", n=[51, 130]),
    dict(rule="toom", side=5, ell=3, noise=0.09, bias=0.1, alpha=0.7, readout="memory"),
    dict(rule="toom", side=5, ell=3, noise=0.09, update="random", readout="memory"),
    dict(rule="diffusion", sigma=0.02, levels=2**24, initial="binomial", n=31),
):
    result = tmr.simulate(**keys, max_steps=600, samples=2000, exact=False)
    print(result.correct.values.tolist(), result.capped_time.values.tolist())
"""
CALLER = """
from tmr.kernels.callee import answer
from tmr.kernels.jit import kernel

@kernel
def ask():
    return answer()
"""
CALLEE = """
from tmr.kernels.jit import inlined

@inlined
def answer():
    return {}
"""


@pytest.mark.xdist_group("generic")
def test_a_generic_cpu_gives_the_same_numbers(tmp_path, capsys):
    exec(EVERY_KERNEL)
    here = capsys.readouterr().out
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    assert call([sys.executable, "-c", EVERY_KERNEL], tmp_path, env=generic) == here


@pytest.mark.parametrize("is_writable", [True, False])
def test_a_changed_callee_is_compiled_again_wherever_the_cache_is(tmp_path, is_writable):
    kernels = shutil.copytree(ROOT / "tmr", tmp_path / "tmr") / "kernels"
    (kernels / "caller.py").write_text(CALLER)
    if not is_writable:
        (tmp_path / "cache").write_text("a file, since root can write to any folder")
    changes = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, "-c", "from tmr.kernels.caller import ask; print('is', ask())"]

    def ask(number):
        (kernels / "callee.py").write_text(CALLEE.format(number))
        output = call(command, tmp_path, env=os.environ | changes | {"PYTHONPATH": str(tmp_path)})
        assert output.endswith(f"is {number}\n")
        return output

    assert "data saved" in ask(1) and "data saved" in ask(22)
    if is_writable:
        assert "data loaded" in ask(22)
        for file in tmp_path.rglob("caller*.nb[ci]"):
            file.write_bytes(b"damaged")
        assert "data saved" in ask(22)
