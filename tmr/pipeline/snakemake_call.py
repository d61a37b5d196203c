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
from tmr.pipeline.snakemake_internals import SHARED_RESULTS, read_options, run_snakemake

_CHATTER = (
    "Select jobs",
    "Execute ",
    "Assuming unrestricted",
    "Using shell",
    "Conda environments",
    "Will exit after",  # its answer to SIGTERM, at which tmr stops the jobs at once
)
_OURS = ("--snakefile", "-s", "--configfile", "--configfiles", "--directory", "-d")
# Our lock dies with its process, and Snakemake's does not. Receipts say what has changed.
_ALWAYS = ("--rerun-triggers", "mtime", "--nolock", "--rerun-incomplete", "--force-use-threads")


class SnakemakeCall:
    def __init__(self, cores: int | None, options: Sequence[str]) -> None:
        if any(option.partition("=")[0] in _OURS for option in options):
            raise InputError(
                "`tmr run` sets --snakefile, --configfile and --directory itself: "
                "give the config before `--`, and set `results` in it"
            )
        if not os.environ.get("SNAKEMAKE_PROFILE"):
            os.environ.pop("SNAKEMAKE_PROFILE", None)
        profile = _default_profile()
        self._options = ["--workflow-profile", profile or "none", *_with_shipped_profiles(options)]
        if cores:
            self._options[:0] = ["--cores", str(cores)]
        self.cores = cores
        self.is_local = True
        self.is_dry = False
        self._jobs: int | None = None
        self.directory = Path()
        if options or profile or "SNAKEMAKE_PROFILE" in os.environ:
            self._read_options()
        if self.is_local and not self.cores:
            self.cores = usable_cpus()
            self._options[:0] = ["--cores", str(self.cores)]

    def run(self, state: Staleness) -> bool:
        """Whether it succeeded."""
        from tmr.pipeline.snakefile_helpers import StudyJobs

        # For the jobs of a remote executor, each of which reads the workflow again.
        resolved = state.study.resolved(full_paths=True)
        config = state.results.state / "configs" / f"{fingerprint(resolved)}.json"
        write_text(config, json.dumps(resolved))
        # A profile may say how jobs run, but not what the study is.
        words = ["--configfile", str(config.resolve()), "--config", *_ALWAYS]
        words += ["--directory", str(self.directory)]
        words += ["--quiet", "rules", "host", "reason", "progress"] * (not self.is_dry)
        words += ["--scheduler", "greedy"] * self.is_local  # the default starts a solver each time
        StudyJobs.from_tmr_run = state
        logging.getLogger("snakemake.logging").addFilter(_is_news)
        words += ["--snakefile", snakefile()]
        if self.is_local and self.cores and self._jobs:
            # Once it has `--jobs`, Snakemake takes `--cores` to be for each job, as on a cluster.
            jobs = min(self._jobs, self.cores)
            threads = self.cores // min(jobs, state.study.shards)
            words += ["--set-threads", f"shard={threads}"]
            self._overrule("--jobs", str(jobs))
        try:
            run_snakemake([*words, *self._options])
        except SystemExit as end:
            if isinstance(end.code, str):
                raise
            return not end.code
        finally:
            StudyJobs.from_tmr_run = None
        return True

    def _overrule(self, *option: str) -> None:
        """Of an option that is given twice, the last counts."""
        end = self._options.index("--") if "--" in self._options else len(self._options)
        self._options[end:end] = option

    def _read_options(self) -> None:
        """Learn where and whether jobs will run. If that is unknown, they run, and run here."""
        said = io.StringIO()
        try:
            with redirect_stderr(said):
                asked = read_options(["--snakefile", snakefile(), *self._options])
        except (Exception, SystemExit) as error:
            if isinstance(error, SystemExit) and not error.code:  # as after --help
                raise
            cause = said.getvalue().splitlines()[-1] if isinstance(error, SystemExit) else error
            raise InputError(f"Snakemake cannot use its options or profile: {cause}") from None
        if asked:
            self.is_local = asked.is_local
            self.is_dry = asked.is_dry
            self.cores = asked.cores or (asked.jobs if asked.is_local else None)
            self._jobs = asked.jobs if asked.cores else None  # alone, it stands for `--cores`
            if SHARED_RESULTS not in asked.shared:  # or every job would run on this machine
                self._overrule("--shared-fs-usage", SHARED_RESULTS, *asked.shared)


def _default_profile() -> str | None:
    """Snakemake would take anything named `default` for a profile, a results folder too."""
    for folder in (Path("default"), Path("profiles/default")):
        has_profile = any(folder.glob("config*.yaml")) or any(folder.glob("profile*.yaml"))
        if has_profile and folder.resolve() != PROFILES / "default":
            return str(folder)
    return None


def _is_news(record: logging.LogRecord) -> bool:
    """`--quiet all` would hide Snakemake's errors along with these lines."""
    return not str(record.msg).startswith(_CHATTER)


def _with_shipped_profiles(options: Sequence[str]) -> list[str]:
    """An installed tmr has its profiles deep inside the package, so a name is enough."""
    changed = list(options)
    for index, option in enumerate(options[:-1]):
        name = options[index + 1]
        if (
            option == "--workflow-profile"
            and not Path(name).exists()
            and (PROFILES / name).is_dir()
        ):
            changed[index + 1] = str(PROFILES / name)
    return changed
