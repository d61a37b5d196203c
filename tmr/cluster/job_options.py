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
    """Looks up dask-jobqueue's options: first among the run's `own`, then in the site's config."""

    def __init__(self, kind: str, own: Mapping[str, Any]) -> None:
        self.own = dict(own)
        self._site_section = f"jobqueue.{own.get('config_name', kind)}"

    def __getitem__(self, key: str) -> Any:
        """Return an option's value, or None if it is unset or empty."""
        value = self.own.get(key)
        if value is None:
            site_key = "name" if key == "job_name" else key
            value = dask.config.get(f"{self._site_section}.{site_key}", None)
        if value:
            return value
        if key in _OLDER_KEYS:
            return self[_OLDER_KEYS[key]]
        return None

    def memory_bytes(self) -> int:
        return parse_bytes(self["memory"] or 0)

    def cores(self) -> int:
        return int(self["cores"] or 1)

    def worker_processes(self) -> int:
        """Return the number of workers in one job: by default, as many as dask-jobqueue chooses."""
        if self["processes"]:
            return int(self["processes"])
        processes, _ = nprocesses_nthreads(self.cores())
        return int(processes)

    def directives_text(self) -> str:
        """Return the extra directives as one line, in which to search for a request."""
        directives = self["job_extra_directives"] or []
        return " ".join(str(directive) for directive in directives)
