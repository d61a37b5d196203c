"""Play a later release of a library, which has renamed attributes that tmr reads."""

import sys


def hide_from_tmr(owner, *names):
    """For tmr's code, instances of the class lack these attributes. The library still has them."""

    def refuse_tmr(name):
        caller = sys._getframe(2).f_globals.get("__name__") or ""  # a Snakefile has none
        if name in names and caller.startswith("tmr."):
            raise AttributeError(name)

    def get(instance, name):
        refuse_tmr(name)
        return object.__getattribute__(instance, name)

    owner.__getattribute__ = get
