"""All that tmr uses of Snakemake without a promise from its makers.

These functions start Snakemake or ask it for facts. None changes anything inside it.
Each part is tried when it is needed. Where it has gone, a documented way takes its place.
Snakemake takes seconds to load, so each function imports it for itself.
"""

import inspect
import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

SHARED_RESULTS = "input-output"  # a value of `--shared-fs-usage`


class RunOptions(NamedTuple):
    """Where and whether jobs will run, after the options and profiles have had their say."""

    is_local: bool
    is_dry: bool
    cores: int | None
    jobs: int | None
    shared: list[str]  # what the nodes share with this machine, as `--shared-fs-usage` says


class ConfigSources(NamedTuple):
    """What Snakemake's command line gave after `--configfile` and after `--config`."""

    files: list[Path]
    assignments: list[str]
    merged: Mapping[str, Any]  # the config that Snakemake has made of them


def run_snakemake(words: list[str]) -> None:
    """Run the command `snakemake` in this process. It ends with `SystemExit`."""
    try:
        from snakemake.cli import main

        inspect.signature(main).bind(words)
    except (ImportError, TypeError):
        _run_as_module(words)
    else:
        main(words)


def _run_as_module(words: list[str]) -> None:
    """Run Snakemake in this process as `python -m snakemake` does."""
    our_words = sys.argv
    sys.argv = ["snakemake", *words]
    try:
        runpy.run_module("snakemake", run_name="__main__")
    finally:
        sys.argv = our_words


def read_options(words: list[str]) -> RunOptions | None:
    """Return what Snakemake's parser makes of a command line, or None if it cannot be asked.

    A fault in the options or in a profile raises the parser's own error.
    """
    try:
        from snakemake.cli import parse_args

        inspect.signature(parse_args).bind(words)
    except (ImportError, TypeError):
        return None
    answer = parse_args(words)
    try:
        _parser, parsed = answer
        return RunOptions(
            is_local=parsed.executor in (None, "local"),
            is_dry=parsed.dryrun,
            cores=parsed.cores,
            jobs=parsed.jobs,
            shared=[usage.item_to_choice() for usage in parsed.shared_fs_usage],
        )
    except (AttributeError, TypeError, ValueError):
        return None


def is_planning(workflow: Any) -> bool:
    """Return whether this process plans the jobs. Snakemake also reads the workflow in each job.

    If the workflow does not tell, a job is known by the option with which Snakemake starts it.
    """
    return getattr(workflow, "is_main_process", "--target-jobs" not in sys.argv)


def may_be_batch_job(workflow: Any) -> bool:
    """Return whether this process is a job that was sent to a node, or Snakemake does not tell."""
    return getattr(workflow, "remote_exec", True)


def sends_jobs_to_nodes(workflow: Any) -> bool:
    """Return whether `--jobs` was given. If Snakemake does not tell, jobs share this machine."""
    return bool(getattr(workflow, "nodes", None))


def shares_results_with_nodes(workflow: Any) -> bool:
    """Return whether the nodes see the results folder. If Snakemake does not tell, they do."""
    try:
        usages = workflow.storage_settings.shared_fs_usage
        return any(usage.item_to_choice() == SHARED_RESULTS for usage in usages)
    except (AttributeError, TypeError):
        return True


def config_sources(workflow: Any) -> ConfigSources | None:
    """Return where Snakemake's config came from, or None if Snakemake does not tell."""
    try:
        settings = workflow.config_settings
        return ConfigSources(
            files=list(settings.configfiles),
            assignments=list(settings.config_args or []),
            merged=settings.overwrite_config,
        )
    except (AttributeError, TypeError):
        return None


def main_snakefile_text(workflow: Any) -> str:
    """Return the text of the Snakefile that Snakemake was started with, or "" if it is unknown."""
    try:
        return Path(workflow.main_snakefile).read_text(encoding="utf-8", errors="replace")
    except (AttributeError, TypeError, OSError):
        return ""
