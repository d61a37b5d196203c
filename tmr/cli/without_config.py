"""The commands that need no config: `simulate`, `show` and `rules`."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import click

from tmr.automaton.settings import SETTINGS, help_text
from tmr.cli.output import print_table
from tmr.pipeline.terminal import show_note

_MOST_ROWS_SHOWN = 1000

# A rule's parameters and the user's own names are options that click does not know. With these
# two, a command gets them as `others`.
_ALLOW_UNKNOWN_OPTIONS = {"ignore_unknown_options": True}
_unknown_options = click.argument(
    "others", nargs=-1, type=click.UNPROCESSED, metavar="[--NAME VALUE]..."
)


def _key_options(**help_by_key: str) -> Callable[[Any], Any]:
    """Return a decorator that gives a command an option for each key, such as `--max-steps`."""

    def add_options(command: Any) -> Any:
        # Click lists first the option that is added last.
        for key, text in reversed(help_by_key.items()):
            flag = "--" + key.replace("_", "-")
            add_option = click.option(flag, metavar="VALUE", help=text)
            command = add_option(command)
        return command

    return add_options


_RULE_HELP = "A name from `tmr rules`, a number like 184, B3/S23, or a form like '{hex: 1d}'."
_SETTING_HELPS = {name: help_text(setting).replace("`", "") for name, setting in SETTINGS.items()}
_START_HELP = (
    "block, density, uniform-block, uniform-density, binomial or bernoulli.  [default: block]"
)
_DENSITY_HELP = "In place of --ell. For bernoulli, the probability that a cell is a one."
_TASK_HELP = "density, '{density: 0.3}', parity or synchronization.  [default: density]"
_OTHER_RULES = (
    "A rule may also be a number like 184, a Life-like rule like B3/S23, or a form such as\n"
    "{hex: …}, {table: …}, {mix: …}, {by_count: …}, {sequence: …, steps: …} or {switch: …}.\n"
    "A graph takes the counting rules: majority-vote, local-majority, voter, ising and by_count."
)


@click.command(context_settings=_ALLOW_UNKNOWN_OPTIONS)
@_key_options(
    rule=_RULE_HELP,
    eta="The parameter of traffic-majority. Other names go likewise, as in --p 0.2.",
    initial="block, density, uniform-block, uniform-density, binomial, bernoulli or "
    "'{file: PATH}'.  [default: block]",
    ell="The number of ones, or all.",
    density=_DENSITY_HELP,
    n="The number of cells of a ring, a line or a graph.",
    side="In place of --n: the side of a square.",
    shape="In place of --n: a rectangle or a cube, like '[21, 25]' or '[L, L, L]'.",
    **_SETTING_HELPS,
    readout="uniform, '{within: d}', majority or memory.  [default: uniform]",
    task=_TASK_HELP,
    max_steps="The step limit, like 900, '2*n**2' or '{per_cell: k}'.",
    observe="In place of --max-steps: measure at some steps, as in '{at: [1, 10, 100]}', or "
    "average over them, as in '{over: {start: 200, stop: 400}}'.",
    samples="The runs for each point.",
    realizations="Repeat each point so many times, and take the errors from their scatter.",
    precision="Stop points early, as in '{quality: 0.002}'.",
    quantiles="Quantiles of the time, like '[0.5, 0.99]'.",
    exact="auto, true or false.  [default: auto]",
    seed="Picks the random streams.  [default: 0]",
    results="Keep the work in this folder, and reuse what is there.",
)
@click.option("--csv", is_flag=True, help="Print every variable, unrounded, as CSV.")
@_unknown_options
def simulate(csv: bool, others: Sequence[str], **options: str | None) -> None:
    """Run one sweep in this process, and print its table.

    Each VALUE is written as in a config, so lists and ranges work.

    \b
    Examples:
      tmr simulate --eta 0.3 --ell 10 --n 101 --max-steps 900 --samples 10000
      tmr simulate --eta c/n --c '[1, 4]' --ell 5 --n 51 --max-steps 'n**2' --samples 1e4
      tmr simulate --rule gkl --initial binomial --n '[149, 599]' \\
          --max-steps '{per_cell: 2}' --samples 1e4 --csv
      tmr simulate --rule toom --side 8 --noise 0.2 --ell 0 --samples 64 \\
          --observe '{over: {start: 200, stop: 400}}'
      tmr simulate --rule voter --graph regular --degree 4 --n 21 --initial binomial \\
          --max-steps 1000 --samples 64 --realizations 8
    """
    import tmr
    from tmr.analysis.derived import cut_off_note
    from tmr.analysis.rows import all_rows
    from tmr.config.reader import read_options
    from tmr.report.tables import comparison_table, with_setting_named

    keys = read_options(options, others)
    dataset = tmr.simulate(**keys)
    if csv:
        all_rows(dataset).to_csv(sys.stdout, index=False)
        remark = cut_off_note(dataset)
        if remark:
            show_note(remark)
    else:
        table = with_setting_named(comparison_table(dataset, _MOST_ROWS_SHOWN), dataset)
        print_table(table.header, table.rows, table.note)


@click.command(context_settings=_ALLOW_UNKNOWN_OPTIONS)
@_key_options(
    start="The starting cells, like 0011100. Or draw them with --initial, --ell and --n.",
    rule=_RULE_HELP,
    eta="The parameter of traffic-majority.  [default: 0.3]",
    initial=_START_HELP,
    ell="The number of ones.  [default: a fifth of n]",
    density=_DENSITY_HELP,
    n="The number of cells of a ring, a line or a graph.  [default: 71, or on a graph 50]",
    side="In place of --n, for a square.  [default: 24]",
    shape="In place of --n, for a rectangle or a cube, like '[21, 25]'.",
    **_SETTING_HELPS,
    readout="When a run ends: uniform, '{within: d}', majority or memory.",
    task="The goal to judge the run by: density, '{density: 0.3}', parity or synchronization.",
    steps="The steps to draw, or with --outcome the step limit.  [default: 60, or then 10 n]",
    outcome="Find a run that is wrong, correct or undecided, and draw it to its end.",
    samples="The most runs that --outcome tries.  [default: some seconds' worth]",
    seed="Picks the start, the evolution and a random graph.  [default: 0]",
)
@click.option(
    "-o", "--output", metavar="FILE", help="A .png or .pdf, or for a square or a graph a .gif."
)
@_unknown_options
def show(output: str | None, others: Sequence[str], **options: str | None) -> None:
    """Draw one run, in the terminal or to a file.

    A ring is a space-time diagram, with time running down in text and up in a file. A square
    is a row of snapshots or an animation. Of a cube, text and animations show the
    plane z = 0.
    A graph is a space-time diagram in the terminal, and in a file has its nodes and edges.
    It has local-majority, --degree 4 and --rewire 0.1 by default, and ising has --temperature 2.

    \b
    Examples:
      tmr show --eta 0.3 --ell 10 --n 71 --steps 60
      tmr show --rule 110 --initial binomial
      tmr show --rule gkl --initial binomial --n 149 --outcome wrong -o gkl.png
      tmr show --rule toom --side 64 --noise 0.05 --steps 200 -o toom.gif
      tmr show --graph watts-strogatz --rewire 0.3 -o small-world.png
      tmr show --rule B3/S23 --start 'bo$2bo$3o!' -o glider.gif
    """
    from tmr.config.reader import read_options
    from tmr.pipeline.process_setup import load_plain_matplotlib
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


@click.command()
def rules() -> None:
    """List the named rules, with their sources.

    \b
    Example:
      tmr rules
    """
    from tmr.parsing.rules.catalogue import named_rules

    rows = [[name, rule.summary, rule.source] for name, rule in named_rules().items()]
    print_table(["rule", "what it is", "source"], rows, _OTHER_RULES, justify="left")
