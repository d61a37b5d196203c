"""What the workflow's jobs ask for, and how they fare under a site's options."""

import os
import re
import sys

import pytest

import tmr
from tests.helpers import SMALL, assert_stored, call, run, write_config

pytestmark = pytest.mark.processes
SNAKEMAKE = [sys.executable, "-m", "snakemake", "-s", tmr.snakefile()]
STORAGE_PROFILE = """
default-storage-provider: fs
local-storage-prefix: scratch
shared-fs-usage: [persistence, software-deployment, sources, source-cache]
"""


def memory_by_rule(output):
    found = re.findall(
        r"^(?:local)?rule (\w+):\n(?: .*\n)*? +resources:.* mem_mb=(\d+)", output, re.M
    )
    return [(rule, int(megabytes)) for rule, megabytes in found]


def test_the_memory_of_a_job_grows_with_its_sweep(tmp_path):
    def asked(sweep):
        config = write_config(tmp_path, sweeps={"a": sweep})
        return dict(memory_by_rule(call([*SNAKEMAKE, "-nc2", "--configfile", config], tmp_path)))

    assert asked(SMALL) == {"simulate": 2000, "store": 2000, "figure": 1000, "page": 2000}
    # docs/performance.md has what these take: 3.9 GB, and 1.1 GB for each worker.
    etas = {"start": 0.001, "stop": 0.4, "count": 10**5}
    many_points = asked(SMALL | {"eta": etas, "ell": list(range(100)), "n": 301, "exact": False})
    assert all(3900 < megabytes < 12_000 for megabytes in many_points.values())
    large_solve = asked(SMALL | {"n": 3001, "exact": True})
    assert large_solve["simulate"] > 1000 + 2 * 1100 and large_solve["store"] == 2000


def test_a_retry_asks_for_more_memory(tmp_path):
    config = write_config(tmp_path, sweeps={"a": SMALL})
    (tmp_path / "results").mkdir()
    (tmp_path / "results/ledger.sqlite").write_text("so that the job fails")
    output = call([*SNAKEMAKE, "-c1", "--retries", "2", "--configfile", config], tmp_path, ok=False)
    assert memory_by_rule(output) == [("simulate", 1500), ("simulate", 3000), ("simulate", 4500)]


@pytest.mark.parametrize("command", [SNAKEMAKE, None], ids=["snakemake", "tmr run"])
def test_a_sites_default_storage_leaves_the_results_where_they_are(tmp_path, monkeypatch, command):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/config.yaml").write_text(STORAGE_PROFILE)
    monkeypatch.setenv("SNAKEMAKE_PROFILE", str(tmp_path / "site"))
    config = {"sweeps": {"a": SMALL}, "shards": 2}
    if command:
        call([*command, "-c2", "--configfile", write_config(tmp_path, **config)], tmp_path)
    else:
        run(tmp_path, **config)
    assert_stored(tmp_path, "a", SMALL)
    assert (tmp_path / "results/report.html").exists()
    assert not [path for path in tmp_path.glob("scratch/**/*") if path.is_file()]


def test_plain_snakemake_says_if_a_profile_keeps_the_jobs_off_the_nodes(tmp_path):
    command = [*SNAKEMAKE, "-n", "-c2", "--jobs", "9"]
    command += ["--configfile", write_config(tmp_path, sweeps={"a": SMALL})]
    assert "on this machine" not in call(command, tmp_path)
    assert "on this machine" in call([*command, "--shared-fs-usage", "sources"], tmp_path)


# Python runs this as it starts. Each shard notes its threads, and how many shards are running.
COUNTING_SHARDS = """
import pathlib, sys

if "tmr.pipeline.job_processes" in sys.orig_argv:
    from tmr.pipeline import jobs

    def shard(job, results, threads, shard=jobs._shard):
        mark = pathlib.Path(f"running-{job.name}")
        mark.touch()
        print("threads", threads, "of", len(list(pathlib.Path().glob("running-*"))), flush=True)
        shard(job, results, 1)
        mark.unlink()

    jobs._shard = shard
"""


@pytest.mark.parametrize(("cores", "jobs", "threads"), [(8, 4, 2), (8, 1, 8), (2, 100, 1)])
def test_jobs_on_this_machine_share_the_cores(tmp_path, monkeypatch, cores, jobs, threads):
    (tmp_path / "sitecustomize.py").write_text(COUNTING_SHARDS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    options = ["--cores", cores, "--", "--jobs", jobs, "--until", "simulate"]
    output = run(tmp_path, *options, shards=4, sweeps={"a": SMALL})
    seen = [
        (int(own), int(running)) for own, running in re.findall(r"threads (\d+) of (\d+)", output)
    ]
    assert len(seen) == 4
    assert all(own == threads and running <= min(jobs, cores) for own, running in seen)
