"""The `cluster` section of a config, which says where the work runs."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from tmr.config.base import Model, Positive, Switch, one_of, whole_number
from tmr.errors import InputError, quote

BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf", "htcondor")

# These keys have a meaning only for some kinds of cluster.
_SCHEDULER_KEYS = ("address", "scheduler_file")
_BATCH_KEYS = ("jobs", "options")
_KEYS_OF_KIND = {
    "local": (),
    "scheduler": _SCHEDULER_KEYS,
    **dict.fromkeys(BATCH_SYSTEMS, _BATCH_KEYS),
}

# dask-jobqueue writes these options into a job's script as they are.
_OPTIONS_IN_SCRIPT = ("job_name", "name", "queue", "account", "project", "walltime", "memory")
_SAFE_IN_SCRIPT = re.compile(r"[\w .,:@+=/-]*")


class Cluster(Model):
    kind: Annotated[str, *one_of(tuple(_KEYS_OF_KIND))] = "local"
    """`local`, `scheduler`, `slurm`, `pbs`, `sge`, `lsf` or `htcondor`."""
    address: str | None = None
    """For `scheduler`: where it listens, like `tls://host:8786`."""
    scheduler_file: str | None = None
    """For `scheduler`: the file that it wrote, in place of `address`."""
    jobs: Annotated[int, *whole_number(1, 10_000)] = 1
    """For a batch system: the number of jobs to keep submitted."""
    options: dict[str, Any] = Field(default={})
    """For a batch system: the arguments of its dask-jobqueue cluster. `cores` and `memory` are
    needed, here or in Dask's own config."""
    tls: Switch = True
    """Protect a cluster that tmr starts with throwaway certificates."""
    dashboard: Switch = False
    """Serve Dask's dashboard on loopback, and print its address. Needs the `dashboard` extra."""
    timeout: Positive = 30.0
    """The seconds to wait for a scheduler to answer."""

    @model_validator(mode="after")
    def _check_across_keys(self) -> Self:
        self._check_keys_fit_the_kind()
        self._check_options_in_script_are_safe()
        return self

    def _check_keys_fit_the_kind(self) -> None:
        for key in (*_SCHEDULER_KEYS, *_BATCH_KEYS):
            default = type(self).model_fields[key].default
            if getattr(self, key) != default and key not in _KEYS_OF_KIND[self.kind]:
                raise InputError(f"`{key}` has no meaning for `kind: {self.kind}`")
        has_both_or_neither = bool(self.address) == bool(self.scheduler_file)
        if self.kind == "scheduler" and has_both_or_neither:
            raise InputError("`kind: scheduler` needs either `address` or `scheduler_file`")

    def _check_options_in_script_are_safe(self) -> None:
        for key in _OPTIONS_IN_SCRIPT:
            value = str(self.options.get(key, ""))
            if not _SAFE_IN_SCRIPT.fullmatch(value):
                raise InputError(f"options.{key}: {quote(value)} is not safe in a job script")
