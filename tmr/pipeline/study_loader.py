"""The study that a command or a Snakefile works on: the user's, or else the paper's."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tmr.api.study_files import read_study_files
from tmr.config.study import Study
from tmr.pipeline.layout import PAPER_CONFIG


def load_study(files: Sequence[Path | str], overrides: Mapping[str, Any] | None = None) -> Study:
    """Return the checked study of these files. The paper's config is read only if there is none."""
    paths = [Path(file) for file in files]
    return read_study_files(paths or [PAPER_CONFIG], overrides)
