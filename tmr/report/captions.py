"""Words for figures and tables. They come from the config, so Snakemake can use them too."""

from collections.abc import Mapping
from typing import Any

from tmr.config.figures import Diagram, SweepFigure
from tmr.config.sweep import Sweep

_SYMBOLS = {"eta": "η", "ell": "ℓ"}
_CONTENTS = {
    "quality": "Classification quality, with its 95% Wilson interval.",
    "time": "Capped classification time, in which a failed run counts as the step limit, "
    "with its 95% interval.",
    "mean-time": "Mean classification time of the correct runs, with its 95% interval.",
    "map": "Contours of the classification quality.",
    "distribution": "The distribution of the classification time T of correct runs.",
    "model-error": "The relative error of the model's time, against the mean time of correct "
    "runs: the exact one where it is known, and else the simulated one.",
    "trade-off": "Quality against the mean time of correct runs, with 95% intervals.",
    "phases": "The evolution of a block, with its boundaries B0, B1, B2 and its phases.",
    "evolutions": "Evolutions of a block. Dark cells are ones.",
}


def symbol(dimension: str) -> str:
    return _SYMBOLS.get(dimension, dimension)


def setting(dimension: str, value: Any) -> str:
    return str(value) if dimension == "rule" else f"{symbol(dimension)} = {value:.10g}"


def step_limit(sweep: Sweep) -> str:
    return str(sweep.max_steps)


def describe_sweep(sweep: Sweep) -> str:
    names = [family.name for family in sweep.rule.families]
    rules = ", ".join(names) if len(names) <= 4 else f"{len(names)} rules"
    axes = [
        setting(name, axis.least) + (f" to {axis.most:.10g}" if len(axis) > 1 else "")
        for name, axis in sweep.axes.items()
    ]
    steps = step_limit(sweep)
    runs = f"{'up to ' if sweep.precision else ''}{sweep.samples:,} runs a point"
    return f"{rules}, from {sweep.initial.description}; {', '.join(axes)}; at most {steps} steps; {runs}"


def figure_caption(figure: SweepFigure | Diagram, sweeps: Mapping[str, Sweep]) -> str:
    if isinstance(figure, Diagram):
        details = [f"Time runs upward from B({figure.n}, {figure.ell})."]
    else:
        details = [f"Sweep {name}: {describe_sweep(sweeps[name])}." for name in figure.sweeps]
    return " ".join([figure.caption, _CONTENTS[figure.kind], *details]).strip()


def table_caption(sweep: Sweep) -> str:
    return f"One row for each point: {describe_sweep(sweep)}."
