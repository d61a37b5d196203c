"""Install tmr as users do, without the pins, and use it in an empty folder.

By default, a wheel runs a small study on the oldest Python with the lowest libraries allowed, and
on the newest Python with the newest. With --paper, a wheel and a git URL each reproduce the paper
on every Python. All installs must store the same counts.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
UV = ROOT / ".uv/bin/uv"
LONGEST_COMMAND = 900  # seconds. It only gives a hang a name.
NAMED_LIBRARIES = ("dask", "numba", "numpy", "scipy", "snakemake", "xarray", "zarr")


class Install(NamedTuple):
    python: str
    libraries: str  # "lowest" or "newest"
    origin: str  # "wheel" or "git"

    def __str__(self) -> str:
        return f"Python {self.python}, {self.libraries} libraries, from {self.origin}"


class CheckError(Exception):
    pass


def call(command: list[Any], folder: Path, environment: Mapping[str, str] | None = None) -> str:
    """Run a command that must succeed, and return all that it printed."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words,
            cwd=folder,
            env=environment,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=LONGEST_COMMAND,
        )
    except subprocess.TimeoutExpired:
        raise CheckError(f"`{shlex.join(words)}` hangs") from None
    if done.returncode or "Traceback" in done.stdout:
        raise CheckError(f"`{shlex.join(words)}` failed:\n{done.stdout}")
    return done.stdout


def read_project(source: Path) -> dict[str, Any]:
    return tomllib.loads((source / "pyproject.toml").read_text())["project"]


def supported_pythons() -> list[str]:
    """Those that pyproject.toml names, from the oldest to the newest."""
    classifiers = "\n".join(read_project(ROOT)["classifiers"])
    return re.findall(r"Python :: (3\.\d+)", classifiers)


def find_python(version: str) -> Path:
    """One from the PATH or from pyenv. Otherwise conda-forge's is fetched into `.pythons`."""
    name = f"python{version}"
    prefix = ROOT / ".pythons" / version
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [shutil.which(name), *pyenv.glob(f"versions/*/bin/{name}"), prefix / "bin" / name]
    for candidate in candidates:
        if candidate and is_working(Path(candidate)):
            return Path(candidate)
    if not shutil.which("micromamba"):
        raise CheckError(f"this needs {name} on the PATH, or micromamba to fetch it")
    create = ["micromamba", "create", "--yes", "--quiet", "--prefix", prefix]
    call([*create, "--channel", "conda-forge", f"python={version}"], ROOT)
    return prefix / "bin" / name


def is_working(python: Path) -> bool:
    """pyenv puts a stub on the PATH for each of its Pythons, also for those that are not in use."""
    if not python.exists():
        return False
    trial = subprocess.run([python, "-c", "import sqlite3, ssl"], cwd="/", capture_output=True)
    return trial.returncode == 0


def make_environment(install: Install, source: Path, wheel: Path, folder: Path) -> Path:
    """A virtual environment with tmr in it. Returns the folder of its commands."""
    call([UV, "venv", "--python", find_python(install.python), "venv"], folder)
    commands = folder / "venv/bin"
    packages = [wheel if install.origin == "wheel" else f"git+{source.as_uri()}"]
    if install.libraries == "lowest":
        # Only what is named on the command line gets its lowest version.
        packages += ["--resolution", "lowest-direct", *read_project(source)["dependencies"]]
    call([UV, "pip", "install", "--python", commands / "python", *packages], folder)
    return commands


def library_versions(commands: Path) -> str:
    pins = call([UV, "pip", "freeze", "--python", commands / "python"], commands).splitlines()
    return ", ".join(pin for pin in pins if pin.partition("==")[0] in NAMED_LIBRARIES)


class NewUser:
    """Works in an empty folder, with an empty home, and none of our environment variables."""

    def __init__(self, commands: Path, folder: Path) -> None:
        self.folder = folder / "study"
        self.folder.mkdir()
        (folder / "home").mkdir()
        self._environment = {"PATH": f"{commands}:{os.defpath}", "HOME": str(folder / "home")}

    def run(self, command: str, *expected: str) -> None:
        output = call(shlex.split(command), self.folder, self._environment)
        for text in expected:
            if text not in output:
                raise CheckError(f"`{command}` did not print {text!r}, but:\n{output}")

    def run_script(self, name: str) -> str:
        return call(["python", "-P", HERE / name], self.folder, self._environment)


def run_small_study(user: NewUser) -> None:
    shutil.copy(HERE / "study.yaml", user.folder)
    user.run("tmr run study.yaml", "Dask cluster (local)", "Self-check passed")
    user.run("tmr status study.yaml", "All the work is stored.")
    user.run("tmr simulate --eta 0.3 --ell 3 --n 31 --max-steps 300 --samples 1000", "quality")
    user.run("tmr show --rule traffic-majority --eta 0.3 --start 0111001100001", "·███··██····█")
    user.run_script("use_api.py")


def reproduce_paper(user: NewUser) -> None:
    user.run("tmr run", "Self-check passed")


def check(install: Install, source: Path, wheel: Path, use: Callable[[NewUser], None]) -> set[str]:
    """Returns a line for each count in the stores."""
    print(install, flush=True)
    began = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="tmr-install-") as folder:
        commands = make_environment(install, source, wheel, Path(folder))
        print(f"  {library_versions(commands)}", flush=True)
        user = NewUser(commands, Path(folder))
        use(user)
        counts = set(user.run_script("list_counts.py").splitlines())
    if not counts:
        raise CheckError("no store holds a count")
    print(f"  works, in {time.monotonic() - began:.0f} s", flush=True)
    return counts


def check_all(installs: list[Install], source: Path, use: Callable[[NewUser], None]) -> None:
    with tempfile.TemporaryDirectory(prefix="tmr-wheel-") as folder:
        call([UV, "build", "--python", sys.executable, "--out-dir", folder, source], ROOT)
        (wheel,) = Path(folder).glob("*.whl")
        expected = check(installs[0], source, wheel, use)
        for install in installs[1:]:
            differences = check(install, source, wheel, use) ^ expected
            if differences:
                listing = "\n".join(sorted(differences))
                raise CheckError(f"the counts differ from those of {installs[0]}:\n{listing}")
    print(f"All {len(installs)} installs store the same {len(expected)} arrays of counts.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="store_true", help="reproduce the paper on every Python")
    parser.add_argument("--source", type=Path, default=ROOT, help="the clone to install")
    asked = parser.parse_args()
    pythons = supported_pythons()
    if asked.paper:
        use = reproduce_paper
        installs = [
            Install(python, "newest", origin) for python in pythons for origin in ("wheel", "git")
        ]
    else:
        use = run_small_study
        installs = [Install(pythons[0], "lowest", "wheel"), Install(pythons[-1], "newest", "wheel")]
    try:
        check_all(installs, asked.source.resolve(), use)
    except CheckError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
