"""Machine code: the same numbers on any CPU, and never that of an older source."""

import os
import shutil
import sys

import pytest

from tests.helpers import ROOT, call, tmr_command
from tmr.notes import COMPILING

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
    there = call([sys.executable, "-c", EVERY_KERNEL], tmp_path, env=generic)
    assert there.replace(f"{COMPILING}\n", "") == here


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
        assert output.count(COMPILING) == ("data saved" in output)
        return output

    assert "data saved" in ask(1) and "data saved" in ask(22)
    if is_writable:
        assert "data loaded" in ask(22)
        for file in tmp_path.rglob("caller*.nb[ci]"):
            file.write_bytes(b"damaged")
        assert "data saved" in ask(22)


LOAD_A_KERNEL = """
from numba.core.registry import cpu_target
from tmr.kernels import jit
import numpy as np
from tmr.kernels.words import address

@jit.kernel
def first(words):
    return address(words)[0]

assert first(np.array([7])) == 7
assert jit.target() == cpu_target.target_context.codegen().magic_tuple()
print("hits", sum(first.stats.cache_hits.values()))
print("counts references", "NRT_" in first.overloads[first.signatures[0]].library.get_llvm_str())
"""
# All that `numba_internals.py` looks for is gone, though numba itself still works.
A_LATER_NUMBA = """
import numba.core.cpu, numba.core.registry
from tests.hidden_attributes import hide_from_tmr

del numba.core.cpu.CPUTargetOptions
numba.config = None
hide_from_tmr(numba.core.registry.CPUDispatcher, "_cache")
"""


@pytest.mark.parametrize("cpu", [{}, {"NUMBA_CPU_NAME": "generic"}], ids=["this CPU", "generic"])
@pytest.mark.parametrize("change", ["", A_LATER_NUMBA], ids=["with", "without"])
def test_kernels_are_cached_with_and_without_numbas_private_hooks(tmp_path, change, cpu):
    (tmp_path / "load.py").write_text(change + LOAD_A_KERNEL)
    env = os.environ | cpu | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    env.pop("NUMBA_CACHE_DIR", None)
    cold, warm = (call([sys.executable, "load.py"], tmp_path, env=env) for _ in range(2))
    assert "hits 0" in cold and "hits 1" in warm
    assert f"counts references {bool(change)}" in cold
    (index,) = tmp_path.rglob("*.nbi")
    assert index.is_relative_to(tmp_path / ("__pycache__" if change else "cache/tmr"))


def test_the_numbers_are_the_same_without_numbas_private_hooks(tmp_path, capsys):
    exec(EVERY_KERNEL)
    here = capsys.readouterr().out
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    there = call([sys.executable, "-c", A_LATER_NUMBA + EVERY_KERNEL], tmp_path, env=env)
    assert there.replace(f"{COMPILING}\n", "") == here


def test_a_disabled_jit_is_named(tmp_path):
    keys = ["--ell", "2", "--n", "9", "--max-steps", "9", "--samples", "9", "--exact", "false"]
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    for rule in (["--eta", "0.3"], ["--rule", "gkl"]):
        output = call(tmr_command("simulate", *rule, *keys), tmp_path, ok=False, env=env)
        assert "NUMBA_DISABLE_JIT is set" in output
