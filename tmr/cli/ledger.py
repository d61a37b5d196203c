"""The commands that look after stored work: status, merge and prune."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tmr.cli.options import read_study, study_command
from tmr.cli.output import print_table

if TYPE_CHECKING:
    from tmr.pipeline.pruning import Pruning

_MOST_ROWS = 20


@study_command()
def status(config: Path | None, overrides: Sequence[str]) -> None:
    """Show how far each sweep is, and whether a run is alive.

    It also lists the shards that have work left, in the form that `sbatch --array` takes. It only
    reads, so it works beside a run. Without CONFIG, it shows the paper's study.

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

    A SOURCE is a results folder of any release, its ledger file, a shard file, a folder of shard
    files, or a file that `tmr prune` wrote. It is left unchanged. From a damaged one, all the sound
    work is rescued. No run is ever counted twice. If sources disagree about the same runs, they are
    named, and nothing is merged.

    \b
    Examples:
      tmr merge theirs/results other/results --into results
      tmr merge copied/*.done
    """
    from tmr.errors import InputError
    from tmr.parsing.user_paths import user_path
    from tmr.pipeline.layout import Results
    from tmr.storage.merging import merge as merge_ledgers

    if (folder := user_path(into)).is_file():
        raise InputError(f"--into: {folder} is a file, not a folder")
    added = merge_ledgers([user_path(source) for source in sources], Results(folder).ledger)
    print_table(
        ["source", "runs added", "exact solutions", "search steps"],
        [[name, *(f"{n:,}" for n in each)] for name, each in zip(sources, added, strict=True)],
        f"`tmr run` now uses this work, and brings the stores in {folder} up to date.",
    )


@study_command(several=True)
@click.option("--yes", is_flag=True, help="Move the work out. Without it, nothing is changed.")
def prune(configs: Sequence[Path], overrides: Sequence[str], yes: bool) -> None:
    """Show or remove the stored work that no CONFIG needs.

    Name every config that uses the results folder. Work that only a Python script or another
    config asks for counts as not needed. The removed work goes to a file in the results folder,
    from which `tmr merge` can take it back. Stores, tables and figures are left alone.

    \b
    Examples:
      tmr prune my.yaml old.yaml
      tmr prune my.yaml old.yaml --yes
    """
    from tmr.pipeline.pruning import prune as prune_ledger

    if not configs:
        raise click.UsageError("name the configs whose work is to be kept, like my.yaml")
    studies = [read_study(config, overrides) for config in configs]
    found = prune_ledger(studies, remove=yes)
    if not found.unneeded:
        click.echo("All the stored work is needed." if found.bytes_before else "Nothing is stored.")
        return
    if found.groups:
        header = ["seed", "kind of rule", "initial", "points", "runs not needed", "runs that stay"]
        print_table(header, _group_rows(found))
    click.echo("\n".join(_pruning_lines(found)))


def _group_rows(found: "Pruning") -> list[list[str]]:
    groups = sorted(found.groups.items(), key=lambda item: -item[1].unneeded_runs)
    rows = []
    for group, runs in groups[:_MOST_ROWS]:
        counts = [runs.unneeded_points, runs.unneeded_runs, runs.needed_runs]
        rows.append([*group, *(f"{count:,}" for count in counts)])
    if len(groups) > _MOST_ROWS:
        rows.append(["and more"])
    return rows


def _pruning_lines(found: "Pruning") -> list[str]:
    lines = [f"{'Removed' if found.moved_to else 'Not needed:'} {found.unneeded}."]
    lines.append(f"What stays: {found.needed}.")
    # Exact solutions do not depend on the seed, so they stay even if it is mistyped.
    if found.unneeded.runs and not found.needed.runs and not found.needed.records:
        lines.append(
            "Warning: none of the stored runs stays. Is the seed or another key mistyped, "
            "or is a config missing?"
        )
    if found.moved_to is None:
        return [*lines, "Nothing was changed. --yes moves the work that is not needed to a file."]
    before = f"{found.bytes_before / 1e6:,.2f} MB"
    after = f"{found.bytes_after / 1e6:,.2f} MB"
    undo = shlex.join(["tmr", "merge", str(found.moved_to), "--into", str(found.moved_to.parent)])
    return [
        *lines,
        f"The ledger went from {before} to {after}. The removed work is in {found.moved_to}.",
        f"Delete that file to free its space, or take the work back with: {undo}",
    ]
