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

_MOST_GROUPS_SHOWN = 20


@study_command()
def status(config: Path | None, overrides: Sequence[str]) -> None:
    """Show how far each sweep is, and whether a run is alive.

    It also lists the shards that have work left, in the form that `sbatch --array` takes. It only
    reads, so it works beside a run. Without CONFIG, it shows the paper's study.

    \b
    Example:
      tmr status my.yaml
    """
    from tmr.pipeline.status import status_table

    table = status_table(read_study(config, overrides))
    print_table(table.header, table.rows, table.note)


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

    A SOURCE is a results folder of any release, its ledger file, a shard file, a checkpoint, a
    folder of such files, or a file that `tmr prune` wrote. It is left unchanged. From a damaged
    one, all the sound work is rescued. No run is ever counted twice. If sources disagree about the
    same runs, they are named, and nothing is merged.

    \b
    Examples:
      tmr merge theirs/results other/results --into results
      tmr merge copied/*.done
    """
    from tmr.errors import InputError
    from tmr.parsing.user_paths import user_path
    from tmr.storage.layout import ledger_path
    from tmr.storage.merging import merge as merge_ledgers

    folder = user_path(into)
    if folder.is_file():
        raise InputError(f"--into: {folder} is a file, not a folder")
    source_paths = [user_path(source) for source in sources]
    amounts_added = merge_ledgers(source_paths, ledger_path(folder))

    rows = []
    for source, added in zip(sources, amounts_added, strict=True):
        rows.append([source, f"{added.runs:,}", f"{added.solutions:,}", f"{added.records:,}"])
    notes = [f"`tmr run` now uses this work, and brings the stores in {folder} up to date."]
    checkpoints = sum(added.checkpoints for added in amounts_added)
    if checkpoints:
        notes.insert(0, f"Checkpoints of unfinished batches that were added: {checkpoints:,}.")
    print_table(["source", "runs added", "exact solutions", "search steps"], rows, "\n".join(notes))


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
    pruning = prune_ledger(studies, remove=yes)
    if not pruning.bytes_before:
        click.echo("Nothing is stored.")
    elif not pruning.unneeded:
        click.echo("All the stored work is needed.")
    else:
        if pruning.groups:
            _print_groups(pruning)
        click.echo("\n".join(_pruning_lines(pruning)))


def _print_groups(pruning: "Pruning") -> None:
    """Print a table of the groups of stored runs, with those that lose the most runs first."""
    groups = sorted(pruning.groups, key=lambda group: -pruning.groups[group].unneeded_runs)
    rows = []
    for group in groups[:_MOST_GROUPS_SHOWN]:
        runs = pruning.groups[group]
        counts = [f"{runs.unneeded_points:,}", f"{runs.unneeded_runs:,}", f"{runs.needed_runs:,}"]
        rows.append([group.seed, group.rule, group.start, *counts])
    if len(groups) > _MOST_GROUPS_SHOWN:
        rows.append(["and more"])
    header = ["seed", "kind of rule", "initial", "points", "runs not needed", "runs that stay"]
    print_table(header, rows)


def _pruning_lines(pruning: "Pruning") -> list[str]:
    """Return what goes and what stays, and what the user can do next."""
    moved_to = pruning.moved_to
    heading = "Removed" if moved_to else "Not needed:"
    lines = [f"{heading} {pruning.unneeded}.", f"What stays: {pruning.needed}."]
    # Exact solutions do not depend on the seed, so they stay even if it is mistyped.
    if pruning.unneeded.runs and not pruning.needed.runs and not pruning.needed.records:
        lines.append(
            "Warning: none of the stored runs stays. Is the seed or another key mistyped, "
            "or is a config missing?"
        )
    if moved_to is None:
        lines.append("Nothing was changed. --yes moves the work that is not needed to a file.")
        return lines

    before = _megabytes(pruning.bytes_before)
    after = _megabytes(pruning.bytes_after)
    undo = shlex.join(["tmr", "merge", str(moved_to), "--into", str(moved_to.parent)])
    lines.append(f"The ledger went from {before} to {after}. The removed work is in {moved_to}.")
    lines.append(f"Delete that file to free its space, or take the work back with: {undo}")
    return lines


def _megabytes(byte_count: int) -> str:
    return f"{byte_count / 1e6:,.2f} MB"
