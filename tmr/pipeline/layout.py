"""Where things are: the workflow's files, and those of a results folder."""

from dataclasses import dataclass
from pathlib import Path

# A wheel carries the workflow inside this package. In a checkout it is at the top.
_HERE = Path(__file__).resolve().parent
CHECKOUT = None if (_HERE / "workflow").is_dir() else _HERE.parents[1]
_HOME = CHECKOUT or _HERE

PAPER_CONFIG = _HOME / "config" / "config.yaml"
PROFILES = _HOME / "workflow" / "profiles"
SIMULATING_RULES = ("simulate", "shard")


def snakefile() -> str:
    """The path of the workflow, for a `module` of another Snakemake workflow.

    Returns
    -------
    str
        What the module's `snakefile:` takes.

    Examples
    --------
    >>> Path(snakefile()).name
    'Snakefile'
    """
    return str(_HOME / "workflow" / "Snakefile")


@dataclass(frozen=True)
class Results:
    folder: Path

    @property
    def ledger(self) -> Path:
        return self.folder / "ledger.sqlite"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def state(self) -> Path:
        """Receipts and logs. Deleting it loses nothing."""
        return self.folder / ".pipeline"

    @property
    def lock(self) -> Path:
        return self.folder / ".run.lock"

    def pruned(self, number: int) -> Path:
        """What a `tmr prune` has taken out of the ledger."""
        return self.folder / f"pruned-{number}.sqlite"

    def store(self, sweep: str) -> Path:
        return self.folder / f"{sweep}.zarr"

    def table(self, name: str, suffix: str) -> Path:
        return self.folder / "tables" / f"{name}.{suffix}"

    def figure(self, name: str, suffix: str) -> Path:
        return self.folder / "figures" / f"{name}.{suffix}"

    def log(self, job: str) -> Path:
        return self.state / "logs" / f"{job}.log"

    def receipt(self, job: str) -> Path:
        return self.state / "receipts" / f"{job}.json"

    @property
    def simulated(self) -> Path:
        """The output of the `simulate` job, which says how much it computed."""
        return self.state / "simulated.json"

    def shard_done(self, number: int | str) -> Path:
        """The output of a `shard` job, which says the same. Its work lies beside the ledger."""
        return self.state / "shards" / f"{number}.json"

    def shards_done(self, count: int) -> list[Path]:
        """With a count of 1, `simulate` does all the work."""
        return [self.shard_done(index + 1) for index in range(count) if count > 1]

    @property
    def stale_list(self) -> Path:
        return self.state / "stale.txt"
