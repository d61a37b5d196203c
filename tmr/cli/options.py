"""The one way in which a command takes a config file and `--config KEY=VALUE`."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tmr.notes import note

if TYPE_CHECKING:
    from tmr.config.study import Study

_FLAGS = ("--config", "-C")


class StudyCommand(click.Command):
    """One `--config` may be followed by several pairs, as in Snakemake."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        pairs, others = take_overrides(args)
        return super().parse_args(ctx, [*(f"--config={pair}" for pair in pairs), *others])


def study_command(
    *, several: bool = False, cls: type[StudyCommand] = StudyCommand
) -> Callable[[Any], click.Command]:
    """Make a command whose function gets `config` (`configs`, if `several`) and `overrides`."""
    path = click.Path(path_type=Path)
    argument = (
        click.argument("configs", nargs=-1, type=path, metavar="[CONFIG]...")
        if several
        else click.argument("config", required=False, type=path)
    )
    option = click.option(
        "--config",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change a top-level key of the config. It may be given several times.",
    )
    return lambda function: click.command(cls=cls)(argument(option(function)))


def read_study(config: Path | None, overrides: Sequence[str]) -> "Study":
    """The checked study. Without a file, it is the paper's."""
    from tmr.pipeline.overrides import read_overrides
    from tmr.pipeline.study_loader import load_study

    study = load_study([config] if config else [], read_overrides(overrides))
    if not config:
        note("no config was named, so this is the study of Redeker's paper.")
    return study


def take_overrides(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The pairs that follow each `--config`, and the other words.

    >>> take_overrides(["--config", "a=1", "b=2", "my.yaml", "-n", "--config=c=3"])
    (['a=1', 'b=2', 'c=3'], ['my.yaml', '-n'])
    """
    pairs: list[str] = []
    others: list[str] = []
    previous, is_open = "", False
    for word in words:
        if word in _FLAGS:
            is_open = True
        elif word.startswith(("--config=", "-C")):
            pairs.append(word.removeprefix("--config=").removeprefix("-C"))
        elif is_open and not word.startswith("-") and (previous in _FLAGS or _is_pair(word)):
            pairs.append(word)
        else:
            others.append(word)
            is_open = False
        previous = word
    if previous in _FLAGS:
        raise click.UsageError("--config needs KEY=VALUE after it, like seed=2")
    return pairs, others


def _is_pair(word: str) -> bool:
    """A config file may be named like `eta=0.3.yaml`."""
    return "=" in word and not os.path.isfile(word)  # noqa: PTH113 (pathlib raises if it is long)
