"""The Snakemake jobs that make a study's files from the ledger, and what each depends on."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tmr.config.study import CLAIMS, RUNS_SUFFIX, SELF_CHECK, Study
from tmr.pipeline.layout import Results
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION, TMR_VERSION

_FINGERPRINT_DIGITS = 20


@dataclass(frozen=True, eq=False)
class JobSpec:
    """One job of the workflow: what it is asked to do, what it writes, and whose files it reads."""

    rule: str  # in workflow/rules
    name: str  # the rule's wildcard, if it has one
    config: Mapping[str, Any]  # just the part of the config that the outputs depend on
    outputs: Sequence[Path] = ()
    needs: Sequence["JobSpec"] = ()

    @property
    def label(self) -> str:
        return job_label(self.rule, self.name)

    @property
    def makes_store(self) -> bool:
        """Whether the job makes a store. Such a job reads the ledger, so it follows `simulate`."""
        return self.rule in ("store", "winners")

    @cached_property
    def key(self) -> str:
        """The hash of the job's config. For a store, it also names the mark in the ledger."""
        return fingerprint(self.config)


def job_label(rule: str, name: str = "") -> str:
    """Return the name of a job's receipt and log, such as "store-mine" or "page"."""
    return f"{rule}-{name}" if name else rule


def fingerprint(content: object) -> str:
    """Return a hash of anything that JSON can hold, which differs between versions of tmr."""
    versions = [TMR_VERSION, FORMAT_VERSION, SAMPLER_VERSION]
    text = json.dumps([versions, content])
    return hashlib.sha256(text.encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def part_of(resolved: Mapping[str, Any], names: Iterable[str], *keys: str) -> dict[str, Any]:
    """Return a config with only the sweeps and searches of these names, and these other keys."""
    part = {key: resolved[key] for key in keys}
    for name in names:
        kind = "sweeps" if name in resolved["sweeps"] else "searches"
        part.setdefault(kind, {})[name] = resolved[kind][name]
    return part


def job_specs(study: Study, results: Results) -> list[JobSpec]:
    """Return all jobs but `shard` and `simulate`. Each comes after those that it needs."""
    resolved = study.resolved()
    store_jobs = _store_jobs(study, resolved, results)
    jobs = [*store_jobs.values(), *_figure_jobs(study, store_jobs, results)]
    if study.claims:
        jobs.append(_claims_job(study, store_jobs, results))

    page_job = JobSpec(
        rule="page",
        name="",
        config={"study": part_of(resolved, store_jobs, "seed", "figures", "claims")},
        outputs=[results.report, results.table(SELF_CHECK, "csv")],
        needs=jobs,
    )
    return [*jobs, page_job]


def _store_jobs(study: Study, resolved: Mapping[str, Any], results: Results) -> dict[str, JobSpec]:
    """Return the job that makes the store of each sweep and of each search, by name."""
    jobs = {}
    for name in (*study.sweeps, *study.searches):
        config = {"study": part_of(resolved, [name], "seed")}
        outputs = [results.store(name), *results.table_files(name)]
        if name in study.sweeps:
            jobs[name] = JobSpec("store", name, config, outputs)
        else:
            outputs += results.figure_files(name)
            outputs += results.figure_files(name + RUNS_SUFFIX)
            jobs[name] = JobSpec("winners", name, config, outputs)
    return jobs


def _figure_jobs(
    study: Study, store_jobs: Mapping[str, JobSpec], results: Results
) -> list[JobSpec]:
    """Return a job for each figure, which needs the jobs that make the stores that it draws."""
    jobs = []
    for name, figure in study.all_figures().items():
        # A caption is not drawn, so only the page depends on it.
        drawn = figure.model_dump(exclude={"caption"}, exclude_none=True)
        job = JobSpec(
            rule="figure",
            name=name,
            config={"name": name, "figure": drawn},
            outputs=results.figure_files(name),
            needs=[store_jobs[sweep] for sweep in figure.sweeps],
        )
        jobs.append(job)
    return jobs


def _claims_job(study: Study, store_jobs: Mapping[str, JobSpec], results: Results) -> JobSpec:
    return JobSpec(
        rule="claims",
        name="",
        config={"sweeps": list(study.sweeps)},
        outputs=[results.table(CLAIMS, "csv"), results.table(CLAIMS, "md")],
        needs=[store_jobs[sweep] for sweep in study.sweeps],
    )
