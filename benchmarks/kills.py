"""Kill a long batch of each kernel at random moments. Does it end with release 3.0's numbers?

Every fifth start is compiled for a CPU without wide vectors, and one checkpoint is damaged.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import ROOT, print_table, unpack_released
from benchmarks.paired_timing import Keys

BINOMIAL = {"initial": "binomial", "exact": False}
TOOM = BINOMIAL | {"rule": "toom", "side": 64, "noise": 0.2}
WINDOW = {"over": {"start": 100, "stop": 10**5, "step": 7}}
# Each is a single batch of 10 to 30 s.
CASES: dict[str, Keys] = {
    "blocks": {"eta": 1e-7, "ell": 40, "n": 101, "max_steps": 10**12, "samples": 500},
    "packed": BINOMIAL | {"eta": 1e-7, "n": 201, "max_steps": 10**12, "samples": 200},
    "walls": BINOMIAL | {"eta": 0.6, "n": 200_001, "max_steps": 2 * 10**9, "samples": 10},
    "sliced": TOOM | {"max_steps": 10**6, "samples": 100},
    "cellwise": TOOM | {"update": "random", "max_steps": 10**6, "samples": 1},
    "rule 184": BINOMIAL | {"rule": "sipper", "n": 70_001, "max_steps": 10**6, "samples": 1000},
    "diffusion": BINOMIAL
    | {"rule": "diffusion", "sigma": 1e-9, "levels": 2**39, "n": 5001, "max_steps": 5 * 10**6}
    | {"samples": 1},
    "observed, sliced": TOOM | {"observe": {"at": [10, 10**5, 2 * 10**6]}, "samples": 64},
    "observed, cellwise": TOOM | {"update": "random", "observe": WINDOW, "samples": 8},
}
_PRINT_NUMBERS = """
import json, sys, warnings, tmr
warnings.simplefilter("ignore")
result = tmr.simulate(**json.loads(sys.argv[1]))
print(json.dumps({name: repr(values.values.tolist()) for name, values in result.items()}))
"""


def numbers(source: Path, keys: Keys) -> dict[str, str]:
    command = [sys.executable, "-c", _PRINT_NUMBERS, json.dumps(keys)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output(command, cwd=source, env=environment))


def saved_bytes(folder: Path) -> list[bytes]:
    return [file.read_bytes() for file in folder.glob("results/checkpoints/*.checkpoint")]


def kill_soon(folder: Path, is_generic: bool, rng: random.Random) -> bool:
    """Start the shard, and kill it a random time after a checkpoint. Return whether it lived."""
    command = [sys.executable, "-m", "tmr", "run", "my.yaml", "--shard", "1/1", "--cores", "1"]
    environment = os.environ | ({"NUMBA_CPU_NAME": "generic"} if is_generic else {})
    before = saved_bytes(folder)
    with (folder / "output.log").open("a") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    while process.poll() is None and saved_bytes(folder) in (before, []):
        time.sleep(0.02)
    time.sleep(rng.uniform(0, 0.4))
    process.kill()
    return process.wait() < 0


def check(keys: Keys, released: Path, kills: int, rng: random.Random) -> list[object]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = {"checkpoint_every": 0.05, "sweeps": {"a": keys}}
        (folder / "my.yaml").write_text(json.dumps(config))
        kills_made = 0
        while kills_made < kills and kill_soon(folder, kills_made % 5 == 4, rng):
            kills_made += 1
            if kills_made == 2:
                (file,) = folder.glob("results/checkpoints/*.checkpoint")
                file.write_bytes(file.read_bytes()[:-1])
        dropped = (folder / "output.log").read_text().count("is dropped")
        found = numbers(ROOT, keys | {"results": str(folder / "results")})
    expected = numbers(released, keys)
    return [kills_made, dropped, all(found[name] == expected[name] for name in expected)]


def main(names: list[str], kills: int) -> None:
    rng = random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        released = unpack_released(Path(folder))
        rows = [[name, *check(CASES[name], released, kills, rng)] for name in names]
    print_table("", ["kernel", "kills", "checkpoints dropped", "has the released numbers"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), help="of the cases")
    parser.add_argument("--kills", type=int, default=20)
    arguments = parser.parse_args()
    main(arguments.names, arguments.kills)
