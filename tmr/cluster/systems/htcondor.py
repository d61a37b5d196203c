"""HTCondor."""

from itertools import pairwise

from tmr.cluster.systems.base import Listed, State, System, rows, user

_STATES = {
    "1": (State.WAITING, "idle"),
    "2": (State.RUNNING, "running"),
    "3": (State.ENDED, "removed"),
    "4": (State.ENDED, "completed"),
    "5": (State.STUCK, "held"),
    "6": (State.RUNNING, "transferring output"),
    "7": (State.WAITING, "suspended"),
}


class HTCondor(System):
    cluster_class = "HTCondorCluster"
    submitted = r"submitted to cluster (\d+)"
    limit = r"MAX_JOBS_(PER_OWNER|SUBMITTED)"
    outage = r"can't find address"
    invalid = r"parse error|on line \d+ of submit file"

    def jobs(self) -> list[Listed]:
        fields = ["ClusterId", "JobStatus", "JobBatchName", "HoldReason"]
        listing = self.run(["condor_q", *self._schedd(), user(), "-af:t", *fields])
        lines = "\n".join(line.lstrip("\t") for line in listing.splitlines())
        return [_listed(*row) for row in rows(lines, "\t", 4)]

    def epitaph(self, job_id: str) -> str | None:
        options = [*self._schedd(), job_id, "-limit", "1", "-af", "RemoveReason"]
        return self.ask("condor_history", *options).strip().removesuffix("undefined")

    def _schedd(self) -> list[str]:
        """Jobs are listed where `cancel_command_extra` says that they are."""
        pairs = pairwise(self.cancel_command)
        return [word for pair in pairs if pair[0] in ("-name", "-pool") for word in pair]


def _listed(job_id: str, code: str, name: str, hold_reason: str) -> Listed:
    state, word = _STATES.get(code, (State.WAITING, f"status {code}"))
    return Listed(job_id, name, state, f"{word} ({hold_reason})" if state is State.STUCK else word)
