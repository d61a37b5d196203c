"""`tmr run`: check the config, take the lock, call Snakemake, and sum the run up."""

import json
import logging
import time
from collections.abc import Sequence
from pathlib import Path

from snakemake import cli as snakemake
from snakemake.logging import logger as snakemake_log

from tmr.errors import InputError, RunError
from tmr.files import exclusive
from tmr.pipeline.layout import PROFILES, Results, snakefile
from tmr.pipeline.settings import load_study
from tmr.pipeline.targets import Targets
from tmr.storage.ledger import open_ledger

_CHATTER = ("Select jobs", "Execute ", "Assuming unrestricted", "Using shell", "Conda environments")


def launch(config: Path | None, cores: str | None, options: Sequence[str]) -> str:
    """Returns the summary, which is empty if Snakemake was asked for less than a whole run."""
    options = _with_shipped_profiles(options)
    asked = snakemake.get_argument_parser().parse_args(options)
    if asked.directory or asked.snakefile or asked.configfile:
        raise InputError(
            "`tmr run` sets --snakefile, --configfile and --directory itself: "
            "give the config before `--`, and set `results` in it"
        )
    try:
        overrides = snakemake.parse_config(asked.config)
    except ValueError:
        raise InputError(
            "--config takes KEY=VALUE with a top-level key, like seed=2. "
            "Nest the others, like 'sweeps={mine: {samples: 1000}}'"
        ) from None
    targets = Targets(load_study([config] if config else [], overrides))
    results = targets.results
    with exclusive(results.lock, results.folder):
        if results.ledger.exists():
            with open_ledger(results.ledger, write=True):
                pass  # names a damaged ledger, even if nothing is missing
        targets.drop_stale_stamps()
        pending = list(targets.pending().values())
        # Our lock dies with its process, and Snakemake's does not.
        arguments = ["--configfile", str(targets.config_spec().resolve()), "--nolock"]
        arguments += ["--quiet", "rules", "host", "reason", "progress"] * (not asked.dryrun)
        arguments += ["--rerun-incomplete", "--snakefile", snakefile()]
        if cores or not (asked.profile or asked.workflow_profile):
            arguments += ["--cores", cores or "all"]
        snakemake_log.addFilter(_is_news)
        began = time.time()
        try:
            snakemake.main([*arguments, *options])
        except SystemExit as end:
            if isinstance(end.code, str):
                raise
            if end.code:
                raise RunError(_failure(results, began)) from None
        is_whole = all(path.exists() for path in [*pending, *targets.all_stores(), results.report])
        return _summary(targets, pending) if is_whole and not asked.dryrun else ""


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


def _failure(results: Results, began: float) -> str:
    """Repeat the cause, which Snakemake's own report has pushed up the screen."""
    folder = results.log("*").parent
    logs = [log for log in folder.glob("*.log") if log.stat().st_mtime >= began]
    causes = {log.read_text(errors="replace").partition("Error: ")[2].strip() for log in logs}
    return "\n".join(sorted(causes - {""})) or f"the run did not finish. Its logs are in {folder}."


def _summary(targets: Targets, stamps: list[Path]) -> str:
    results, names = targets.results, list(targets.study.sweeps)
    effort = json.loads(stamps[0].read_bytes()) if stamps else {"runs": 0, "solves": 0}
    stored = [json.loads(results.stored(name).read_bytes()) for name in names]
    runs, points = (sum(stamp[key] for stamp in stored) for key in ("runs", "points"))
    reused = max(0, runs - effort["runs"])
    return "\n".join(
        [
            f"Done: {len(names)} sweep{'s' * (len(names) > 1)}, {points:,} points.",
            f"  computed  {effort['runs']:,} runs and {effort['solves']:,} exact solutions",
            f"  reused    {reused:,} runs, stored before or shared between sweeps",
            f"  report    {results.report}",
            f"  stores    {results.store(names[0] if len(names) == 1 else '*')}",
            f"  figures   {results.figure('*', 'png').parent}",
            f"  tables    {results.table('*', 'csv').parent}",
        ]
    )
