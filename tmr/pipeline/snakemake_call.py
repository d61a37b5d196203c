"""Snakemake's command line for a `tmr run`. Snakemake takes seconds to load, so it loads late."""

import io
import json
import logging
import os
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path

from tmr.cluster.cpus import usable_cpus
from tmr.errors import InputError
from tmr.files import write_text
from tmr.pipeline.job_specs import fingerprint
from tmr.pipeline.layout import PROFILES, snakefile
from tmr.pipeline.receipts import Staleness
from tmr.pipeline.snakemake_internals import (
    SHARED_RESULTS,
    RunOptions,
    read_options,
    run_snakemake,
)

# The lines of Snakemake's log that begin like this are of little use.
_HIDDEN_LINES = (
    "Select jobs",
    "Execute ",
    "Assuming unrestricted",
    "Using shell",
    "Conda environments",
    "Will exit after",  # its answer to SIGTERM, at which tmr stops the jobs at once
)
_RESERVED_OPTIONS = ("--snakefile", "-s", "--configfile", "--configfiles", "--directory", "-d")
_FIXED_OPTIONS = (
    "--rerun-triggers",
    "mtime",  # the receipts say what has changed
    "--nolock",  # tmr's lock ends with its process, and Snakemake's does not
    "--rerun-incomplete",
    "--force-use-threads",  # so that the jobs share the job processes
)


class SnakemakeCall:
    """One call of Snakemake, with the user's options. It knows where and whether jobs will run."""

    def __init__(self, cores: int | None, options: Sequence[str]) -> None:
        """Check the options, and add defaults. Without `cores`, a local run gets all CPUs."""
        _refuse_reserved_options(options)
        if not os.environ.get("SNAKEMAKE_PROFILE"):
            os.environ.pop("SNAKEMAKE_PROFILE", None)  # an empty value names no profile

        self.cores = cores
        self.is_local = True
        self.is_dry = False
        self.directory = Path()  # where Snakemake works
        self._job_limit: int | None = None  # `--jobs`, if it was given beside `--cores`

        profile = _default_profile()
        self._options = ["--workflow-profile", profile or "none", *_with_shipped_profiles(options)]
        if cores:
            self._add_default("--cores", str(cores))
        if options or profile or "SNAKEMAKE_PROFILE" in os.environ:
            self._learn_from_options()
        if self.is_local and not self.cores:
            self.cores = usable_cpus()
            self._add_default("--cores", str(self.cores))

    def run(self, state: Staleness) -> bool:
        """Run Snakemake in this process, and return whether it succeeded."""
        from tmr.pipeline.snakefile_helpers import StudyJobs, TmrRun

        words = self._own_options(_write_config(state))
        if self.is_local and self.cores and self._job_limit:
            # Once it has `--jobs`, Snakemake takes `--cores` to be for each job, as on a cluster.
            jobs = min(self._job_limit, self.cores)
            threads = self.cores // min(jobs, state.study.shards)
            words += ["--set-threads", f"shard={threads}"]
            self._overrule("--jobs", str(jobs))

        logging.getLogger("snakemake.logging").addFilter(_is_worth_showing)
        StudyJobs.from_tmr_run = TmrRun(state, self.is_dry)
        try:
            run_snakemake([*words, *self._options])
        except SystemExit as end:
            if isinstance(end.code, str):  # a message for the user
                raise
            return not end.code
        finally:
            StudyJobs.from_tmr_run = None
        return True

    def _own_options(self, config_file: Path) -> list[str]:
        """Return the options that tmr gives before the user's."""
        # The empty `--config` replaces a profile's, which may say how jobs run but not what runs.
        words = ["--configfile", str(config_file), "--config"]
        words += _FIXED_OPTIONS
        words += ["--directory", str(self.directory)]
        if not self.is_dry:
            words += ["--quiet", "rules", "host", "reason", "progress"]
        if self.is_local:
            words += ["--scheduler", "greedy"]  # the default starts a solver each time
        words += ["--snakefile", snakefile()]
        return words

    def _add_default(self, *option: str) -> None:
        """Put an option before the user's. Of an option that is given twice, the last counts."""
        self._options = [*option, *self._options]

    def _overrule(self, *option: str) -> None:
        """Put an option after the user's, but before any targets that follow `--`."""
        end = self._options.index("--") if "--" in self._options else len(self._options)
        self._options[end:end] = option

    def _learn_from_options(self) -> None:
        """Learn where and whether jobs will run. If that is unknown, they run, and run here."""
        asked = _parse_or_refuse(self._options)
        if asked is None:
            return
        self.is_local = asked.is_local
        self.is_dry = asked.is_dry
        if asked.cores:
            self.cores = asked.cores
            self._job_limit = asked.jobs
        elif asked.is_local:
            self.cores = asked.jobs  # alone, `--jobs` stands for `--cores`
        else:
            self.cores = None
        if SHARED_RESULTS not in asked.shared:  # then every job would run on this machine
            self._overrule("--shared-fs-usage", SHARED_RESULTS, *asked.shared)


def _refuse_reserved_options(options: Sequence[str]) -> None:
    for option in options:
        name = option.partition("=")[0]
        if name in _RESERVED_OPTIONS:
            raise InputError(
                "`tmr run` sets --snakefile, --configfile and --directory itself: "
                "give the config before `--`, and set `results` in it"
            )


def _parse_or_refuse(options: Sequence[str]) -> RunOptions | None:
    """Return what Snakemake's parser makes of the options. Its complaint is an `InputError`."""
    complaint = io.StringIO()
    try:
        with redirect_stderr(complaint):
            return read_options(["--snakefile", snakefile(), *options])
    except SystemExit as end:
        if not end.code:  # as after --help
            raise
        cause = complaint.getvalue().splitlines()[-1]
    except Exception as error:
        cause = str(error)
    raise InputError(f"Snakemake cannot use its options or profile: {cause}")


def _write_config(state: Staleness) -> Path:
    """Write the study to a file, and return its path.

    It is for the jobs of a remote executor, each of which reads the workflow again.
    """
    resolved = state.study.resolved(full_paths=True)
    path = state.results.state / "configs" / f"{fingerprint(resolved)}.json"
    write_text(path, json.dumps(resolved))
    return path.resolve()


def _default_profile() -> str | None:
    """Return the user's default profile in the working folder, if there is one.

    Snakemake would take anything named `default` for a profile, a results folder too.
    """
    for folder in (Path("default"), Path("profiles/default")):
        has_profile = any(folder.glob("config*.yaml")) or any(folder.glob("profile*.yaml"))
        if has_profile and folder.resolve() != PROFILES / "default":
            return str(folder)
    return None


def _with_shipped_profiles(options: Sequence[str]) -> list[str]:
    """Return the options with the full path in place of the name of a profile that tmr ships.

    An installed tmr has its profiles deep inside the package.
    """
    changed = []
    previous = None
    for word in options:
        names_a_profile = previous == "--workflow-profile"
        if names_a_profile and not Path(word).exists() and (PROFILES / word).is_dir():
            changed.append(str(PROFILES / word))
        else:
            changed.append(word)
        previous = word
    return changed


def _is_worth_showing(record: logging.LogRecord) -> bool:
    """Return whether to show a line of Snakemake's log. `--quiet all` would hide errors too."""
    return not str(record.msg).startswith(_HIDDEN_LINES)
