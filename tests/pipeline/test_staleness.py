"""What is current follows from the results folder alone, in any shell."""

import os
import random
import shutil
import sys
from pathlib import Path

import pytest
import xarray as xr

import tmr
from tests.helpers import (
    DATA,
    SMALL,
    assert_stored,
    call,
    computed_runs,
    run,
    tmr_command,
    write_config,
)
from tmr.pipeline.receipts import Staleness
from tmr.pipeline.study_loader import load_study
from tmr.storage.entries import MARK
from tmr.storage.opening import open_ledger

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("staleness")]
# The first is stored by the released version, and cut off. The second's rule draws a note.
OLD = {"eta": [0.3, 1], "ell": [4, 20], "n": [15, 21], "max_steps": 80, "samples": 2500}
OWN = {"rule": {"hex": "00011101"}, "initial": {"file": "starts.txt"}, "max_steps": 2, "samples": 8}
CONFIG = {"seed": 7, "sweeps": {"blocks": OLD | {"histogram": 4}, "own": OWN}}
OF_BLOCKS = {"store-blocks", "figure-blocks", "page"}
OF_OWN = {"store-own", "figure-own", "page"}
SNAKEMAKE = [sys.executable, "-m", "snakemake", "-c1"]
FUTURE = 3 * 10**9


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A study, and what its run printed."""
    folder = tmp_path_factory.mktemp("finished")
    shutil.copytree(DATA / "format-1", folder / "results")
    (folder / "study").mkdir()
    (folder / "study/starts.txt").write_text("0011100\n0101100\n")
    write_config(folder / "study", **CONFIG)
    return folder, call(tmr_command("run", "study/my.yaml"), folder)


@pytest.fixture
def copy(finished, tmp_path, monkeypatch):
    """Without `.snakemake`, and with its files' times scattered over past and future."""
    for name in ("results", "study"):
        shutil.copytree(finished[0] / name, tmp_path / name)
    times = random.Random(0)
    for path in sorted(tmp_path.rglob("*")):
        os.utime(path, (0, times.randrange(10**9, 3 * 10**9)))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def stale(**overrides):
    with pytest.warns(UserWarning, match="bits"):
        return {job.label for job in Staleness(load_study(["study/my.yaml"], overrides)).stale}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    found = {str(path.relative_to(folder)): path.read_bytes() for path in files}
    return {name: content for name, content in found.items() if not name.startswith(".")}


def date_records_in_the_past(folder):
    """A job whose record is dated in the future runs again whenever any job is stale."""
    for path in (folder / "results/.pipeline").rglob("*"):
        os.utime(path, (0, path.stat().st_mtime % 10**9))


def date_all_in_the_future(folder):
    for path in (folder / "results").rglob("*"):
        os.utime(path, (0, FUTURE))


def test_a_folder_of_the_released_version_is_taken_up(finished):
    folder, output = finished
    assert computed_runs(output) == 8
    assert output.count("Note: ") == output.count("{bits:") == 1
    assert output.count("max_steps") == output.count("blocks: At 2 of 6 points") == 1
    old, new = (
        xr.open_zarr(top / "blocks.zarr") for top in (DATA / "format-1", folder / "results")
    )
    assert new.correct.equals(old.correct) and new.tmr_version == tmr.__version__


def test_a_copy_is_current_and_a_run_leaves_it_alone(copy):
    before = contents(copy / "results")
    output = call(tmr_command("run", "study/my.yaml"), copy)
    assert "Nothing to be done" in output and "max_steps" in output
    snakemake = [sys.executable, "-m", "snakemake", "-c1", "-s", tmr.snakefile()]
    assert "Nothing to be done" in call([*snakemake, "--configfile", "study/my.yaml"], copy)
    assert contents(copy / "results") == before


@pytest.mark.parametrize("harm", ["delete", "empty", "flip"])
@pytest.mark.parametrize(
    ("file", "jobs"),
    [
        ("blocks.zarr/quality/0.0.0", OF_BLOCKS),
        ("own.zarr/.zmetadata", OF_OWN),
        ("tables/own.tex", OF_OWN),
        ("figures/blocks.pdf", {"figure-blocks", "page"}),
        ("report.html", {"page"}),
        (".pipeline/receipts/store-own.json", OF_OWN),
    ],
)
def test_a_harmed_file_outdates_just_what_depends_on_it(copy, file, jobs, harm):
    path = copy / "results" / file
    content, times = bytearray(path.read_bytes()), path.stat()
    content[len(content) // 2] ^= 1
    path.unlink()
    if harm != "delete":
        path.write_bytes(content if harm == "flip" else b"")
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert stale() == jobs


def test_a_change_outdates_just_what_depends_on_it(copy):
    assert stale() == stale(cluster={"tls": False}) == set()
    assert stale(sweeps={"blocks": {"eta": 0.4}}) == OF_BLOCKS
    assert stale(seed=8) == OF_BLOCKS | OF_OWN
    Path("study/starts.txt").write_text("# spelled otherwise\n0 0 1 1 1 0 0\n0 1 0 1 1 0 0")
    assert stale() == set()
    Path("study/starts.txt").write_text("0011100\n0101010\n")
    assert stale() == OF_OWN


def test_a_ledger_may_grow_but_not_be_replaced(copy):
    ledger = copy / "results/ledger.sqlite"
    tmr.simulate(**SMALL, results="results")
    assert stale() == set()
    with open_ledger(ledger, write=True) as opened:
        opened.put([mark._replace(data=b"run elsewhere") for mark in opened.entries(MARK)])
    assert stale() == OF_BLOCKS | OF_OWN
    shutil.copy(DATA / "format-1/ledger.sqlite", ledger)
    assert stale() == OF_BLOCKS | OF_OWN
    ledger.unlink()
    assert stale() == OF_BLOCKS | OF_OWN and not ledger.exists()


def test_a_hostile_shell_rebuilds_the_same_files(copy):
    date_records_in_the_past(copy)
    before = contents(copy / "results")
    (copy / "results/blocks.zarr/quality/0.0.0").unlink()
    (copy / "results").rename(copy / "moved")
    write_config(copy / "study", **CONFIG, results="$SCRATCH/moved")
    (copy / "matplotlibrc").write_text("text.usetex: True\naxes.facecolor: red\nno.such.key: 1\n")
    (copy / "profile").mkdir()
    (copy / "profile/config.yaml").write_text("printshellcmds: true\nconfig: [genome=hg38]\n")
    shell = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")} | {
        "SCRATCH": str(copy),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline,missing",
        "MATPLOTLIBRC": str(copy / "matplotlibrc"),
        "HOME": str(copy / "matplotlibrc"),  # not even root can write below a file
        "SNAKEMAKE_PROFILE": str(copy / "profile"),
    }
    output = call(tmr_command("run", "study/my.yaml"), copy, env=shell)
    assert computed_runs(output) == 0 and "atplotlib" not in output
    assert contents(copy / "moved") == before
    assert output.count("Wrote ") == output.count("Drew ") == output.count("blocks.png") == 1


def test_two_configs_share_a_folder(copy):
    date_records_in_the_past(copy)
    mine = {"seed": 7, "sweeps": {"blocks": SMALL}}
    output = run(copy, **mine)
    assert_stored(copy, "blocks", SMALL, seed=7)
    assert "left as they are in results: own.zarr, figures/own.pdf" in output
    assert stale() == OF_BLOCKS

    # Asked for one table alone, as by another workflow's rule. Its time says that it is new.
    shutil.rmtree(copy / ".snakemake")
    table = copy / "results/tables/blocks.csv"
    os.utime(table, (0, 3 * 10**9))
    call(tmr_command("run", "study/my.yaml", "--", table.relative_to(copy)), copy)
    assert xr.open_zarr("results/blocks.zarr").eta.values.tolist() == OLD["eta"]
    assert stale() == {"figure-blocks", "page"}


def test_no_date_is_set_and_a_dry_run_removes_nothing(copy):
    date_all_in_the_future(copy)
    before = contents(copy / "results")
    changed = ["--config", "sweeps={blocks: {eta: 0.3}}"]
    plain = [*SNAKEMAKE, "-n", "-s", tmr.snakefile(), "--configfile", "study/my.yaml", *changed]
    for command in (plain, tmr_command("run", "study/my.yaml", *changed, "--", "-n")):
        assert "dated in the future" in call(command, copy)
    assert contents(copy / "results") == before
    kept = [*before, ".pipeline/simulated.json", ".pipeline/receipts/store-blocks.json"]
    assert {(copy / "results" / name).stat().st_mtime for name in kept} == {FUTURE}


def test_a_folder_from_the_future_is_repaired_without_simulating(copy):
    before = contents(copy / "results")
    (copy / "results/blocks.zarr/quality/0.0.0").unlink()
    date_all_in_the_future(copy)
    assert computed_runs(call(tmr_command("run", "study/my.yaml"), copy)) == 0
    assert contents(copy / "results") == before
    assert stale() == set()


def test_a_modules_stale_store_is_made_again_though_it_is_dated_in_the_future(copy):
    date_all_in_the_future(copy)
    config = {"seed": 7, "sweeps": {"blocks": CONFIG["sweeps"]["blocks"] | {"eta": 0.3}}}
    (copy / "Snakefile").write_text(
        f"import tmr\nmodule d:\n    snakefile: tmr.snakefile()\n    config: {config}\n"
        'use rule * from d as d_*\nrule mine:\n    input: "results/tables/blocks.csv"\n'
    )
    assert "Computed 0 runs" in call(SNAKEMAKE, copy)
    assert xr.open_zarr("results/blocks.zarr").eta.values.tolist() == [0.3]
    assert "Nothing to be done" in call(SNAKEMAKE, copy)
