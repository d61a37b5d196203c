"""The commands that look after stored work: status, merge and prune."""

from collections.abc import Sequence
from pathlib import Path

import click

from tmr.cli.options import read_study, study_command
from tmr.cli.output import print_table

_MOST_ROWS = 20


@study_command()
def status(config: Path | None, overrides: Sequence[str]) -> None:
    """Show how far each sweep is, and whether a run is alive.

    It only reads, so it works beside a run. Without CONFIG, it shows the paper's study.

    \b
    Example:
      tmr status my.yaml
    """
    from tmr.pipeline.stored_work import status_table

    print_table(*status_table(read_study(config, overrides)))


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option(
    "--into",
    default="results",
    show_default=True,
    metavar="FOLDER",
    help="The results folder that gets the work. It is made if need be.",
)
def merge(sources: Sequence[str], into: str) -> None:
    """Add the work of other results folders to one.

    A SOURCE is a results folder of any release, or its ledger file, and is left unchanged. No run
    is ever counted twice. If sources disagree about the same runs, they are named, and nothing is
    merged.

    \b
    Example:
      tmr merge theirs/results other/results --into results
    """
    from tmr.errors import InputError
    from tmr.pipeline.layout import Results
    from tmr.storage.merging import merge as merge_ledgers
    from tmr.user_paths import user_path

    if (folder := user_path(into)).is_file():
        raise InputError(f"--into: {folder} is a file, not a folder")
    paths = [path if path.is_file() else Results(path).ledger for path in map(user_path, sources)]
    added = merge_ledgers(paths, Results(folder).ledger)
    print_table(
        ["source", "runs added", "exact solutions", "search steps"],
        [[name, *(f"{n:,}" for n in each)] for name, each in zip(sources, added, strict=True)],
        f"`tmr run` now uses this work, and brings the stores in {folder} up to date.",
    )


@study_command(several=True)
@click.option("--yes", is_flag=True, help="Remove the work. Without it, nothing is changed.")
def prune(configs: Sequence[Path], overrides: Sequence[str], yes: bool) -> None:
    """Show or remove the stored work that no CONFIG needs.

    Name every config that uses the results folder. Work that only a Python script or another
    config asks for counts as not needed. Stores, tables and figures are left alone.

    \b
    Examples:
      tmr prune my.yaml old.yaml
      tmr prune my.yaml old.yaml --yes
    """
    from tmr.pipeline.pruning import prune as prune_ledger

    if not configs:
        raise click.UsageError("name the configs whose work is to be kept, like my.yaml")
    found = prune_ledger([read_study(config, overrides) for config in configs], remove=yes)
    if not found:
        click.echo("All the stored work is needed." if found.bytes_before else "Nothing is stored.")
        return
    groups = sorted(found.runs.items(), key=lambda item: -item[1][1])
    rows = [[*group, f"{points:,}", f"{runs:,}"] for group, (points, runs) in groups[:_MOST_ROWS]]
    rows += [["and more", "", "", "", ""]] * (len(groups) > _MOST_ROWS)
    work = (
        f"{sum(runs for _, runs in found.runs.values()):,} runs, {found.solutions:,} exact "
        f"solutions and {found.records:,} search steps"
    )
    note = f"Not needed: {work}. Nothing was changed: --yes removes them."
    if found.bytes_after is not None:
        sizes = (f"{size / 1e6:,.2f} MB" for size in (found.bytes_before, found.bytes_after))
        note = f"Removed {work}. The ledger went from {' to '.join(sizes)}."
    if rows:
        print_table(["seed", "kind of rule", "initial", "points", "runs not needed"], rows)
    click.echo(note)
