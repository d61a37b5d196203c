"""The one way in which a command takes a config file and `--config KEY=VALUE`."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tmr.notes import note

if TYPE_CHECKING:
    from tmr.config.study import Study

_CONFIG_FLAGS = ("--config", "-C")


class StudyCommand(click.Command):
    """A command whose `--config` may be followed by several pairs, as in Snakemake."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        pairs, other_words = take_overrides(args)
        one_option_each = [f"--config={pair}" for pair in pairs]
        return super().parse_args(ctx, one_option_each + other_words)


def study_command(
    *, several: bool = False, cls: type[StudyCommand] = StudyCommand
) -> Callable[[Any], click.Command]:
    """Return a decorator that makes a command of a function.

    The function gets `config` (or `configs`, if there may be `several`) and `overrides`.
    """
    path = click.Path(path_type=Path)
    if several:
        add_config = click.argument("configs", nargs=-1, type=path, metavar="[CONFIG]...")
    else:
        add_config = click.argument("config", required=False, type=path)
    add_overrides = click.option(
        "--config",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change a top-level key of the config. It may be given several times.",
    )

    def make_command(function: Any) -> click.Command:
        with_parameters = add_config(add_overrides(function))
        return click.command(cls=cls)(with_parameters)

    return make_command


def read_study(config: Path | None, overrides: Sequence[str]) -> "Study":
    """Return the checked study. Without a file, it is the paper's."""
    from tmr.config.overrides import read_overrides
    from tmr.pipeline.study_loader import load_study

    files = [config] if config else []
    study = load_study(files, read_overrides(overrides))
    if not config:
        note("no config was named, so this is the study of Redeker's paper.")
    return study


def take_overrides(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the pairs that follow each `--config`, and the other words.

    >>> take_overrides(["--config", "a=1", "b=2", "my.yaml", "-n", "--config=c=3"])
    (['a=1', 'b=2', 'c=3'], ['my.yaml', '-n'])
    """
    pairs: list[str] = []
    other_words: list[str] = []
    previous = ""
    is_among_pairs = False  # after a `--config`, until a word that is no pair
    for word in words:
        if word in _CONFIG_FLAGS:
            is_among_pairs = True
        elif word.startswith(("--config=", "-C")):
            pairs.append(word.removeprefix("--config=").removeprefix("-C"))
        elif is_among_pairs and _is_pair(word, previous):
            pairs.append(word)
        else:
            other_words.append(word)
            is_among_pairs = False
        previous = word
    if previous in _CONFIG_FLAGS:
        raise click.UsageError("--config needs KEY=VALUE after it, like seed=2")
    return pairs, other_words


def _is_pair(word: str, previous: str) -> bool:
    """Return whether a word that comes somewhere after `--config` is meant as KEY=VALUE."""
    if word.startswith("-"):
        return False
    if previous in _CONFIG_FLAGS:
        return True
    # A config file may be named like `eta=0.3.yaml`.
    return "=" in word and not os.path.isfile(word)  # noqa: PTH113 (pathlib raises on a long word)
