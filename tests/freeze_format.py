"""Write tests/data/format-N, once, for the release that brings in format N or a new sampler."""

import json

from tests.helpers import DATA
from tmr.pipeline.study_loader import load_study
from tmr.storage.opening import open_ledger
from tmr.storage.store import write_store
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import InProcess
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION

CONFIG = """\
# The study in this folder. It uses every kernel and every kind of row.
seed: 7
sweeps:
  blocks:
    {eta: [0.3, 1], ell: [4, 20], n: [15, 20], max_steps: 200, samples: 2500, histogram: 4,
     quantiles: [0.5, 0.99]}
  rings: {eta: 0.1, initial: density, density: 0.4, n: [9, 131], max_steps: 500, samples: 21000}
  walls: {eta: 0.2, initial: binomial, n: 100001, max_steps: 10000000, samples: 25}
  rules:
    {rule: [gkl, fuks, sipper], p: 0.2, initial: binomial, n: 9, max_steps: {per_cell: 10},
     samples: 100000, precision: {quality: 0.015}}
  noisy:
    {rule: gkl, noise: 0.02, alpha: [0.7, 1], initial: binomial, n: 31, readout: {within: 0.1},
     max_steps: 100, samples: 1500}
  squares:
    {rule: toom, noise: 0.12, ell: 0, side: [3, 8, 80], readout: memory, max_steps: 200,
     samples: 120, exact: false}
  random: {rule: gkl, update: random, initial: binomial, n: 21, max_steps: 99, samples: 1200}
  sequential: {rule: gkl, update: sequential, initial: binomial, n: 21, max_steps: 99, samples: 900}
  diffusion:
    {rule: diffusion, sigma: 0.05, levels: 65536, initial: binomial, n: 21, max_steps: 500,
     samples: 300}
  cube:
    {rule: {neighbours: [[0, 0, 0], [1, 0, 0], [0, 0, 1]], table: [0, 0, 0, 1, 0, 1, 1, 1]},
     shape: [3, 4, 5], noise: 0.05, ell: 0, readout: memory, max_steps: 200, samples: 300}
  decay:
    {rule: domany-kinzel, p1: 0.7, p2: 0.7, density: 1, n: [9, 5000], samples: 40,
     observe: {at: [0, 1, 10, 100]}}
  ordering:
    {rule: toom, update: random, noise: 0.06, ell: 0, side: [3, 8], samples: 50,
     observe: {over: {start: 100, stop: 200, step: 5}}}
  kinks: {eta: 0.1, initial: binomial, n: 301, samples: 1100, observe: {at: [5, 50]}}
"""

if __name__ == "__main__":
    folder = DATA / f"format-{FORMAT_VERSION}"
    if folder.exists():
        folder = folder.with_name(f"{folder.name}-sampler-{SAMPLER_VERSION}")
    folder.mkdir()
    (folder / "config.yaml").write_text(CONFIG)
    study = load_study([folder / "config.yaml"])
    with open_ledger(folder / "ledger.sqlite", write=True) as ledger:
        run_missing(ledger, study.sweeps.values(), study.seed, InProcess)
        datasets = {name: sweep_dataset(ledger, s, study.seed) for name, s in study.sweeps.items()}
    (folder / ".ledger.sqlite.lock").unlink(missing_ok=True)
    for name in ("blocks", "ordering"):
        write_store(datasets[name], folder / f"{name}.zarr")
    judged = {name: dataset for name, dataset in datasets.items() if "correct" in dataset}
    correct = {name: dataset.correct.values.tolist() for name, dataset in judged.items()}
    (folder / "correct.json").write_text(json.dumps(correct) + "\n")
