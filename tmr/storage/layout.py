"""Where a results folder keeps its ledger. This is apart from `opening`, which is slow to load."""

from pathlib import Path


def ledger_path(results_folder: Path) -> Path:
    """Return the path of the folder's ledger, whether or not it exists."""
    return results_folder / "ledger.sqlite"
