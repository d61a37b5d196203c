"""The options of a worker job: those in `cluster.options`, over those in the site's Dask config."""

from collections.abc import Mapping
from typing import Any

import dask.config
from dask.utils import parse_bytes
from distributed.deploy.utils import nprocesses_nthreads

# dask-jobqueue honours the older key only while the newer is unset, and tmr sets the newer.
_OLDER_KEYS = {
    "job_script_prologue": "env_extra",
    "job_extra_directives": "job_extra",
    "worker_extra_args": "extra",
}


class JobOptions:
    def __init__(self, kind: str, own: Mapping[str, Any]) -> None:
        self.own = dict(own)
        self._section = f"jobqueue.{own.get('config_name', kind)}"

    def __getitem__(self, key: str) -> Any:
        """None if neither sets it."""
        value = self.own.get(key)
        if value is None:
            site_key = "name" if key == "job_name" else key
            value = dask.config.get(f"{self._section}.{site_key}", None)
        return value or (self[_OLDER_KEYS[key]] if key in _OLDER_KEYS else None)

    def memory_bytes(self) -> int:
        return parse_bytes(self["memory"] or 0)

    def cores(self) -> int:
        return int(self["cores"] or 1)

    def worker_processes(self) -> int:
        """In one job. By default they are as many as dask-jobqueue chooses."""
        return int(self["processes"] or nprocesses_nthreads(self.cores())[0])

    def directives_text(self) -> str:
        return " ".join(map(str, self["job_extra_directives"] or []))
