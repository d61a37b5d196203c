"""All that tmr uses of Snakemake without a promise from its makers.

Each part is tried when it is needed. Where it has gone, a documented way takes its place.
Snakemake takes seconds to load, so each function imports it for itself.
"""

import inspect
import runpy
import sys
from collections.abc import Mapping
from contextlib import suppress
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
    """As `python -m snakemake` does."""
    our_words = sys.argv
    sys.argv = ["snakemake", *words]
    try:
        runpy.run_module("snakemake", run_name="__main__")
    finally:
        sys.argv = our_words


def read_options(words: list[str]) -> RunOptions | None:
    """What Snakemake's parser makes of a command line, or None if the parser cannot be asked.

    A fault in the options or in a profile raises the parser's own error.
    """
    try:
        from snakemake.cli import parse_args

        inspect.signature(parse_args).bind(words)
    except (ImportError, TypeError):
        return None
    answer = parse_args(words)
    try:
        _, asked = answer
        is_local = asked.executor in (None, "local")
        shared = [usage.item_to_choice() for usage in asked.shared_fs_usage]
        return RunOptions(is_local, asked.dryrun, asked.cores, asked.jobs, shared)
    except (AttributeError, TypeError, ValueError):
        return None


def is_planning(workflow: Any) -> bool:
    """Whether this process plans the jobs. Snakemake also reads the workflow inside each job.

    If the workflow does not tell, a job is known by the option with which Snakemake starts it.
    """
    return getattr(workflow, "is_main_process", "--target-jobs" not in sys.argv)


def may_be_batch_job(workflow: Any) -> bool:
    """Whether this process is a job that an executor has sent to a node, or Snakemake won't say."""
    return getattr(workflow, "remote_exec", True)


def sends_jobs_to_nodes(workflow: Any) -> bool:
    """Whether `--jobs` was given. If Snakemake does not tell, the jobs share this machine."""
    return bool(getattr(workflow, "nodes", None))


def shares_results_with_nodes(workflow: Any) -> bool:
    """What `--shared-fs-usage` says. If Snakemake does not tell, it has its default."""
    try:
        usages = workflow.storage_settings.shared_fs_usage
        return any(usage.item_to_choice() == SHARED_RESULTS for usage in usages)
    except (AttributeError, TypeError):
        return True


def config_sources(workflow: Any) -> ConfigSources | None:
    """None if Snakemake does not tell. Its variable `config` is then all that there is."""
    try:
        given = workflow.config_settings
        assignments = list(given.config_args or [])
        return ConfigSources(list(given.configfiles), assignments, given.overwrite_config)
    except (AttributeError, TypeError):
        return None


def has_default_target(workflow: Any) -> bool:
    return bool(getattr(workflow, "default_target", None))


def make_default_target_provisional(workflow: Any) -> None:
    """Let the next rule replace the default. Without this, it needs `default_target: True`."""
    with suppress(AttributeError):
        if workflow.default_target:
            workflow.default_target = _Provisional(workflow.default_target)


class _Provisional(str):
    """The name of a default target that the next rule replaces, as if there were none."""

    def __bool__(self) -> bool:
        return False
