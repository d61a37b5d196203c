"""Text for the person who watches a run."""

import logging
import sys

_IS_TERMINAL = sys.stderr.isatty()


class StandardError(logging.Handler):
    """Looks `sys.stderr` up each time, because a live bar replaces it to keep lines above."""

    def emit(self, record: logging.LogRecord) -> None:
        if not (getattr(record, "is_progress", False) and _IS_TERMINAL):
            print(self.format(record), file=sys.stderr, flush=True)
