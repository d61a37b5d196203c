"""What `tmr plan` says of the cores and shards that a study can use, and of its time on them."""

import math

from tmr import limits
from tmr.cluster.connect import cores_of_all_jobs, job_walltime
from tmr.cluster.cpus import usable_cpus
from tmr.config.cluster import BATCH_SYSTEMS
from tmr.config.study import Study
from tmr.pipeline.terminal import counted
from tmr.sweeps.planning.long_parts import least_seconds, longest, useful_cores
from tmr.sweeps.planning.plan import Plan
from tmr.sweeps.running.progress import duration
from tmr.sweeps.running.schedule import threads_worth_feeding

_STARTING_SECONDS = 4.0  # a worker or a shard takes this long to start, so less work is no gain


def planned_time(seconds: float) -> str:
    """Return a forecast of a duration as text."""
    return duration(seconds) if seconds >= 1 else "under 1 s"


def notes_on_parallelism(study: Study, plan: Plan) -> list[str]:
    """Return sentences on how far the missing work in the study's `plan` can be spread."""
    notes = []
    longest_batch = longest(plan.batches)
    if longest_batch:
        notes.append(f"The longest batch of runs takes {planned_time(longest_batch)}, on one core.")
    notes.append(_useful_cores_and_shards(plan))
    if plan.seconds > _STARTING_SECONDS:
        notes += _times_on_the_clock(study, plan)

    walltime = job_walltime(study.cluster)
    if longest_batch > walltime:
        notes.append(
            f"The longest batch outlasts the walltime of {duration(walltime)}. It will go on from "
            f"checkpoints, over at least {math.ceil(longest_batch / walltime):,} jobs in turn."
        )
    return notes


def _useful_cores_and_shards(plan: Plan) -> str:
    cores = useful_cores(plan.seconds, plan.serial_parts, _STARTING_SECONDS)
    cores = min(cores, math.ceil(threads_worth_feeding(plan.seconds)))
    shards = min(useful_cores(plan.seconds, plan.whole_parts, _STARTING_SECONDS), limits.SHARDS)
    return (
        f"The study can use about {counted(cores, 'core', 'cores')}, or "
        f"{counted(shards, 'shard', 'shards')} of one core. More would hardly end it sooner."
    )


def _times_on_the_clock(study: Study, plan: Plan) -> list[str]:
    """Return how long the computing takes in each place that the config names."""
    notes = []
    kind = study.cluster.kind
    if kind != "scheduler":  # whose size only a run finds out
        is_batch_system = kind in BATCH_SYSTEMS
        cores = cores_of_all_jobs(study.cluster) if is_batch_system else usable_cpus()
        owner = "the cluster's" if is_batch_system else "this machine's"
        seconds = least_seconds(plan.seconds, plan.serial_parts, cores)
        notes.append(_time_at_least(f"On {owner} {counted(cores, 'core', 'cores')}", seconds))
    if study.shards > 1:
        seconds = least_seconds(plan.seconds, plan.whole_parts, study.shards)
        notes.append(_time_at_least(f"In {study.shards:,} shards of one core", seconds))
    return notes


def _time_at_least(where: str, seconds: float) -> str:
    return f"{where}, the computing takes {planned_time(seconds)} or more."
