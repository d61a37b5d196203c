"""`tmr.simulate` and `tmr.solve`."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tmr import limits
from tmr.config.sweep import Grid, Sweep
from tmr.errors import InputError, named, quote
from tmr.numbers import to_integer
from tmr.storage.ledger import temporary_ledger
from tmr.sweeps.dataset import sweep_dataset, to_dataset
from tmr.sweeps.engine import fill
from tmr.sweeps.exact import all_problems, exact_columns
from tmr.sweeps.tasks import InProcess, Runner
from tmr.theory.chain import Floats, IllConditioned
from tmr.theory.exact import Problem, solve_problem

if TYPE_CHECKING:
    from distributed import Client


def simulate(*, seed: int = 0, client: "Client | None" = None, **keys: Any) -> xr.Dataset:
    """Run one sweep, and return the numbers that the pipeline would store for it.

    The keyword arguments are the keys of a sweep. It runs in this process, or on `client`, and
    writes no results to disk. Bad arguments raise a `ValueError`.

    >>> result = simulate(eta=[0.1, 0.3], ell=10, n=101, max_steps=900, samples=10_000, seed=1)
    >>> dict(result.sizes)
    {'eta': 2, 'ell': 1, 'n': 1}
    >>> result.quality.sel(eta=0.3).item()
    1.0
    """
    sweep = Sweep.parse(keys)
    with named("seed"):
        seed = to_integer(seed, 0, limits.SEED)
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client: expected a distributed.Client, not {quote(client)}")

    def open_runner() -> AbstractContextManager[Runner]:
        if client is None:
            return nullcontext(InProcess())
        from tmr.cluster.dask_runner import dask_runner

        return dask_runner(client)

    with temporary_ledger() as ledger:
        fill(ledger, [sweep], seed, open_runner)
        return sweep_dataset(ledger, sweep, seed)


def solve(**keys: Any) -> xr.Dataset:
    """The exact values of a sweep, which needs no `samples`.

    With `max_steps=None` there is no step limit. A point whose linear system cannot be trusted
    then gets NaN and a `RuntimeWarning`. A problem that is too large raises a `ValueError`.

    >>> solve(eta=0.3, ell=10, n=101, max_steps=900).exact_capped_time.round(6).item()
    55.270972
    """
    sweep = Grid.parse(keys)

    @lru_cache(maxsize=64)
    def solution(problem: Problem) -> Floats:
        try:
            return solve_problem(problem)
        except IllConditioned as error:
            message = (
                f"no exact values for {problem.rule.key} at n = {problem.n}: the linear system "
                f"is too ill-conditioned to trust ({error}). Give a max_steps."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=4)
            return np.full((problem.n + 1, 2 + problem.bins), np.nan)

    return to_dataset(sweep, exact_columns(sweep, all_problems(sweep), solution))
