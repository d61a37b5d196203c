"""How often, and how fast, a stochastic cellular automaton finds its starting majority.

`simulate` runs a sweep and `solve` gives its exact values. `classify` and `trajectory` follow
single runs, `edges` draws a graph, `search` looks for good rules, `crossing` finds critical points,
and `plot` draws any result. Each has a `help`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tmr.versions import TMR_VERSION

if TYPE_CHECKING:
    from tmr.analysis.crossings import crossing
    from tmr.api.edges import edges
    from tmr.api.loading import load
    from tmr.api.runs import classify, starts
    from tmr.api.searches import search
    from tmr.api.sweeps import simulate, solve
    from tmr.api.trajectory import trajectory
    from tmr.errors import InputError, RunError
    from tmr.parsing.rules.table_from_function import table
    from tmr.pipeline.layout import snakefile
    from tmr.report.figures import plot
    from tmr.theory.model import model_time

__version__ = TMR_VERSION
__all__ = [
    "InputError",
    "RunError",
    "classify",
    "crossing",
    "edges",
    "load",
    "model_time",
    "plot",
    "search",
    "simulate",
    "snakefile",
    "solve",
    "starts",
    "table",
    "trajectory",
]

# Loaded on first use, so that `import tmr` costs nothing.
_HOMES = {
    "InputError": "tmr.errors",
    "RunError": "tmr.errors",
    "classify": "tmr.api.runs",
    "crossing": "tmr.analysis.crossings",
    "edges": "tmr.api.edges",
    "load": "tmr.api.loading",
    "plot": "tmr.report.figures",
    "model_time": "tmr.theory.model",
    "search": "tmr.api.searches",
    "simulate": "tmr.api.sweeps",
    "snakefile": "tmr.pipeline.layout",
    "solve": "tmr.api.sweeps",
    "starts": "tmr.api.runs",
    "table": "tmr.parsing.rules.table_from_function",
    "trajectory": "tmr.api.trajectory",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'tmr' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
