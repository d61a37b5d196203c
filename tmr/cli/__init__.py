"""The command line. Each command imports what it needs, so that `--help` is instant."""

import gc
import sys
from typing import Any

import click

from tmr.cli import ledger, study, without_config
from tmr.errors import InputError, RunError
from tmr.notes import notes_to
from tmr.pipeline import interrupts
from tmr.pipeline.terminal import show_log, show_note, survive_lost_output
from tmr.versions import TMR_VERSION


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """The start of a process that is the command's own."""
        survive_lost_output(with_stdout=sys.argv[1:2] == ["run"])
        show_log()
        interrupts.watch_for_signals()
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
            if interrupts.ending.has_begun:  # whatever a library has made of the interruption
                interrupts.end()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(TMR_VERSION, prog_name="tmr")
def main() -> None:
    """How often, and how fast, a cellular automaton finds its starting majority.

    \b
    Example:
      tmr config > my.yaml && tmr plan my.yaml && tmr run my.yaml
    """


main.add_command(study.run)
main.add_command(study.plan)
main.add_command(study.print_config)
main.add_command(ledger.status)
main.add_command(ledger.merge)
main.add_command(ledger.prune)
main.add_command(without_config.simulate)
main.add_command(without_config.show)
main.add_command(without_config.rules)
