"""What a sweep's config tells about its dataset: the rules, the starts and the setting.

A store outlives its file of starts, so this reads the resolved keys, and parses no sweep.
"""

import json
from collections.abc import Mapping
from functools import cached_property, lru_cache
from pathlib import PurePath
from typing import Any

from tmr.analysis.wording import describe_choice
from tmr.automaton.readouts.base import Readout
from tmr.automaton.settings import SETTINGS, choice_settings, number_settings
from tmr.automaton.starts import STARTS
from tmr.automaton.tasks import DENSITY, Task
from tmr.config.axes import Axis, whole_axis
from tmr.config.formulas import names_in_arithmetic
from tmr.config.lattice_checks import GRAPH_SETTINGS
from tmr.parsing.options import parse_readout, parse_task
from tmr.parsing.rules.parser import RuleTemplate, parse_rule
from tmr.parsing.rules.searched import in_place_of_searched

# The keys and values that leave only one start.
_UNIFORM_STARTS = {
    ("ell", 0): "all zeros",
    ("density", 0): "all zeros",
    ("ell", "n"): "all ones",
    ("density", 1): "all ones",
}
_SOME_SIZE = 101  # for a question about a read-out that any n answers alike


class SweepInfo:
    """Facts about a sweep, and words for them, from the resolved keys of its config.

    A property that gives words gives "" where there is nothing to tell. `keys` is empty for a
    dataset that has no config, and then no rule and no start is known.
    """

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.keys = keys

    @cached_property
    def _usual_templates(self) -> list[RuleTemplate]:
        """The sweep's rules, with each counting rule on its usual lattice."""
        specs = self.keys.get("rule", [])
        if not isinstance(specs, list):
            specs = [specs]
        return [parse_rule(in_place_of_searched(spec)) for spec in specs]

    @cached_property
    def templates(self) -> dict[str, RuleTemplate]:
        """The sweep's rules, by name, as they run on its lattice or graph."""
        templates = {}
        for usual in self._usual_templates:
            placed = usual.on_graph() if self.is_on_graph else usual.on_lattice(self._dimensions)
            templates[usual.name] = placed
        return templates

    @cached_property
    def parameters(self) -> set[str]:
        """The names of the parameters of all its rules."""
        return {name for template in self._usual_templates for name in template.parameters}

    def option(self, key: str, default: Any = None) -> Any:
        """Return a key's value, or `default` if it is not set or names a rule's own parameter."""
        if key in self.parameters:
            return default
        return self.keys.get(key, default)

    @cached_property
    def _own_names(self) -> set[str]:
        """The rules' parameters, and the names in arithmetic."""
        return self.parameters | names_in_arithmetic(self.keys, self.parameters)

    @cached_property
    def task(self) -> Task:
        if "task" in self._own_names:
            return DENSITY
        return parse_task(self.keys.get("task", DENSITY))

    @cached_property
    def readout(self) -> Readout:
        return parse_readout(self.option("readout", "uniform"))

    @property
    def waits(self) -> bool:
        """Whether runs end by themselves, so that an undecided one was cut off."""
        if self.observe:
            return False
        return self.readout.during(_SOME_SIZE) == self.readout.at_end(_SOME_SIZE)

    @cached_property
    def observe(self) -> Mapping[str, Any]:
        """The key `at` or `over`, with its steps. It is empty if the runs are judged."""
        spec = self.option("observe")
        if isinstance(spec, Mapping) and ("at" in spec or "over" in spec):
            return spec
        return {}

    @cached_property
    def times(self) -> Axis:
        """The steps at which the runs of an observed sweep are measured."""
        steps = self.observe["at" if "at" in self.observe else "over"]
        return whole_axis(steps, 0, 2**63)

    @property
    def shape(self) -> str:
        """Words for a lattice that the key `shape` gives, such as "8 × 4 cells".

        Beside `n` or `side`, `shape` is a name of the user's, and no lattice.
        """
        lengths = self.option("shape")
        if not isinstance(lengths, list) or self.option("n") or self.option("side"):
            return ""
        factors = []
        for length in lengths:
            text = str(length)
            factors.append(text if text.isalnum() else f"({text})")
        return f"{' × '.join(factors)} cells"

    @property
    def _dimensions(self) -> int:
        """The number of axes of the lattice."""
        if self.shape:
            return len(self.keys["shape"])
        return 2 if self.option("side") else 1

    @property
    def is_on_graph(self) -> bool:
        return "graph" in self.settings

    @property
    def is_ring(self) -> bool:
        """Whether the lattice is known to have one axis, whose ends are joined."""
        is_periodic = not self.is_on_graph and "boundary" not in self.settings
        return bool(self.keys) and self._dimensions == 1 and is_periodic

    @property
    def uniform_start(self) -> str:
        """Words for a uniform start, if `ell` or `density` allows no other."""
        for (key, value), words in _UNIFORM_STARTS.items():
            if self.keys.get(key) in (value, [value]):
                return words
        return ""

    @property
    def initial(self) -> str:
        """The name of the kind of start, such as "block" or "file"."""
        spec = self.keys.get("initial", "")
        if isinstance(spec, Mapping):
            return next(iter(spec))
        return spec

    def starts(self, *, in_full: bool = False) -> str:
        """Return words for the starts: the name of their kind, or `in_full` their description."""
        if not self.initial:
            return ""
        if self.initial == "file":
            file = self.keys["initial"]["file"]
            path = file.get("path") if isinstance(file, Mapping) else file
            return f"the starts in {PurePath(path).name}" if path else "given starts"
        if in_full and self.initial in STARTS:
            return self.uniform_start or STARTS[self.initial].description
        return f"{self.initial} starts"

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The values of the settings that the config gives, by name.

        A rule's parameter or a user's variable is left out, even if it is named like a setting.
        """
        given = {name: self.option(name) for name in SETTINGS if self.option(name) is not None}
        may_be_own = {name for name in given if not SETTINGS[name].is_reserved}
        if "graph" in given and "graph" not in self._own_names:
            may_be_own -= set(GRAPH_SETTINGS)  # on a graph, arithmetic may use these settings
        if may_be_own:
            for name in may_be_own & self._own_names:
                del given[name]
        return given

    @cached_property
    def realizations(self) -> int | None:
        """The key `realizations`, unless a parameter or a variable of the user's has that name."""
        count = self.option("realizations")
        if count is None or "realizations" in self._own_names:
            return None
        return int(count)

    @cached_property
    def words_by_choice(self) -> dict[str, str]:
        """Words for the task and each setting that names an option, unless it is at its default."""
        words = {}
        for name, setting in choice_settings().items():
            default = setting.spec_of(setting.default)
            value = self.settings.get(name, default)
            if value != default:
                words[name] = describe_choice(name, value)
        if self.task != DENSITY:
            words["task"] = self.task.description
        return words

    @property
    def choices(self) -> str:
        """Words for the order of updates, the boundary, the graph and the task.

        It is empty if all are at their defaults.
        """
        return ", ".join(self.words_by_choice.values())

    def is_at_defaults(self, dataset: Any) -> Any:
        """Mark the points at which all numeric settings, such as the noise, are at their defaults.

        The result is a plain True if the dataset has no such setting.
        """
        at_defaults: Any = True
        for name, setting in number_settings().items():
            is_a_setting = name in self.settings or (not self.keys and setting.is_reserved)
            if name != "bias" and is_a_setting and name in dataset.coords:  # a bias needs noise
                at_defaults = at_defaults & (dataset[name] == setting.default)
        return at_defaults

    @property
    def ending(self) -> str:
        """Words for the read-out, unless it is the default."""
        if self.readout.name == "memory" and self.task != DENSITY:
            return "until most cells differ from the goal"
        return "" if self.readout.name == "uniform" else self.readout.description

    @property
    def has_several_limits(self) -> bool:
        """Whether `max_steps` has a list or a range, and so is a dimension like any other."""
        limit = self.keys.get("max_steps")
        is_range = isinstance(limit, Mapping) and "per_cell" not in limit
        return is_range or isinstance(limit, list)

    @property
    def step_limit(self) -> str:
        """Words for the step limit, unless there are several."""
        limit = self.keys.get("max_steps")
        if limit is None:
            return "no step limit" if self.keys and not self.observe else ""
        if self.has_several_limits:
            return ""
        if isinstance(limit, Mapping):
            return f"{limit['per_cell']:,.10g} n steps"
        if isinstance(limit, str):
            return f"{limit} steps"
        return f"{limit:,} steps"

    @property
    def formulas(self) -> dict[str, str]:
        """The keys, other than the step limit, that are arithmetic in n, with their texts."""
        left_out = {"rule", "initial", "max_steps", "exact", "readout"} - self.parameters
        left_out |= choice_settings().keys() & self.settings.keys()
        left_out |= {"task"} - self._own_names
        return {
            key: value
            for key, value in self.keys.items()
            if isinstance(value, str) and key not in left_out
        }


def sweep_info(dataset: Any) -> SweepInfo:
    """Return what the attribute `config` of a Dataset or a DataArray tells."""
    return _read(dataset.attrs.get("config", "{}"))


@lru_cache(maxsize=32)
def _read(config: str) -> SweepInfo:
    return SweepInfo(json.loads(config))
