"""Walltimes in the documented form, which each batch system wants written in its own way."""

import re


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
