"""`tmr.load`: the results of a config, read from the ledger at any stage of its run."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from tmr.api.study_files import read_study_files
from tmr.errors import InputError, named, quote, suggest
from tmr.parsing.user_paths import user_path
from tmr.searches.winners import search_dataset
from tmr.storage.layout import ledger_path
from tmr.storage.opening import open_ledger
from tmr.sweeps.estimating.dataset import sweep_dataset

if TYPE_CHECKING:
    import xarray as xr


def load(
    config: str | PathLike[str], name: str, *, results: str | PathLike[str] | None = None
) -> "xr.Dataset":
    """Return the Dataset of a config's sweep, from the work that is stored so far.

    It only reads, so it works beside a run, on a read-only folder, and on shards that no run has
    taken in yet.

    Parameters
    ----------
    config
        The path of the config file.
    name
        The name of one of its sweeps. A search can be loaded too, once it is complete.
    results
        The results folder, if it is not the one that the config names.

    Returns
    -------
    xarray.Dataset
        The variables of `simulate`. `samples` counts the runs that each point has so far, and a
        point with none has NaN for every estimate. Once all is stored, it equals the Dataset in the
        zarr store that `tmr run` writes.

    Examples
    --------
    >>> import pathlib, tempfile, tmr
    >>> folder = tempfile.TemporaryDirectory()
    >>> config = pathlib.Path(folder.name, "my.yaml")
    >>> sweep = "{eta: 0.3, ell: [2, 3], n: 9, max_steps: 99, samples: 50}"
    >>> _ = config.write_text("sweeps: {a: " + sweep + "}")
    >>> _ = tmr.simulate(eta=0.3, ell=3, n=9, max_steps=99, samples=50, results=folder.name)
    >>> load(config, "a", results=folder.name).samples.values.ravel().tolist()
    [0, 50]
    >>> folder.cleanup()
    """
    with named("config"):
        path = user_path(config)
    overrides = None if results is None else {"results": results}
    study = read_study_files([path], overrides)

    names = [*study.sweeps, *study.searches]
    if not isinstance(name, str) or name not in names:
        raise InputError(f"name: {config} has no sweep {quote(name)}: {suggest(str(name), names)}")
    folder = Path(study.results)
    if not folder.is_dir():
        raise InputError(
            f"results: there is no folder {folder.absolute()}. Has the study been run? If it was "
            "run in another folder, give that run's folder as `results=`."
        )

    with open_ledger(ledger_path(folder), write=False) as ledger:
        if name in study.searches:
            return search_dataset(ledger, study.searches[name], study.seed)
        return sweep_dataset(ledger, study.sweeps[name], study.seed, partial=True)
