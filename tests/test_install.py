"""The package as a user gets it: outside the checkout, with its `bin` not on PATH."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT, SMALL, assert_stored, call, need, write_config

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("install")]
UV = shutil.which("uv", path=f"{ROOT / '.uv/bin'}{os.pathsep}{os.environ['PATH']}")


def files_of(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path: path.stat().st_mtime_ns for path in files}


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    need(UV and (ROOT / ".git").exists(), "uv and a git checkout")
    folder = tmp_path_factory.mktemp("an env")
    call([UV, "venv", "--python", sys.executable, folder], folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_tmr_runs_in_an_empty_folder(venv, tmp_path, source):
    study, package = tmp_path / "study", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call([UV, "build", "--python", sys.executable, "--out-dir", tmp_path, ROOT], tmp_path)
        (package,) = tmp_path.glob("*.whl")
    install = [UV, "pip", "install", "--python", venv / "bin/python", "--reinstall-package", "tmr"]
    call([*install, "--constraints", ROOT / "requirements.txt", package], tmp_path)

    (installed,) = venv.glob("lib/*/site-packages/tmr")
    assert (installed / "py.typed").exists()
    subprocess.run(["chmod", "-R", "a-w", installed], check=True)
    before = files_of(installed)  # root ignores permissions, so look for writes as well
    study.mkdir()
    bare = {"env": {"PATH": "/usr/bin:/bin", "HOME": os.environ["HOME"]}}
    try:
        assert "claims" in call([venv / "bin/tmr", "run", "--", "--dry-run"], study, **bare)
        call([venv / "bin/tmr", "run", write_config(study, sweeps={"a": SMALL})], study, **bare)
        assert files_of(installed) == before
    finally:
        subprocess.run(["chmod", "-R", "u+w", installed], check=True)
    assert_stored(study, "a", SMALL)
