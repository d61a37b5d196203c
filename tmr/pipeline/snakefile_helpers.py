"""What the rule files ask of a study: each job's inputs, params and resources, and to run it.

`stale_jobs.py` explains how the inputs make Snakemake run just the stale jobs.
"""

import atexit
import io
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from snakemake.exceptions import WorkflowError

from tmr.api.study_files import check_study
from tmr.cluster.cpus import usable_cpus
from tmr.config.overrides import read_overrides
from tmr.config.study import Study
from tmr.errors import InputError, RunError, named
from tmr.files import exclusive
from tmr.notes import note, notes_to
from tmr.pipeline import job_memory, stale_jobs
from tmr.pipeline import snakemake_internals as internals
from tmr.pipeline.job_processes import run_job
from tmr.pipeline.job_specs import JobSpec, job_label, job_specs, part_of
from tmr.pipeline.layout import Results
from tmr.pipeline.receipts import Staleness
from tmr.pipeline.stale_jobs import declared_outputs, modification_time
from tmr.pipeline.study_loader import load_study
from tmr.pipeline.summary import remarks
from tmr.pipeline.terminal import hide_note, show_note
from tmr.report.captions import describe_search, figure_caption, table_caption

_MOST_MEMORY_FACTOR = 3
_READ_BY_SNAKEMAKE = (
    "this version of Snakemake does not tell tmr which config files it has read. So write "
    "digits such as those of a rule table in quotes, give no key twice, and give paths from the "
    "working folder. `tmr run` has none of these limits."
)
_NOT_SHARED = (
    "`shared-fs-usage` lacks `input-output`, so Snakemake runs all of tmr's jobs on this machine. "
    "Add it if the nodes see the results folder, or use `tmr run`, which adds it."
)
_DRY_RUN_IS_INCOMPLETE = (
    "some files in the results folder are dated in the future. A real run makes them again, so it "
    "may have more jobs than this dry run shows."
)

_MATCHES_NOTHING = "(?!)"
_PUNCTUATION = re.compile(r"([!-/:-@\[-`{-~])")
_RULE_STATEMENT = re.compile(r"^[ \t]*(?:rule|checkpoint)(?:[ \t]+\w+)?[ \t]*:", re.MULTILINE)
_MODULE_STATEMENT = re.compile(r"^[ \t]*module[ \t]+(\w+)[ \t]*:", re.MULTILINE)


class TmrRun(NamedTuple):
    """What `tmr run` has found out before it starts Snakemake in the same process."""

    state: Staleness
    is_dry: bool


class StudyJobs:
    """The jobs of a study, as the rule files see them. A job is named by its rule and wildcard."""

    # If set, `tmr run` has read the config, holds the lock, and will print the summary.
    from_tmr_run: ClassVar[TmrRun | None] = None

    def __init__(
        self,
        workflow: Any,
        config: Mapping[str, Any],
        ancient: Callable[[str], str],
        local: Callable[[Path], str],
    ) -> None:
        """Read the study, and find its stale jobs. The arguments are a Snakefile's globals."""
        self._workflow = workflow
        self._ancient = ancient
        self._local = local
        self._state = self.from_tmr_run.state if self.from_tmr_run else None
        self._stale_labels: set[str] = set()

        is_planning = internals.is_planning(workflow)
        with _no_traceback(), notes_to(show_note if is_planning else hide_note):
            self.study = self._state.study if self._state else _study_of(workflow, config)
            self.results = Results(Path(self.study.results))
            self._jobs = {job.label: job for job in job_specs(self.study, self.results)}
            if is_planning:
                self._plan()

    def _plan(self) -> None:
        """Prepare the results folder, so that Snakemake will run the stale jobs."""
        if self._state is None:
            self._state = Staleness(self.study)
        self._stale_labels = stale_jobs.stale_labels(self._state)
        stale_jobs.write_stale_list(self._state)

        dated_ahead = stale_jobs.files_dated_ahead(self._state)
        if dated_ahead and self._is_dry_run():
            note(_DRY_RUN_IS_INCOMPLETE)
        else:
            for path in dated_ahead:
                path.unlink(missing_ok=True)

        is_shared = internals.shares_results_with_nodes(self._workflow)
        if internals.sends_jobs_to_nodes(self._workflow) and not is_shared:
            note(_NOT_SHARED)

    def _is_dry_run(self) -> bool:
        """Return whether the command line or a profile asks for a dry run."""
        if self.from_tmr_run:
            return self.from_tmr_run.is_dry
        try:
            with redirect_stderr(io.StringIO()):
                options = internals.read_options(sys.argv[1:])
        except (Exception, SystemExit):  # the command line of a program that calls Snakemake's API
            return False
        return options is not None and options.is_dry

    def leaves_default_target_to_user(self, module_name: str | None) -> bool:
        """Return whether tmr is a module of a Snakefile that has another default target.

        That is so if the Snakefile has a rule of its own, or if its last module is another one.
        Only its text can tell, since Snakemake has not yet read what follows the module.
        """
        if module_name is None:
            return False
        text = internals.main_snakefile_text(self._workflow)
        if _RULE_STATEMENT.search(text):
            return True
        modules = _MODULE_STATEMENT.findall(text)
        return bool(modules) and modules[-1] != module_name

    def names(self, rule: str) -> str:
        """Return a wildcard constraint that matches the names of the rule's jobs."""
        names = [re.escape(job.name) for job in self._jobs.values() if job.rule == rule]
        return "|".join(names) or _MATCHES_NOTHING

    def all_outputs(self) -> list[Path]:
        outputs = []
        for job in self._jobs.values():
            outputs += declared_outputs(job, self.results)
        return outputs

    def inputs(self, rule: str, name: str = "") -> list[str]:
        """Return the inputs of a job that makes files from the ledger or from other jobs' files.

        A receipt stands for all the files of its job, so their dates do not matter here.
        """
        job = self._job(rule, name)
        triggers = [self.results.stale_list]
        if job.makes_store:
            triggers.append(self.results.simulated)
        receipts = [self.results.receipt(needed.label) for needed in job.needs]
        if job.label in self._stale_labels:
            return [self._local(path) for path in triggers + receipts]

        inputs = [self._ancient(self._local(path)) for path in triggers]
        made_at = min(modification_time(path) for path in declared_outputs(job, self.results))
        for receipt in receipts:
            if modification_time(receipt) > made_at:  # as it may be in a copied folder
                inputs.append(self._ancient(self._local(receipt)))
            else:  # so that `--forcerun` of the needed job reaches this one
                inputs.append(self._local(receipt))
        return inputs

    def simulation_inputs(self, rule: str) -> list[str]:
        """Return the inputs of `shard` or `simulate`, which run together or not at all."""
        paths = [self.results.stale_list]
        if rule == "simulate":
            paths += self.results.shards_done(self.study.shards)
        inputs = [self._local(path) for path in paths]
        if "simulate" in self._stale_labels:
            return inputs
        return [self._ancient(path) for path in inputs]

    def params(self, rule: str, name: str = "") -> Mapping[str, Any]:
        """Return the part of the config that a job's outputs depend on."""
        return self._job(rule, name).config

    @cached_property
    def simulation_params(self) -> dict[str, Any]:
        """The config of `shard` and `simulate`, and the name of each store's mark in the ledger."""
        marks = {job.name: job.key for job in self._jobs.values() if job.makes_store}
        study = part_of(self.study.resolved(full_paths=True), marks, "seed", "cluster")
        study["shards"] = self.study.shards
        study["checkpoint_every"] = self.study.checkpoint_every
        return {"study": study, "marks": marks}

    def simulation_threads(self, rule: str) -> int:
        """Return the threads of a `shard` or `simulate` job."""
        only_takes_shards_in = rule == "simulate" and self.study.shards > 1
        if self.study.cluster.kind != "local" or only_takes_shards_in:
            return 1
        cores = _cores_of(self._workflow)
        if internals.may_be_batch_job(self._workflow):  # Snakemake then has all the node's cores
            return min(cores, usable_cpus())
        if internals.sends_jobs_to_nodes(self._workflow):
            return cores
        return max(1, cores // self.study.shards)

    def simulation_mb(self, rule: str, attempt: int, threads: int) -> int:
        """Return the memory of a `shard` or `simulate` job.

        A job may have failed for lack of memory, so its next attempts ask for more. Still later
        ones are those of a long run that has met its walltime.
        """
        factor = min(attempt, _MOST_MEMORY_FACTOR)
        return factor * job_memory.simulation_mb(rule, self.study, threads)

    def output_mb(self, rule: str, attempt: int, name: str = "") -> int:
        """Return the memory of any other job, which also grows with each attempt."""
        return attempt * job_memory.output_mb(self._job(rule, name), self.study)

    def run(self, rule: str, config: Mapping[str, Any], name: str = "", threads: int = 1) -> None:
        """Have a job done by one of the job processes, and wait for it."""
        known_job = self._jobs.get(job_label(rule, name))
        job = replace(known_job, config=config) if known_job else JobSpec(rule, name, config)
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
        """Keep other runs out of the results folder, unless `tmr run` does so already."""
        if self.from_tmr_run:
            return
        stack = ExitStack()
        atexit.register(stack.close)
        with _no_traceback():
            stack.enter_context(exclusive(self.results.lock, self.results.folder))

    def print_remarks(self) -> None:
        """Print the warnings about the results, unless `tmr run` will."""
        if self.from_tmr_run or self._state is None:
            return
        for line in remarks(self._state):
            print(line, file=sys.stderr)

    def _job(self, rule: str, name: str) -> JobSpec:
        job = self._jobs.get(job_label(rule, name))
        if job is None:
            raise InputError(f"this config does not ask for the {rule}")
        return job


def _cores_of(workflow: Any) -> int:
    try:
        return workflow.cores or 1
    except WorkflowError:  # without --cores, as in a dry run
        return 1


def _study_of(workflow: Any, config: Mapping[str, Any]) -> Study:
    """Return the study that Snakemake was given, on its command line or as a module's config.

    The command line is read again, because Snakemake's own reading loses repeated keys and digits.
    """
    sources = internals.config_sources(workflow)
    if sources is None:
        return _study_as_snakemake_read_it(config)
    if config == sources.merged:
        return load_study(sources.files, read_overrides(sources.assignments))
    with named("the module's config"):
        return check_study(config) if config else load_study([])


def _study_as_snakemake_read_it(config: Mapping[str, Any]) -> Study:
    """Return the study of Snakemake's variable `config`. With no sweeps, it changes the paper's."""
    if config:
        note(_READ_BY_SNAKEMAKE)
    if "sweeps" not in config and "searches" not in config:
        return load_study([], config)
    with named("the config"):
        return check_study(config)


def _as_rst(text: str) -> str:
    """Return plain text as one line of reStructuredText, with all punctuation escaped."""
    one_line = " ".join(text.split())
    return _PUNCTUATION.sub(r"\\\1", one_line)


@contextmanager
def _no_traceback() -> Iterator[None]:
    """End with just the message of an expected error. Snakemake would print its stack too."""
    try:
        yield
    except (InputError, RunError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
