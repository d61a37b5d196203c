"""The commands that start from a config: `run`, `plan` and `config`."""

import json
from collections.abc import Sequence
from pathlib import Path

import click

from tmr.cli.options import StudyCommand, read_study, study_command, take_overrides
from tmr.cli.output import print_table
from tmr.errors import InputError, named
from tmr.pipeline import interrupts, process_setup

_MOST_CORES = 10_000


class _RunCommand(StudyCommand):
    """The command `run`, whose function gets the words after `--` as `options` for Snakemake."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Split at `--` first, or Snakemake's first option would pass for the optional CONFIG.
        separator = args.index("--") if "--" in args else len(args)
        own_words = args[:separator]
        snakemake_words = args[separator + 1 :]
        unparsed = super().parse_args(ctx, own_words)

        # Snakemake would keep only the last `--config`, and read `results=007` as a number.
        pairs, options = take_overrides(snakemake_words)
        ctx.params["overrides"] = (*ctx.params["overrides"], *pairs)
        ctx.params["options"] = options
        return unparsed

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- SNAKEMAKE OPTIONS]"]


@study_command(cls=_RunCommand)
@click.option("-c", "--cores", metavar="N", help="The cores to use.  [default: all]")
@click.option(
    "--shard",
    metavar="I/K",
    help="Compute only share I of K, numbered from 1, as one task of a job array. "
    "A later run without --shard gathers the results of all shards.",
)
def run(
    config: Path | None,
    overrides: Sequence[str],
    cores: str | None,
    shard: str | None,
    options: list[str],
) -> None:
    """Run the pipeline for CONFIG, or for the paper's config.

    Only what is missing is computed, so the same command also resumes a run.

    \b
    Examples:
      tmr run my.yaml --cores 4
      tmr run my.yaml --config seed=2 --config results=second-seed
      tmr run my.yaml --shard 3/100
      tmr run my.yaml -- --workflow-profile slurm
    """
    process_setup.use_one_thread()  # before the imports, which load numpy
    from tmr.cluster.cpus import usable_cpus
    from tmr.pipeline.run import run_study
    from tmr.pipeline.run_shard import read_shard, run_shard

    interrupts.ending.line = interrupts.RESUMABLE
    core_count = _read_cores(cores)
    if shard is None:
        summary = run_study(read_study(config, overrides), core_count, options)
    else:
        if options:
            raise InputError("--shard runs no Snakemake, so it takes no options after `--`")
        shard_number, shard_count = read_shard(shard)
        study = read_study(config, overrides)
        summary = run_shard(study, shard_number, shard_count, core_count or usable_cpus())
    if summary:
        click.echo(summary)


def _read_cores(text: str | None) -> int | None:
    """Return the number that `--cores` asks for, or None if it was not given."""
    from tmr.cluster.cpus import usable_cpus
    from tmr.parsing.numbers import to_integer

    if not text:
        return None
    with named("--cores"):
        return usable_cpus() if text == "all" else to_integer(text, 1, _MOST_CORES)


@study_command()
def plan(config: Path | None, overrides: Sequence[str]) -> None:
    """Show what a run would compute, and how long it would take.

    Without CONFIG, it plans the paper's study.

    \b
    Examples:
      tmr plan my.yaml
      tmr plan my.yaml --config 'sweeps={mine: {samples: 1e6}}'
    """
    from tmr.pipeline.plan import plan_table

    table = plan_table(read_study(config, overrides))
    print_table(table.header, table.rows, table.note)


@click.command(name="config")
@click.option("--schema", is_flag=True, help="Print the JSON Schema of a config instead.")
def print_config(schema: bool) -> None:
    """Print the paper's config, to start from.

    \b
    Example:
      tmr config > my.yaml
    """
    from tmr.config.study import Study
    from tmr.pipeline.layout import PAPER_CONFIG

    if schema:
        click.echo(json.dumps(Study.model_json_schema(), indent=2))
    else:
        click.echo(PAPER_CONFIG.read_bytes(), nl=False)
