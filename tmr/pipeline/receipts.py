"""Receipts, which tell from the results folder alone whether a job's outputs are current.

A receipt holds hashes of the job's part of the config, of what it read and of what it wrote.
File times, the folder's place and Snakemake's own records play no part.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tmr.config.study import Study
from tmr.files import afresh, write_text
from tmr.pipeline.job_specs import JobSpec, fingerprint, job_specs
from tmr.pipeline.layout import Results
from tmr.storage.ledger_marks import read_marks


class Staleness:
    """Which of a study's jobs must run."""

    def __init__(self, study: Study) -> None:
        self.study, self.results = study, Results(Path(study.results))
        self.jobs = list(job_specs(study, self.results))
        marks = read_marks(self.results.ledger, thoroughly=True)
        self.must_simulate = any(job.makes_store and job.key not in marks for job in self.jobs)
        current: dict[str, Any] = {}
        for job in self.jobs:
            receipt = read_receipt(self.results, job)
            if (
                receipt
                and all(each.label in current for each in job.needs)
                and receipt["sources"] == sources_of(job, marks, current)
                and all(_hash(self.results.folder / f) == h for f, h in receipt["files"].items())
            ):
                current[job.label] = receipt
        self.stale = [job for job in self.jobs if job.label not in current]


def sources_of(
    job: JobSpec, marks: Mapping[str, str], receipts: Mapping[str, Any]
) -> dict[str, Any]:
    """What a job's outputs are made from: the config, the ledger and other jobs' files."""
    read = {each.label: fingerprint(receipts[each.label].get("files")) for each in job.needs}
    return {"key": job.key, "mark": marks.get(job.key), "read": read}


def write_receipt(results: Results, job: JobSpec, **record: Any) -> None:
    """`record` has the job's `sources`, its `seconds`, and `facts` for the summary."""
    files = [f for path in job.outputs for f in (path, *sorted(path.rglob("*"))) if f.is_file()]
    receipt = record | {"files": {str(f.relative_to(results.folder)): _hash(f) for f in files}}
    write_text(results.receipt(job.label), json.dumps(receipt | {"checksum": fingerprint(receipt)}))


def read_receipt(results: Results, job: JobSpec) -> dict[str, Any]:
    """Empty if it is missing or damaged."""
    try:
        receipt = dict(json.loads(afresh(results.receipt(job.label), Path.read_bytes)))
    except (OSError, ValueError, TypeError):
        return {}
    return receipt if receipt.pop("checksum", None) == fingerprint(receipt) else {}


def _hash(file: Path) -> str | None:
    try:
        with afresh(file, lambda path: path.open("rb")) as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()[:32]
    except OSError:
        return None
