"""How many CPUs this process may use, and how to keep its libraries to one thread."""

import os

# One of these variables is set inside a job of any batch system.
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_JOB_SPOOL_DIR", "_CONDOR_JOB_AD")
# Where a site does not bind jobs to CPUs, only these tell the job's share of the node.
_CPU_COUNT_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
    "PBS_NUM_PPN",
)
# HTCondor tells a job's CPUs only in OMP_NUM_THREADS, which tmr sets to 1. This variable keeps the
# original value for all our processes.
_OMP_THREADS_BEFORE = "TMR_OMP_NUM_THREADS_BEFORE"


def in_batch_job() -> bool:
    """Return whether this process runs inside a job of a batch system."""
    return any(name in os.environ for name in _JOB_VARIABLES)


def usable_cpus() -> int:
    """Return how many CPUs this process may use: in a batch job, the job's and not the node's."""
    affinity_mask = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    available = len(affinity_mask) or os.cpu_count() or 1
    return min([available, *_granted_cpu_counts()])


def _granted_cpu_counts() -> list[int]:
    """Return each number of CPUs that the environment says a batch system has granted."""
    names = list(_CPU_COUNT_VARIABLES)
    # Outside a job of their system, the following variables mean something else.
    if "PBS_JOBID" in os.environ:
        names.append("NCPUS")
    if "_CONDOR_JOB_AD" in os.environ:
        is_overwritten = _OMP_THREADS_BEFORE in os.environ
        names.append(_OMP_THREADS_BEFORE if is_overwritten else "OMP_NUM_THREADS")

    counts = []
    for name in names:
        text = os.environ.get(name, "")
        if text.isdecimal() and int(text) > 0:
            counts.append(int(text))
    return counts


def one_thread_variables() -> dict[str, str]:
    """Return the environment variables that keep numpy to one thread.

    They include a copy of HTCondor's count of CPUs, so that `usable_cpus` still finds it.
    """
    variables = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    if _OMP_THREADS_BEFORE not in os.environ and "_CONDOR_JOB_AD" in os.environ:
        variables[_OMP_THREADS_BEFORE] = os.environ.get("OMP_NUM_THREADS", "")
    return variables
