"""What the rule files ask of a study: each job's inputs, params and threads, and to run it.

Snakemake judges a file by its time and by records in `.snakemake`, and neither travels with a
results folder. So every job has the input `.pipeline/stale.txt`. It is written anew whenever the
receipts show stale jobs, and it is `ancient` for all the others.
"""

import atexit
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from snakemake.exceptions import WorkflowError

from tmr.cluster.cpus import usable_cpus
from tmr.config.study import Study
from tmr.errors import InputError, RunError, named
from tmr.files import afresh, exclusive, make_folder
from tmr.notes import note, notes_to
from tmr.pipeline import job_memory
from tmr.pipeline import snakemake_internals as internals
from tmr.pipeline.job_processes import run_job
from tmr.pipeline.job_specs import JobSpec, job_label, job_specs, part_of
from tmr.pipeline.layout import Results
from tmr.pipeline.overrides import read_overrides
from tmr.pipeline.receipts import Staleness
from tmr.pipeline.study_loader import check_study, load_study
from tmr.pipeline.summary import remarks
from tmr.pipeline.terminal import show_note
from tmr.report.captions import describe_search, figure_caption, table_caption

_READ_BY_SNAKEMAKE = (
    "this version of Snakemake does not tell tmr which config files it has read. So write "
    "digits such as those of a rule table in quotes, give no key twice, and give paths from the "
    "working folder. `tmr run` has none of these limits."
)
_NOT_SHARED = (
    "`shared-fs-usage` lacks `input-output`, so Snakemake runs all of tmr's jobs on this machine. "
    "Add it if the nodes see the results folder, or use `tmr run`, which adds it."
)


class StudyJobs:
    from_tmr_run: ClassVar[Staleness | None] = None  # which has read the config, and will sum up

    def __init__(
        self,
        workflow: Any,
        config: Mapping[str, Any],
        ancient: Callable[[str], str],
        local: Callable[[Path], str],
    ) -> None:
        """The arguments are what a Snakefile knows by these names."""
        self._workflow = workflow
        self._ancient = ancient
        self._local = local
        self._has_default = internals.has_default_target(workflow)
        is_planning = internals.is_planning(workflow)
        with _no_traceback(), notes_to(show_note if is_planning else lambda text: None):
            self._state = self.from_tmr_run
            self.study = self._state.study if self._state else _study_of(workflow, config)
            self.results = Results(Path(self.study.results))
            self._jobs = {job.label: job for job in job_specs(self.study, self.results)}
            self._stale: set[str] = set()
            if is_planning:
                self._state = self._state or Staleness(self.study)
                self._stale = {job.label for job in self._state.stale}
                self._stale |= {"simulate"} if self._state.must_simulate else set()
                self._write_stale_list()
                is_shared = internals.shares_results_with_nodes(workflow)
                if internals.sends_jobs_to_nodes(workflow) and not is_shared:
                    note(_NOT_SHARED)

    def names(self, rule: str) -> str:
        """A wildcard constraint."""
        names = [job.name for job in self._jobs.values() if job.rule == rule]
        return "|".join(map(re.escape, names)) or "(?!)"

    def all_outputs(self) -> list[Path]:
        return [path for job in self._jobs.values() for path in self._outputs(job)]

    def inputs(self, rule: str, name: str = "") -> list[str]:
        job = self._job(rule, name)
        own = [self.results.stale_list, *[self.results.simulated] * job.makes_store]
        read = [path for each in job.needs for path in self._outputs(each)]
        if job.label in self._stale:
            return [*map(self._local, own + read)]
        # In a copied folder, an input may seem newer than what was made from it.
        made = min(map(_time, self._outputs(job)))
        return [
            self._ancient(self._local(path))
            if path in own or _time(path) > made
            else self._local(path)
            for path in own + read
        ]

    def simulation_inputs(self, rule: str) -> list[str]:
        """Of `shard` and `simulate`, which run together or not at all."""
        shards = self.results.shards_done(self.study.shards) if rule == "simulate" else []
        paths = [*map(self._local, [self.results.stale_list, *shards])]
        return paths if "simulate" in self._stale else [*map(self._ancient, paths)]

    def params(self, rule: str, name: str = "") -> Mapping[str, Any]:
        """The part of the config that a job's outputs depend on."""
        return self._job(rule, name).config

    @cached_property
    def simulation_params(self) -> dict[str, Any]:
        marks = {job.name: job.key for job in self._jobs.values() if job.makes_store}
        resolved = self.study.resolved(full_paths=True)
        study = part_of(resolved, marks, "seed", "cluster") | {"shards": self.study.shards}
        return {"study": study, "marks": marks}

    def simulation_threads(self, rule: str) -> int:
        has_shards = self.study.shards > 1
        if self.study.cluster.kind != "local" or (has_shards and rule == "simulate"):
            return 1
        cores = _cores_of(self._workflow)
        if internals.may_be_batch_job(self._workflow):  # Snakemake then has all the node's cores
            return min(cores, usable_cpus())
        if internals.sends_jobs_to_nodes(self._workflow):
            return cores
        return max(1, cores // self.study.shards)

    def simulation_mb(self, rule: str, attempt: int, threads: int) -> int:
        """A job may have failed for lack of memory, so each attempt asks for more."""
        return attempt * job_memory.simulation_mb(rule, self.study, threads)

    def output_mb(self, rule: str, attempt: int, name: str = "") -> int:
        return attempt * job_memory.output_mb(self._job(rule, name), self.study)

    def run(self, rule: str, config: Mapping[str, Any], name: str = "", threads: int = 1) -> None:
        known = self._jobs.get(job_label(rule, name))
        job = replace(known, config=config) if known else JobSpec(rule, name, config)
        try:
            run_job(rule, job, self.results, threads)
        except RunError as error:
            raise WorkflowError(str(error)) from None

    def figure_caption(self, name: str) -> str:
        return _as_rst(figure_caption(self.study.all_figures()[name], self.study.sweeps))

    def table_caption(self, sweep: str) -> str:
        return _as_rst(table_caption(self.study.sweeps[sweep]))

    def search_caption(self, search: str) -> str:
        return _as_rst(f"{describe_search(self.study.searches[search])}.")

    def lock_until_exit(self) -> None:
        if not self.from_tmr_run:
            stack = ExitStack()
            atexit.register(stack.close)
            with _no_traceback():
                stack.enter_context(exclusive(self.results.lock, self.results.folder))

    def print_remarks(self) -> None:
        for line in remarks(self._state) if self._state and not self.from_tmr_run else []:
            print(line, file=sys.stderr)

    def leave_the_default_to_the_user(self) -> None:
        """A module's first rule would be the default, even if the user's own first rule follows."""
        if not self._has_default:
            internals.make_default_target_provisional(self._workflow)

    def _job(self, rule: str, name: str) -> JobSpec:
        if not (job := self._jobs.get(job_label(rule, name))):
            raise InputError(f"this config does not ask for the {rule}")
        return job

    def _outputs(self, job: JobSpec) -> list[Path]:
        """The receipt stands in for a store, because Snakemake deletes outputs before a job."""
        files = [path for path in job.outputs if path != self.results.store(job.name)]
        return [*files, self.results.receipt(job.label)]

    def _write_stale_list(self) -> None:
        """The date makes its content new too, since Snakemake compares checksums."""
        path = self.results.stale_list
        if self._stale or not path.exists():
            make_folder(path.parent)
            path.write_text("\n".join([f"Stale at {datetime.now()}:", *sorted(self._stale), ""]))
            now = _time(path)
            shards = self.results.shards_done(self.study.shards)
            for file in [*shards, self.results.simulated, *self.all_outputs()]:
                if _time(file) >= now:  # from a clock that is ahead
                    os.utime(file, (now - 2, now - 2))


def _cores_of(workflow: Any) -> int:
    try:
        return workflow.cores or 1
    except WorkflowError:  # without --cores, as in a dry run
        return 1


def _study_of(workflow: Any, config: Mapping[str, Any]) -> Study:
    """Reads the command line again: Snakemake's own reading loses repeated keys and digits."""
    given = internals.config_sources(workflow)
    if given is None:
        return _study_as_snakemake_read_it(config)
    if config == given.merged:
        return load_study(given.files, read_overrides(given.assignments))
    with named("the module's config"):
        return check_study(config) if config else load_study([])


def _study_as_snakemake_read_it(config: Mapping[str, Any]) -> Study:
    if config:
        note(_READ_BY_SNAKEMAKE)
    if "sweeps" not in config and "searches" not in config:
        return load_study([], config)
    with named("the config"):
        return check_study(config)


def _time(path: Path) -> float:
    try:
        return afresh(path, Path.stat).st_mtime
    except FileNotFoundError:
        return 0


def _as_rst(text: str) -> str:
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


@contextmanager
def _no_traceback() -> Iterator[None]:
    """Snakemake would print an exception from a Snakefile with its stack."""
    try:
        yield
    except (InputError, RunError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
