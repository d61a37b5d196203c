"""A real Grid Engine, which `.ci/sge start` starts. Its queue's shell is csh."""

import os
import resource

import psutil
import pytest

from tests.clusters import (
    assert_local_numbers,
    batch_settings,
    heard,
    private_system,
    until_it_stops,
)
from tests.helpers import FOREVER, ROOT, SMALL, wait_until
from tmr.cluster.connect import open_cluster

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("sge")]


@pytest.fixture(autouse=True)
def sge(tmp_path, tmp_path_factory, monkeypatch):
    commands = ["qsub", "qstat", "qdel", "qalter", "qacct", "qconf", "qselect"]
    folder = tmp_path_factory.mktemp("bin")
    monkeypatch.chdir(tmp_path)
    with private_system("sge", commands, folder, monkeypatch) as system:
        yield system
        wait_until(lambda: not system("qstat"))


def test_a_sweep_gives_the_local_numbers(sge, tmp_path):
    folder = tmp_path / "my study é"
    lost = "echo 'error: failed receiving gdi request response for mid=1' >&2; exit 1"
    sge.wrap("qsub", f"mkdir $HERE/once 2> /dev/null || {{ real; exit; }}; real; {lost}")
    cluster = batch_settings("sge", cores=2, processes=1, env_extra=[f"export PYTHONPATH={ROOT}"])
    with heard() as said, open_cluster(cluster, 1, folder) as runner:
        assert_local_numbers(runner, SMALL)
        wait_until(lambda: any("was submitted after all" in line for line in said))
        (job,) = sge("qstat").splitlines()[2:]
        details = " ".join(sge("qstat", "-j", job.split()[0]).split())
        assert "environment: threads range: 2" in details and "mem_total=1908M" in details
    assert len(list(folder.glob("logs/*.sh"))) == 1
    assert list(tmp_path.iterdir()) == [folder]


def test_a_site_that_limits_virtual_memory_kills_no_sound_worker(sge, tmp_path):
    sge.wrap("qconf", "real | sed -E 's/^(h_vmem .* YES +)NO/\\1YES/'")  # as if it were booked
    prologue = [f"export PYTHONPATH={ROOT}"]
    cluster = batch_settings("sge", memory="500MB", nanny=True, job_script_prologue=prologue)
    with heard() as said, open_cluster(cluster, 1, tmp_path) as runner:
        assert_local_numbers(runner, SMALL)
        (limit,) = runner._client.run(resource.getrlimit, resource.RLIMIT_AS).values()
        (shell,) = map(psutil.Process, runner._client.run(os.getsid, 0).values())
        mapped = sum(each.memory_info().vms for each in [shell, *shell.children(recursive=True)])
    assert 500e6 < mapped < limit[1] and not any("has ended" in line for line in said)


def test_a_kill_at_the_walltime_is_told_in_the_words_of_the_records(tmp_path):
    cluster = batch_settings("sge", walltime="00:00:01", job_script_prologue=[f"sleep {FOREVER}"])
    with heard() as said, open_cluster(cluster, 1, tmp_path):
        wait_until(lambda: any("qmaster enforced h_rt" in line for line in said))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"walltime": "02:00:00"}, '(-l h_rt=7200) cannot run in queue "main"'),
        ({"job_extra_directives": ["-h"]}, "no sge job can start: hqw"),
        ({"job_extra_directives": ["-i /no/such/input"]}, "Eqw (error reason"),
        ({"memory": "1000TB"}, "offers only hl:mem_total"),
        ({"cores": 64}, 'PE "threads" because it only offers'),
        ({"queue": "nowhere"}, 'unknown queue "nowhere"'),
        ({"python": "/no/python", "shebang": "#!/bin/csh"}, "/no/python: Command not found"),
    ],
)
def test_a_run_that_can_get_no_worker_says_why(tmp_path, options, message):
    assert message in until_it_stops(batch_settings("sge", **options), tmp_path)
