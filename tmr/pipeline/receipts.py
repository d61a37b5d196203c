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

Receipt = dict[str, Any]

_HASH_DIGITS = 32


class Staleness:
    """Which of a study's jobs must run, as the results folder is when this is made."""

    def __init__(self, study: Study) -> None:
        """Find the `stale` jobs: those whose sources or files do not match their receipts."""
        self.study = study
        self.results = Results(Path(study.results))
        self.jobs = list(job_specs(study, self.results))

        marks = read_marks(self.results.ledger, thoroughly=True)
        self.must_simulate = any(job.makes_store and job.key not in marks for job in self.jobs)

        self.stale: list[JobSpec] = []
        current_receipts: dict[str, Receipt] = {}
        for job in self.jobs:  # each comes after those that it needs
            receipt = read_receipt(self.results, job)
            has_same_sources = _has_same_sources(job, receipt, marks, current_receipts)
            if has_same_sources and _has_same_files(receipt, self.results):
                current_receipts[job.label] = receipt
            else:
                self.stale.append(job)


def _has_same_sources(
    job: JobSpec,
    receipt: Receipt,
    marks: Mapping[str, str],
    current_receipts: Mapping[str, Receipt],
) -> bool:
    """Return whether the job would be made from what its receipt says that it was made from."""
    if not receipt:
        return False
    if any(needed.label not in current_receipts for needed in job.needs):
        return False
    return receipt["sources"] == sources_of(job, marks, current_receipts)


def _has_same_files(receipt: Receipt, results: Results) -> bool:
    """Return whether each file that the job wrote is still as it was."""
    hashes = receipt["files"]
    return all(_hash_of_file(results.folder / name) == hashes[name] for name in hashes)


def sources_of(
    job: JobSpec, marks: Mapping[str, str], receipts: Mapping[str, Receipt]
) -> dict[str, Any]:
    """Return what a job's outputs are made from: the config, the ledger and other jobs' files."""
    read = {}
    for needed in job.needs:
        read[needed.label] = fingerprint(receipts[needed.label].get("files"))
    return {"key": job.key, "mark": marks.get(job.key), "read": read}


def write_receipt(
    results: Results,
    job: JobSpec,
    *,
    sources: Mapping[str, Any],
    facts: Mapping[str, Any],
    seconds: float,
) -> None:
    """Record that a job has made its outputs. `facts` are for the summary of a run."""
    hashes = {}
    for output in job.outputs:
        for path in [output, *sorted(output.rglob("*"))]:  # a store is a folder
            if path.is_file():
                hashes[str(path.relative_to(results.folder))] = _hash_of_file(path)

    receipt: Receipt = {"sources": sources, "facts": facts, "seconds": seconds, "files": hashes}
    checksum = fingerprint(receipt)
    write_text(results.receipt(job.label), json.dumps(receipt | {"checksum": checksum}))


def read_receipt(results: Results, job: JobSpec) -> Receipt:
    """Return a job's receipt, which is empty if it is missing or damaged."""
    try:
        content = afresh(results.receipt(job.label), Path.read_bytes)
        receipt = dict(json.loads(content))
    except (OSError, ValueError, TypeError):
        return {}
    checksum = receipt.pop("checksum", None)
    return receipt if checksum == fingerprint(receipt) else {}


def _hash_of_file(file: Path) -> str | None:
    """Return the hash of a file's content, or None if it cannot be read."""
    try:
        with afresh(file, lambda path: path.open("rb")) as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()[:_HASH_DIGITS]
    except OSError:
        return None
