"""Where things are: the workflow's files, and those of a results folder."""

from dataclasses import dataclass
from pathlib import Path

from tmr.storage.layout import ledger_path

# A wheel carries the workflow inside this package. In a checkout it is at the top.
_THIS_PACKAGE = Path(__file__).resolve().parent
CHECKOUT = None if (_THIS_PACKAGE / "workflow").is_dir() else _THIS_PACKAGE.parents[1]
_SHIPPED_FILES = CHECKOUT or _THIS_PACKAGE

PAPER_CONFIG = _SHIPPED_FILES / "config" / "config.yaml"
PROFILES = _SHIPPED_FILES / "workflow" / "profiles"
SIMULATING_RULES = ("simulate", "shard")


def snakefile() -> str:
    """Return the path of the workflow, for a `module` of another Snakemake workflow.

    Returns
    -------
    str
        What the module's `snakefile:` takes.

    Examples
    --------
    >>> Path(snakefile()).name
    'Snakefile'
    """
    return str(_SHIPPED_FILES / "workflow" / "Snakefile")


@dataclass(frozen=True)
class Results:
    """The paths of all that a results folder may hold."""

    folder: Path

    @property
    def ledger(self) -> Path:
        return ledger_path(self.folder)

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def lock(self) -> Path:
        """The file that a run or a prune keeps locked while it uses the folder."""
        return self.folder / ".run.lock"

    def pruned(self, number: int) -> Path:
        """Return the file with the work that a `tmr prune` has taken out of the ledger."""
        return self.folder / f"pruned-{number}.sqlite"

    def store(self, sweep: str) -> Path:
        return self.folder / f"{sweep}.zarr"

    def table(self, name: str, suffix: str) -> Path:
        return self.folder / "tables" / f"{name}.{suffix}"

    def table_files(self, name: str) -> list[Path]:
        """Return the table of a sweep or a search in each of its formats."""
        return [self.table(name, suffix) for suffix in ("csv", "md", "tex")]

    def figure(self, name: str, suffix: str) -> Path:
        return self.folder / "figures" / f"{name}.{suffix}"

    def figure_files(self, name: str) -> list[Path]:
        """Return a figure in each of its formats."""
        return [self.figure(name, suffix) for suffix in ("png", "pdf")]

    @property
    def state(self) -> Path:
        """The folder of the pipeline's own records. Deleting it loses nothing."""
        return self.folder / ".pipeline"

    @property
    def logs(self) -> Path:
        return self.state / "logs"

    def log(self, job: str) -> Path:
        return self.logs / f"{job}.log"

    def receipt(self, job: str) -> Path:
        return self.state / "receipts" / f"{job}.json"

    @property
    def stale_list(self) -> Path:
        """The list of the jobs that must run, which is an input of every job."""
        return self.state / "stale.txt"

    @property
    def simulated(self) -> Path:
        """The output of the `simulate` job, which says how much it computed."""
        return self.state / "simulated.json"

    def shard_done(self, number: int | str) -> Path:
        """Return the output of a `shard` job, which says how much it computed.

        The shard's work itself lies beside the ledger.
        """
        return self.state / "shards" / f"{number}.json"

    def shards_done(self, count: int) -> list[Path]:
        """Return the outputs of all `shard` jobs. With a count of 1, `simulate` works alone."""
        if count == 1:
            return []
        return [self.shard_done(number) for number in range(1, count + 1)]
