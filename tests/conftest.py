import math
import signal

import pytest
from hypothesis import settings

import tmr
from tests.figure_sweeps import BLOCKS
from tests.helpers import NASTY_CAPTION, ROOT, run_small

# A shell's background command ignores Ctrl-C, and the tests' processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def whole_tasks(monkeypatch):
    """A task does all its work, however long that takes, so its runs are stored in one segment."""
    monkeypatch.setattr("tmr.sweeps.running.schedule._PATIENCE", math.inf)


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    """The results of the paper's config with fewer runs. Its users share the group "paper"."""
    folder = tmp_path_factory.mktemp("paper")
    output = run_small(
        folder, ROOT / "config/config.yaml", {"samples": 2000}, quality={"caption": NASTY_CAPTION}
    )
    assert "are consistent with sampling error" in output
    return folder / "results"


@pytest.fixture(scope="module")
def blocks():
    return tmr.simulate(**BLOCKS, samples=2000, histogram=301, exact=True)


@pytest.fixture(scope="module")
def curve(blocks):
    return blocks.sel(ell=10, n=31)
