"""Text for the person who watches a run."""

import logging
import sys


class StandardError(logging.Handler):
    """Lines of progress go to a job's log alone: a terminal has a bar, and a pipe wants none."""

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "is_progress", False):
            print(self.format(record), file=sys.stderr, flush=True)


def show_note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr, flush=True)
