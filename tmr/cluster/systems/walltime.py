"""Walltimes in the documented form, which each batch system wants written in its own way."""

import re

# A job loses the work that it holds when it ends, so it hands that in at least so many times.
HAND_INS_A_WALLTIME = 10

# The seconds that each number of a shorter walltime stands for, by the system and the separators.
_SHORT_FORMS: dict[str, dict[str, tuple[int, ...]]] = {
    "slurm": {"": (60,), ":": (60, 1), "-": (86400, 3600), "-:": (86400, 3600, 60)},
    "lsf": {"": (60,), ":": (3600, 60)},
    "pbs": {"": (1,), ":": (60, 1)},
    "sge": {"": (1,)},
}


def walltime_seconds(walltime: object) -> int | None:
    """Return the seconds of a walltime `[days-]hours:minutes:seconds`, and None for any other.

    Shorter forms mean different things to different systems.

    >>> walltime_seconds("1-02:00:30"), walltime_seconds("30:00")
    (93630, None)
    """
    found = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", str(walltime))
    if not found:
        return None
    days, hours, minutes, seconds = map(int, found.groups(default="0"))
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds


def seconds_on(system: str, walltime: object) -> int | None:
    """Return the seconds that a batch system takes a walltime for, and None for no limit.

    >>> seconds_on("slurm", "2:30"), seconds_on("lsf", "2:30"), seconds_on("slurm", "UNLIMITED")
    (150, 9000, None)
    """
    seconds = walltime_seconds(walltime)
    if seconds is None and re.fullmatch(r"\d+([-:]\d+)*", str(walltime)):
        numbers = re.findall(r"\d+", str(walltime))
        units = _SHORT_FORMS.get(system, {}).get(re.sub(r"\d", "", str(walltime)), ())
        seconds = sum(int(number) * unit for number, unit in zip(numbers, units, strict=False))
    return seconds or None


def without_days(walltime: object) -> object:
    """Return the walltime with its days counted as hours. One in another form stays as it is.

    >>> without_days("1-02:00:30"), without_days(3600)
    ('26:00:30', 3600)
    """
    total_seconds = walltime_seconds(walltime)
    if total_seconds is None:
        return walltime
    total_minutes, seconds = divmod(total_seconds, 60)
    hours, minutes = divmod(total_minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02}"
