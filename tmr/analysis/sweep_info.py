"""What a sweep's config says of its numbers.

A store outlives its file of starts, so this reads the resolved keys, and parses no sweep.
"""

import json
from collections.abc import Mapping
from functools import cached_property, lru_cache
from pathlib import PurePath
from typing import Any

from tmr.automaton.readouts.base import Readout
from tmr.automaton.starts import STARTS
from tmr.automaton.updates import PERFECT
from tmr.config.axes import Axis, whole_axis
from tmr.parsing.options import parse_readout
from tmr.parsing.rules.parser import RuleTemplate, parse_rule

_UNIFORM_STARTS = {
    ("ell", 0): "all zeros",
    ("density", 0): "all zeros",
    ("ell", "n"): "all ones",
    ("density", 1): "all ones",
}


class SweepInfo:
    """Without a config, it knows no rule and no start."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.keys = keys

    @cached_property
    def templates(self) -> dict[str, RuleTemplate]:
        rules = self.keys.get("rule", [])
        found = map(parse_rule, rules if isinstance(rules, list) else [rules])
        return {template.name: template for template in found}

    @cached_property
    def parameters(self) -> set[str]:
        return {name for template in self.templates.values() for name in template.parameters}

    def option(self, key: str, default: Any = None) -> Any:
        """A table's own parameter may have the name of a key."""
        return default if key in self.parameters else self.keys.get(key, default)

    @cached_property
    def readout(self) -> Readout:
        return parse_readout(self.option("readout", "uniform"))

    @property
    def waits(self) -> bool:
        """Whether runs end by themselves, so that an undecided one was cut off."""
        return not self.observe and self.readout.during(101) == self.readout.at_end(101)

    @cached_property
    def observe(self) -> Mapping[str, Any]:
        """`at` or `over`, with its steps. It is empty if the runs are judged."""
        spec = self.option("observe")
        return spec if isinstance(spec, Mapping) and {*spec} & {"at", "over"} else {}

    @cached_property
    def times(self) -> Axis:
        (steps,) = self.observe.values()
        return whole_axis(steps, 0, 2**63)

    @property
    def shape(self) -> str:
        """Beside `n` or `side`, `shape` is a name of the user's, and no lattice."""
        lengths = self.option("shape")
        if not isinstance(lengths, list) or self.option("n") or self.option("side"):
            return ""
        parts = [str(part) if str(part).isalnum() else f"({part})" for part in lengths]
        return f"{' × '.join(parts)} cells"

    @property
    def is_ring(self) -> bool:
        """Whether the lattice is known to have one axis."""
        return bool(self.keys) and not self.option("side") and "×" not in self.shape

    @property
    def uniform_start(self) -> str:
        """Words for the start, if `ell` or `density` allows no other."""
        for (key, value), words in _UNIFORM_STARTS.items():
            if self.keys.get(key) in (value, [value]):
                return words
        return ""

    @property
    def initial(self) -> str:
        spec = self.keys.get("initial", "")
        return next(iter(spec)) if isinstance(spec, Mapping) else spec

    def starts(self, *, in_full: bool = False) -> str:
        if self.initial == "file":
            file = self.keys["initial"]["file"]
            path = file.get("path") if isinstance(file, Mapping) else file
            return f"the starts in {PurePath(path).name}" if path else "given starts"
        if in_full and self.initial in STARTS:
            return self.uniform_start or STARTS[self.initial].description
        return self.initial and f"{self.initial} starts"

    @property
    def updating(self) -> str:
        name = self.option("update", PERFECT.name)
        return "" if name == PERFECT.name else f"{name} updating"

    @property
    def ending(self) -> str:
        return "" if self.readout.name == "uniform" else self.readout.description

    @property
    def has_several_limits(self) -> bool:
        """`max_steps` is then a dimension like any other."""
        limit = self.keys.get("max_steps")
        return isinstance(limit, list) or (isinstance(limit, Mapping) and "per_cell" not in limit)

    @property
    def step_limit(self) -> str:
        limit = self.keys.get("max_steps")
        if limit is None:
            return "no step limit" if self.keys and not self.observe else ""
        if self.has_several_limits:
            return ""
        if isinstance(limit, Mapping):
            return f"{limit['per_cell']:,.10g} n steps"
        return f"{limit} steps" if isinstance(limit, str) else f"{limit:,} steps"

    @property
    def formulas(self) -> dict[str, str]:
        """The keys, other than the step limit, that are arithmetic in n."""
        words = {"rule", "initial", "max_steps", "exact", "update", "readout"} - self.parameters
        return {
            k: text for k, text in self.keys.items() if isinstance(text, str) and k not in words
        }


def sweep_info(dataset: Any) -> SweepInfo:
    return _read(dataset.attrs.get("config", "{}"))


@lru_cache(maxsize=32)
def _read(config: str) -> SweepInfo:
    return SweepInfo(json.loads(config))
