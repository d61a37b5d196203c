"""The steps that make a study's files from the ledger, and what each depends on."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tmr.config.study import CLAIMS, RUNS_SUFFIX, SELF_CHECK, Study
from tmr.pipeline.layout import Results
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION, TMR_VERSION


@dataclass(frozen=True, eq=False)
class Step:
    rule: str  # in workflow/rules, and in `jobs.JOBS`
    name: str  # the rule's wildcard, if it has one
    spec: Mapping[str, Any]  # just the part of the config that the outputs depend on
    outputs: Sequence[Path]
    needs: Sequence["Step"] = ()
    reads_ledger: bool = False  # then `simulate` runs first

    @property
    def job(self) -> str:
        return job_name(self.rule, self.name)

    @cached_property
    def key(self) -> str:
        return fingerprint(self.spec)


def job_name(rule: str, name: str = "") -> str:
    return f"{rule}-{name}" if name else rule


def fingerprint(content: object) -> str:
    versions = [TMR_VERSION, FORMAT_VERSION, SAMPLER_VERSION]
    return hashlib.sha256(json.dumps([versions, content]).encode()).hexdigest()[:20]


def part_of(resolved: Mapping[str, Any], names: Iterable[str], *keys: str) -> dict[str, Any]:
    """A config with only the sweeps and searches of these names, and these other keys."""
    part = {key: resolved[key] for key in keys}
    for name in names:
        kind = "sweeps" if name in resolved["sweeps"] else "searches"
        part.setdefault(kind, {})[name] = resolved[kind][name]
    return part


def steps_of(study: Study, results: Results) -> Iterator[Step]:
    """Each step comes after those that it needs."""
    resolved = study.resolved()

    def tables(name: str, *suffixes: str) -> list[Path]:
        return [results.table(name, suffix) for suffix in suffixes]

    spec: dict[str, Any]
    stores = {}
    for name in study.sweeps:
        spec = {"study": part_of(resolved, [name], "seed")}
        outputs = [results.store(name), *tables(name, "csv", "md", "tex")]
        stores[name] = Step("store", name, spec, outputs, reads_ledger=True)
    for name in study.searches:
        spec = {"study": part_of(resolved, [name], "seed")}
        outputs = [results.store(name), *tables(name, "csv", "md", "tex")]
        outputs += [
            results.figure(name + end, s) for end in ("", RUNS_SUFFIX) for s in ("png", "pdf")
        ]
        stores[name] = Step("winners", name, spec, outputs, reads_ledger=True)
    shown = list(stores.values())

    for name, figure in study.all_figures().items():
        spec = {"name": name, "figure": figure.model_dump(exclude={"caption"}, exclude_none=True)}
        outputs = [results.figure(name, suffix) for suffix in ("png", "pdf")]
        shown.append(Step("figure", name, spec, outputs, [stores[each] for each in figure.sweeps]))

    if study.claims:
        needs = [stores[name] for name in study.sweeps]
        spec = {"sweeps": list(study.sweeps)}
        shown.append(Step("claims", "", spec, tables(CLAIMS, "csv", "md"), needs))

    yield from shown
    spec = {"study": part_of(resolved, stores, "seed", "figures", "claims")}
    yield Step("page", "", spec, [results.report, *tables(SELF_CHECK, "csv")], shown)
