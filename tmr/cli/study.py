"""The commands that start from a config: `run`, `plan` and `config`."""

import json
from collections.abc import Sequence
from pathlib import Path

import click

from tmr.cli.options import StudyCommand, read_study, study_command, take_overrides
from tmr.cli.output import print_table
from tmr.errors import InputError, named
from tmr.pipeline import interrupts, process_setup


class _RunCommand(StudyCommand):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Split at `--` first, or Snakemake's first option would pass for the optional CONFIG."""
        split = args.index("--") if "--" in args else len(args)
        rest = super().parse_args(ctx, args[:split])
        # Snakemake would keep only the last `--config`, and read `results=007` as a number.
        pairs, ctx.params["options"] = take_overrides(args[split + 1 :])
        ctx.params["overrides"] = (*ctx.params["overrides"], *pairs)
        return rest

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- SNAKEMAKE OPTIONS]"]


@study_command(cls=_RunCommand)
@click.option("-c", "--cores", metavar="N", help="The cores to use.  [default: all]")
@click.option(
    "--shard",
    metavar="I/K",
    help="Compute only share I of K, numbered from 1, as one task of a job array. "
    "A later run without --shard takes the shares in.",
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
    process_setup.use_one_thread()
    from tmr.cluster.cpus import usable_cpus
    from tmr.parsing.numbers import to_integer
    from tmr.pipeline.run import run_study
    from tmr.pipeline.run_shard import read_shard, run_shard

    interrupts.ending.line = interrupts.RESUMABLE
    with named("--cores"):
        count = usable_cpus() if cores == "all" else cores and to_integer(cores, 1, 10_000)
    if shard is not None:
        if options:
            raise InputError("--shard runs no Snakemake, so it takes no options after `--`")
        share = read_shard(shard)
        click.echo(run_shard(read_study(config, overrides), *share, count or usable_cpus()))
    elif summary := run_study(read_study(config, overrides), count or None, options):
        click.echo(summary)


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

    print_table(*plan_table(read_study(config, overrides)))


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
