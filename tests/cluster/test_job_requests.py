"""What a job asks of each batch system, and where it is looked for afterwards."""

import pytest

from tests.clusters import QUICK, batch_settings, heard
from tests.helpers import wait_until
from tmr.cluster import batch_cluster
from tmr.cluster.batch_cluster import batch_scheduler
from tmr.cluster.connect import open_cluster
from tmr.cluster.job_canceller import cancel_all
from tmr.cluster.systems import SYSTEMS
from tmr.errors import RunError

DOCUMENTED = {"cores": 16, "memory": "16GiB", "walltime": "1-01:00:30", "queue": "batch"}
GRID_ENGINE = {
    "qconf": """case "$*" in
        -spl) echo mpi; echo other; echo shared;;
        '-sp mpi') echo 'allocation_rule $fill_up';;
        -sp*) echo 'allocation_rule $pe_slots';;
        -sc) echo 'h_vmem h_vmem MEMORY <= YES YES 1G 0'; echo 'h_rss h_rss MEMORY <= YES JOB 0 0'
             echo 'mem_free mf MEMORY <= YES NO 0 0';;
    esac""",
    "qselect": '[ "$*" != "-pe other -q batch" ] && echo batch@node',
}


@pytest.fixture(autouse=True)
def install(tmp_path, monkeypatch):
    """Shell scripts stand in for the system's commands, and no real one can be found."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def install(commands):
        for name, script in commands.items():
            (tmp_path / name).write_text(f"#!/bin/sh\ncd {tmp_path}\n{script}\n")
            (tmp_path / name).chmod(0o755)

    return install


def script(folder, kind, **options):
    with batch_scheduler(batch_settings(kind, **options), {}, folder) as (_, scripts):
        return scripts.text("tmr-1")


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["--cpus-per-task=16", "--mem=16G", "-t 1-01:00:30", "-p batch"]),
        ("pbs", ["-l select=1:ncpus=16:mem=16GB", "-l walltime=25:00:30", "-q batch"]),
        ("sge", ["-pe shared 16", "-l h_vmem=1216M,h_rss=16384M", "h_rt=25:00:30", "-q batch"]),
        ("lsf", ["-n 16", "-M 17179870", "-W 25:01", "-q batch"]),
        ("htcondor", ["Cores = 16", "Memory = 17179869184", "duration = 90030", "= /bin/bash"]),
    ],
)
def test_the_documented_options_fit_every_system(tmp_path, install, kind, lines):
    install(GRID_ENGINE)
    options = DOCUMENTED | ({"queue": None} if kind == "htcondor" else {})
    text = script(tmp_path, kind, **options, worker_extra_args=["--dashboard-address", ":0"])
    assert [line for line in lines if f"{line}\n" not in text] == []
    assert text.rpartition("--dashboard-address")[2].split()[0] == "127.0.0.1:0"


def test_a_systems_own_forms_are_left_as_they_are(tmp_path, install):
    install(GRID_ENGINE)
    assert "-W 01:30\n" in script(tmp_path, "lsf", walltime="01:30")
    text = script(tmp_path, "sge", cores=4, job_extra_directives=["-pe mine 4"], memory="4GiB")
    assert text.count("-pe ") == 1 and "h_vmem=1696M" in text
    assert "h_vmem" not in script(tmp_path, "sge", resource_spec="m_mem_free=2G")


@pytest.mark.parametrize(
    ("kind", "options", "advice"),
    [
        ("sge", {"cores": 16}, 'job_extra_directives: ["-pe smp 16"]'),
        ("htcondor", {"queue": "batch"}, "HTCondor has no queues. Remove `queue`"),
        ("htcondor", {"walltime": "30:00"}, '`walltime` has the form "01:00:00"'),
        ("htcondor", {"job_extra_directives": ["a = 1"]}, "has the form `{command: value}`"),
    ],
)
def test_what_else_a_system_needs_is_said_at_once(tmp_path, kind, options, advice):
    with pytest.raises(RunError) as caught:
        script(tmp_path, kind, **options)
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("version", "options", "line"),
    [
        ("echo 'Version: 6.1.3' >&2", {}, "-l nodes=1:ppn=16,mem=16384mb"),
        ("echo 'version: 2.5.12' >&2", {"job_extra_directives": ["-l pmem=1gb"]}, "ppn=16"),
        ("echo 'Version: 6.1.3' >&2", {"resource_spec": "procs=4"}, "-l procs=4"),
        ("echo 'pbs_version = 23.06.06'", {}, "-l select=1:ncpus=16:mem=16GB"),
    ],
)
def test_torque_gets_its_own_form_of_request(tmp_path, install, version, options, line):
    install({"qstat": f'[ "$1" = --version ] && {version}'})
    text = script(tmp_path, "pbs", **DOCUMENTED, **options)
    assert f"{line}\n" in text and ("select=" in text) == ("select=" in line)


def test_dask_jobqueue_submits_no_jobs_of_its_own(tmp_path):
    settings = batch_settings("slurm", n_workers=3)
    with heard() as said, batch_scheduler(settings, {}, tmp_path) as (cluster, _):
        assert not cluster.plan and "n_workers is ignored" in said[0]


@pytest.mark.processes
@pytest.mark.parametrize("answer", ["echo 7.far", "echo 'qsub: timed out' >&2; exit 1"])
def test_a_job_on_another_pbs_server_is_followed_and_cancelled(
    tmp_path, install, monkeypatch, answer
):
    monkeypatch.setattr(batch_cluster, "INTERVALS", QUICK)
    record = r"Job Id: 7.far\n    Job_Name = %s\n    job_state = Q\n"
    install(
        {
            "qsub": f'echo "${{1##*/}}" >> submitted; {answer}',
            "qselect": 'if [ "$1 $2" = "-q @far" ] && [ ! -e deleted ]; then echo 7.far; fi',
            "qstat": f'read name < submitted; echo >> listed; printf "{record}" $name',
            "qdel": 'echo "$@" >> deleted',
        }
    )
    listed = tmp_path / "listed"
    with open_cluster(batch_settings("pbs", queue="work@far"), 1, tmp_path):
        wait_until(lambda: listed.exists() and len(listed.read_text()) > 1)
    assert len((tmp_path / "submitted").read_text().split()) == 1
    assert (tmp_path / "deleted").read_text() == "7.far\n"


@pytest.mark.parametrize(
    ("directive", "environment", "clusters"),
    [
        ("--mem=1G", {}, []),
        ("-M far", {}, ["far"]),
        ("--qos=x --clusters=far,near", {}, ["far", "near"]),
        ("-M far", {"SBATCH_CLUSTERS": "near"}, ["near"]),
    ],
)
def test_slurms_clusters_are_known_before_any_answer(monkeypatch, directive, environment, clusters):
    """A submission that times out does not say where its job went."""
    monkeypatch.setattr("os.environ", environment)
    assert SYSTEMS["slurm"](None).servers_in(f"#!/bin/bash\n#SBATCH {directive}\n") == clusters


def test_the_same_number_on_another_slurm_cluster_is_left_alone():
    jobs = {"": {"7": "other"}, "far": {"7": "tmr-0123abcd-1"}, "near": {"8": "tmr-0123abcd-2"}}

    def run(command):
        there = jobs[command[2] if command[1] == "-M" else ""]
        if command[0] == "scancel":
            del there[command[-1]]
        return "".join(f"{number}|PENDING|main|None|{name}\n" for number, name in there.items())

    tracked = ["tmr-0123abcd-1 7@far", "tmr-0123abcd-2 8@near"]
    assert cancel_all(SYSTEMS["slurm"](run, ["scancel"]), tracked, lambda: None)
    assert jobs == {"": {"7": "other"}, "far": {}, "near": {}}
