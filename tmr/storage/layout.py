"""Where a results folder keeps its work. This is apart from `opening`, which is slow to load."""

from pathlib import Path


def ledger_path(results_folder: Path) -> Path:
    """Return the path of the folder's ledger, whether or not it exists."""
    return results_folder / "ledger.sqlite"


def checkpoint_folder(results_folder: Path) -> Path:
    """Return the folder that holds the paused batches."""
    return results_folder / "checkpoints"


def progress_folder(results_folder: Path) -> Path:
    """Return the folder in which each run and shard says how far it is, for `tmr status`."""
    return results_folder / ".pipeline" / "progress"


def progress_of_run(results_folder: Path) -> Path:
    """Return that file of the one run that holds the ledger's lock."""
    return progress_folder(results_folder) / "run.txt"


def progress_of_shard(results_folder: Path, number: int, count: int) -> Path:
    """Return that file of a shard. Its name begins as those of the shard's own files do."""
    return progress_folder(results_folder) / f"{number}-of-{count}-shards.txt"
