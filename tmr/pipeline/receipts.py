"""Receipts, which tell from the results folder alone whether a step's outputs are current.

A receipt holds the step's key, the ledger's mark, and the hashes of what the step read and wrote.
File times, the folder's place and Snakemake's own records play no part.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tmr.files import write_text
from tmr.pipeline.layout import Results
from tmr.pipeline.steps import Step, fingerprint
from tmr.storage.marks import read_marks

Terms = dict[str, Any]


def terms_of(step: Step, results: Results) -> Terms:
    """What a job must know to write its receipt."""
    return {
        "job": step.job,
        "key": step.key,
        "outputs": [str(path.relative_to(results.folder)) for path in step.outputs],
        "needs": [each.job for each in step.needs],
        "reads_ledger": step.reads_ledger,
    }


def sources_of(terms: Terms, results: Results) -> dict[str, Any]:
    """What a job is about to read."""
    marks = read_marks(results.ledger) if terms["reads_ledger"] else {}
    return _sources(terms, marks, {job: read_receipt(results, job) for job in terms["needs"]})


def write_receipt(terms: Terms, results: Results, **record: Any) -> None:
    """`record` has the job's `sources`, its `seconds`, and `facts` for the summary."""
    paths = [results.folder / output for output in terms["outputs"]]
    files = [file for path in paths for file in (path, *sorted(path.rglob("*"))) if file.is_file()]
    hashes = {str(file.relative_to(results.folder)): _hash(file) for file in files}
    receipt = record | {"files": hashes}
    write_text(results.receipt(terms["job"]), json.dumps(receipt | {"seal": fingerprint(receipt)}))


def read_receipt(results: Results, job: str) -> dict[str, Any]:
    """Empty if it is missing or damaged."""
    try:
        receipt = dict(json.loads(results.receipt(job).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    return receipt if receipt.pop("seal", None) == fingerprint(receipt) else {}


def stale_steps(steps: Sequence[Step], results: Results) -> list[Step]:
    marks = read_marks(results.ledger, thoroughly=True)
    current: dict[str, Any] = {}
    for step in steps:
        receipt = read_receipt(results, step.job)
        if (
            receipt
            and all(each.job in current for each in step.needs)
            and (not step.reads_ledger or (step.key in marks and results.ready(step.name).exists()))
            and receipt["sources"] == _sources(terms_of(step, results), marks, current)
            and all(_hash(results.folder / file) == was for file, was in receipt["files"].items())
        ):
            current[step.job] = receipt
    return [step for step in steps if step.job not in current]


def leftovers(steps: Iterable[Step], results: Results) -> list[Path]:
    """Stores, tables and figures that no step makes."""
    patterns = [results.store("*"), *(results.table("*", kind) for kind in ("csv", "md", "tex"))]
    patterns += [results.figure("*", kind) for kind in ("png", "pdf")]
    found = {path for pattern in patterns for path in pattern.parent.glob(pattern.name)}
    found -= {path for step in steps for path in step.outputs}
    return sorted(path for path in found if not path.name.startswith("."))


def _sources(terms: Terms, marks: Mapping[str, str], receipts: Mapping[str, Any]) -> dict[str, Any]:
    read = {job: fingerprint(receipts[job].get("files")) for job in terms["needs"]}
    return {"key": terms["key"], "mark": marks.get(terms["key"]), "read": read}


def _hash(file: Path) -> str | None:
    try:
        with file.open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()[:32]
    except OSError:
        return None
