"""`tmr run --shard i/k`: one job of a job array, with no Snakemake, no lock and no store."""

from pathlib import Path

from tmr import limits
from tmr.config.study import Study
from tmr.errors import InputError, named, quote
from tmr.notes import note
from tmr.parsing.numbers import to_integer
from tmr.pipeline.layout import Results
from tmr.pipeline.process_setup import check_results_folder, do_without_a_home


def read_shard(text: str) -> tuple[int, int]:
    """Return the shard's number and the count of shards in the value of `--shard`.

    >>> read_shard("003/100")
    (3, 100)
    """
    with named("--shard"):
        parts = [part.strip() for part in text.split("/")]
        if len(parts) != 2 or not all(part.isdecimal() for part in parts):
            raise InputError(f"expected i/k, like 3/100, not {quote(text)}")
        number = _read_padded_number(parts[0])
        count = _read_padded_number(parts[1])
        if not 1 <= number <= count:
            raise InputError(
                f"there is no shard {number} of {count}. Shards are numbered from 1 to k, "
                "so let the job array start at 1"
            )
    return number, count


def _read_padded_number(digits: str) -> int:
    """Return a number that a batch system may have padded with zeros."""
    return to_integer(digits.lstrip("0") or 0, 0, limits.SHARDS)


def run_shard(study: Study, number: int, count: int, cores: int) -> str:
    """Compute the share of shard `number` of `count` on this machine, and return the summary."""
    do_without_a_home()
    results = Results(Path(study.results))
    check_results_folder(results.folder)
    if study.cluster.kind != "local":
        note(f"cluster: a shard computes on this machine, and ignores `kind: {study.cluster.kind}`")

    from tmr.pipeline.simulation import simulate_shard  # slow to load, so after the checks

    stats = simulate_shard(study, number, count, results, cores)
    return (
        f"Done: shard {number} of {count} computed {stats.runs:,} runs and "
        f"{stats.solves:,} exact solutions.\n"
        "After the last shard, run the same command without --shard for the stores and the report."
    )
