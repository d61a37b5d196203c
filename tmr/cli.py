"""The command line. Each command imports what it needs, so that `--help` is instant."""

import gc
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from tmr.errors import InputError, RunError, named
from tmr.notes import notes_to
from tmr.pipeline import environment, stopping
from tmr.pipeline.terminal import show_note
from tmr.versions import TMR_VERSION

_OPEN_TO_PARAMETERS = {"ignore_unknown_options": True}
_CONFIG = click.argument("config", required=False, type=click.Path(path_type=Path))
_PARAMETERS = click.argument(
    "others", nargs=-1, type=click.UNPROCESSED, metavar="[--NAME VALUE]..."
)


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """The start of a process that is the command's own."""
        stopping.watch_for_ctrl_c()
        if sys.argv[1:2] in (["simulate"], ["show"]):
            environment.hide_dask()
        # The collector need not keep rescanning the libraries' objects, least of all at the exit.
        gc.set_threshold(100_000)
        try:
            return super().__call__(*args, **kwargs)
        finally:
            gc.freeze()

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with notes_to(show_note):
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (InputError, RunError, OSError) as error:
            raise click.ClickException(str(error)) from None
        finally:
            if stopping.ending.has_begun:  # whatever a library has made of the interruption
                stopping.end()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(TMR_VERSION, prog_name="tmr")
def main() -> None:
    """How often, and how fast, a cellular automaton finds its starting majority.

    \b
    Example:
      tmr config > my.yaml && tmr plan my.yaml && tmr run my.yaml
    """


class _RunCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Split at `--` first, or Snakemake's first option would pass for the optional CONFIG."""
        split = args.index("--") if "--" in args else len(args)
        rest = super().parse_args(ctx, args[:split])
        ctx.params["options"] = args[split + 1 :]
        return rest

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- SNAKEMAKE OPTIONS]"]


@main.command(cls=_RunCommand)
@_CONFIG
@click.option("-c", "--cores", metavar="N", help="The cores to use.  [default: all]")
def run(config: Path | None, cores: str | None, options: list[str]) -> None:
    """Run the pipeline for CONFIG, or for the paper's config.

    Only what is missing is computed, so the same command also resumes a run.

    \b
    Examples:
      tmr run my.yaml --cores 4
      tmr run my.yaml -- --config seed=2 results=second-seed
      tmr run my.yaml -- --workflow-profile slurm
    """
    environment.use_one_thread()
    from tmr.numbers import to_integer
    from tmr.pipeline.launch import launch

    if cores not in (None, "all"):
        with named("--cores"):
            cores = str(to_integer(cores, 1, 10_000))
    if summary := launch(config, cores, options):
        click.echo(summary)


@main.command(name="config")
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


@main.command()
@_CONFIG
def plan(config: Path | None) -> None:
    """Show what a run of CONFIG would compute, and about how long it would take.

    \b
    Example:
      tmr plan my.yaml
    """
    from tmr.pipeline.overview import plan_table
    from tmr.pipeline.settings import load_study

    _print_table(*plan_table(load_study([config] if config else [])))


def _key_options(**helps: str) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for key, text in reversed(helps.items()):
            command = click.option(f"--{key.replace('_', '-')}", metavar="VALUE", help=text)(
                command
            )
        return command

    return decorate


_RULE_HELP = "A name from `tmr rules`, or a form like '{wolfram: 184}'."
_START_HELP = "block, density, uniform-block, uniform-density or binomial.  [default: block]"


@main.command(context_settings=_OPEN_TO_PARAMETERS)
@_key_options(
    rule=_RULE_HELP,
    eta="The parameter of traffic-majority. Other names go likewise, as in --p 0.2.",
    initial="block, density, uniform-block, uniform-density, binomial or '{file: PATH}'.  "
    "[default: block]",
    ell="The number of ones, or all.",
    density="In place of --ell.",
    n="The ring size.",
    side="In place of --n: the side of a square.",
    noise="The probability that a cell is flipped after the rule.",
    bias="Tilts the noise towards 0 (at -1) or towards 1 (at 1).",
    alpha="The probability that a cell takes its new state.",
    update="synchronous, random or sequential.  [default: synchronous]",
    readout="uniform, '{within: d}', majority or memory.  [default: uniform]",
    max_steps="The step limit, like 900, '2*n**2' or '{per_cell: k}'.",
    samples="The runs for each point.",
    precision="Stop points early, as in '{quality: 0.002}'.",
    quantiles="Quantiles of the time, like '[0.5, 0.99]'.",
    exact="auto, true or false.  [default: auto]",
    seed="Picks the random streams.  [default: 0]",
    results="Keep the work in this folder, and reuse what is there.",
)
@click.option("--csv", is_flag=True, help="Print every variable, unrounded, as CSV.")
@_PARAMETERS
def simulate(csv: bool, others: Sequence[str], **options: str | None) -> None:
    """Run one sweep in this process, and print its table.

    Each VALUE is written as in a config, so lists and ranges work.

    \b
    Examples:
      tmr simulate --eta 0.3 --ell 10 --n 101 --max-steps 900 --samples 10000
      tmr simulate --eta c/n --c '[1, 4]' --ell 5 --n 51 --max-steps 'n**2' --samples 1e4
      tmr simulate --rule gkl --initial binomial --n '[149, 599]' \\
          --max-steps '{per_cell: 2}' --samples 1e4 --csv
    """
    from tmr import api
    from tmr.config.reader import read_options
    from tmr.report.frames import all_rows
    from tmr.report.measures import cut_off_note
    from tmr.report.tables import comparison_table

    dataset = api.simulate(**read_options(options, others))
    if csv:
        all_rows(dataset).to_csv(sys.stdout, index=False)
        if remark := cut_off_note(dataset):
            show_note(remark)
    else:
        _print_table(*comparison_table(dataset, 1000))


@main.command(context_settings=_OPEN_TO_PARAMETERS)
@_key_options(
    start="The starting cells, like 0011100. Or draw them with --initial, --ell and --n.",
    rule=_RULE_HELP,
    eta="The parameter of traffic-majority.  [default: 0.3]",
    initial=_START_HELP,
    ell="The number of ones.  [default: a fifth of n]",
    density="In place of --ell.",
    n="The ring size.  [default: 71]",
    side="In place of --n, for a square.  [default: 24]",
    noise="The probability that a cell is flipped after the rule.",
    bias="Of the noise, from -1 (towards 0) to 1.",
    alpha="The probability that a cell is updated.",
    update="synchronous, random or sequential.",
    readout="When a run ends: uniform, '{within: d}', majority or memory.",
    steps="The steps to draw, or with --outcome the step limit.  [default: 60, or then 10 n]",
    outcome="Find a run that is wrong, correct or undecided, and draw it to its end.",
    samples="The most runs that --outcome tries.  [default: some seconds' worth]",
    seed="Picks the start and the evolution.  [default: 0]",
)
@click.option("-o", "--output", metavar="FILE", help="A .png or .pdf, or for a square a .gif.")
@_PARAMETERS
def show(output: str | None, others: Sequence[str], **options: str | None) -> None:
    """Draw one run: in the terminal with time running down, or to a file.

    A ring is a space-time diagram, and a square is a row of snapshots or an animation.

    \b
    Examples:
      tmr show --eta 0.3 --ell 10 --n 71 --steps 60
      tmr show --rule gkl --initial binomial --n 149 --outcome wrong -o gkl.png
      tmr show --rule toom --side 64 --noise 0.05 --steps 200 -o toom.gif
    """
    from tmr.config.reader import read_options
    from tmr.pipeline.environment import load_plain_matplotlib
    from tmr.report.show import as_text, evolve, output_path, write_picture

    keys = read_options(options, others)
    path = None if output is None else output_path(output, keys)
    history, remark = evolve(keys)
    if path:
        load_plain_matplotlib()
        write_picture(history, path)
    else:
        click.echo(as_text(history, sys.stdout.encoding))
    if remark:
        click.echo(remark, err=True)


@main.command()
def rules() -> None:
    """List the named rules, with their sources.

    \b
    Example:
      tmr rules
    """
    from tmr.automaton.catalogue import named_rules

    rows = [[name, rule.summary, rule.source] for name, rule in named_rules().items()]
    _print_table(["rule", "what it is", "source"], rows, justify="left")


def _print_table(
    header: list[str], rows: list[list[str]], note: str = "", justify: Any = "right"
) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(name, justify=justify) for name in header), box=None, pad_edge=False)
    console = Console(markup=False, highlight=False, width=10_000)  # numbers are never cut short
    if len(rows) == 1 and len(header) > 8:
        table, rows = (
            Table.grid(padding=(0, 2)),
            [list(pair) for pair in zip(header, *rows, strict=True)],
        )
    for row in rows:
        table.add_row(*row)
    with console.capture() as capture:
        console.print(table)
    lines = [line.rstrip() for line in (*capture.get().splitlines(), *note.splitlines())]
    encoding = sys.stdout.encoding or "utf-8"
    click.echo("\n".join(lines).encode(encoding, "replace").decode(encoding))
