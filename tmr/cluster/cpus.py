"""How many CPUs this process may use."""

import os

# Where a site does not bind jobs to CPUs, only these tell the job's share of the node.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "LSB_DJOB_NUMPROC", "PBS_NUM_PPN")
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL")
# HTCondor tells a job's CPUs only in OMP_NUM_THREADS. This keeps that value for all our processes.
_OMP_THREADS_BEFORE = "TMR_OMP_NUM_THREADS_BEFORE"
# Outside such a job, these variables mean something else.
_GRANTS_IN_A_JOB = {"PBS_JOBID": "NCPUS", "_CONDOR_JOB_AD": "OMP_NUM_THREADS"}
_JOB_IDS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_JOB_SPOOL_DIR", "_CONDOR_JOB_AD")


def in_batch_job() -> bool:
    return any(name in os.environ for name in _JOB_IDS)


def usable_cpus() -> int:
    """Inside a batch job, these are the job's CPUs and not the node's."""
    mask = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    names = [*_GRANTS, *(name for job, name in _GRANTS_IN_A_JOB.items() if job in os.environ)]
    given = dict(os.environ)
    if _OMP_THREADS_BEFORE in given:
        given["OMP_NUM_THREADS"] = given[_OMP_THREADS_BEFORE]
    grants = [int(given[name]) for name in names if given.get(name, "").isdecimal()]
    return min([len(mask) or os.cpu_count() or 1, *filter(None, grants)])


def one_thread_variables() -> dict[str, str]:
    """The environment variables that keep numpy to one thread, and leave `usable_cpus` as it is."""
    variables = {f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS}
    if _OMP_THREADS_BEFORE not in os.environ and "_CONDOR_JOB_AD" in os.environ:
        variables[_OMP_THREADS_BEFORE] = os.environ.get("OMP_NUM_THREADS", "")
    return variables
