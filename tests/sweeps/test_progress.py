"""Lines of progress, for output that goes to a file."""

import logging
from itertools import pairwise

from tmr.pipeline.terminal import show_log
from tmr.sweeps.running import progress


def test_a_file_gets_the_time_left_often_at_first_and_then_ever_more_seldom(monkeypatch, capsys):
    log, clock, day, lines = logging.Logger("tmr"), [0], 86_400, {}
    monkeypatch.setattr(progress, "log", log)
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    with monkeypatch.context() as patch:
        patch.setattr(logging, "getLogger", lambda name: log)
        show_log()
    with progress.Progress("Simulating", lambda: day) as shown:
        for clock[0] in range(1, day, 3):
            shown.show(clock[0], "some runs")
            if text := capsys.readouterr().err:
                lines[clock[0]] = text
    assert lines[10] == "Simulating: 0%, some runs, 23:59:50 left\n"
    pauses = {earlier: later - earlier for earlier, later in pairwise([0, *lines])}
    assert max(pause for time, pause in pauses.items() if time < 240) <= 30
    assert max(pauses.values()) <= 903 and len(lines) < 200
