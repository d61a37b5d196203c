"""Keeps these kernels quick to compile."""

from typing import Any

from tmr.kernels.jit import Function, inlined


def spliced(function: Function) -> Function:
    """Paste a helper into its callers before anything is compiled.

    numba compiles an `inlined` helper on its own as well, with all that it calls. For each helper
    that can run out of coins, that would compile `toss_supply` once more.
    """
    dispatcher: Any = inlined(function)
    dispatcher.targetoptions["inline"] = "always"
    return dispatcher
