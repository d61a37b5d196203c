"""The command line. Each command imports what it needs, so that `--help` is instant."""

import gc
import sys
from typing import Any

import click

from tmr.cli import ledger, study, without_config
from tmr.errors import InputError, RunError
from tmr.notes import notes_to
from tmr.pipeline import interrupts
from tmr.pipeline.process_setup import collect_garbage_seldom
from tmr.pipeline.terminal import show_log, show_note, survive_lost_output
from tmr.versions import TMR_VERSION


class _Commands(click.Group):
    """The group of all commands, which handles their output, signals, notes and errors."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Set the process up, and run a command. Click's test runner leaves this step out."""
        is_run_command = sys.argv[1:2] == ["run"]  # whose results are files, not its output
        survive_lost_output(with_stdout=is_run_command)
        show_log()
        interrupts.watch_for_signals()
        collect_garbage_seldom()
        try:
            return super().__call__(*args, **kwargs)
        finally:
            gc.freeze()  # or the collector would scan all objects once more at the exit

    def invoke(self, ctx: click.Context) -> Any:
        """Run the chosen command. An expected error becomes a message with no traceback."""
        try:
            with notes_to(show_note):
                return super().invoke(ctx)
        except BrokenPipeError:  # click ends quietly at this one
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
