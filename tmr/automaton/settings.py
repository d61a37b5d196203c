"""The table of settings: the keys of a sweep that change its lattice or its way of updating.

An entry here gives a setting its config key, its argument in Python, its option on the command
line, its help text, its coordinate and its labels. A *point* is one combination of a sweep's
values, and its runs are stored under a text, the *point's key*, in which the settings appear too.
A point keeps a setting's value in one of two *parts*, its `Lattice` or its `Update`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias

from tmr import limits
from tmr.automaton.boundaries import BOUNDARIES, PERIODIC
from tmr.automaton.graphs.kinds import GRAPHS
from tmr.automaton.named_option import NamedOption
from tmr.automaton.orders import ORDERS, SYNCHRONOUS

PartName: TypeAlias = Literal["lattice", "update"]


@dataclass(frozen=True, kw_only=True)
class Setting:
    name: str
    part: PartName  # the part of a point that holds the value
    default: Any  # at which the setting leaves a point's key as it is
    help: str
    # Users can name parameters of their own, and such a name wins over a setting's, unless that is
    # reserved. Only the settings of release 3.0 are: a later name may be in someone's program.
    is_reserved: bool = False

    @property
    def field(self) -> str:
        """The name of the part's field that holds the value."""
        return self.name

    def spec_of(self, value: Any) -> Any:
        """Return a value as a config writes it."""
        return value

    def key_of(self, value: Any) -> str:
        """Return a value as a point's key has it."""
        return str(value)


@dataclass(frozen=True, kw_only=True)
class NumberSetting(Setting):
    """A setting that is a number, and so can be a dimension of a sweep."""

    least: float
    most: float
    meaning: str  # of its coordinate in a Dataset
    symbol: str  # stands for it in captions
    axis_label: str


@dataclass(frozen=True, kw_only=True)
class ChoiceSetting(Setting):
    """A setting that names one of some options. A sweep has just one of them.

    Its default is None if a sweep may have no such option at all.
    """

    choices: Mapping[str, type[NamedOption]]
    noun: str  # what a message calls an option
    caption: str = ""  # with {} for the option's name. Without one, the option describes itself.
    held_in: str  # the name of the part's field

    @property
    def field(self) -> str:
        return self.held_in

    def spec_of(self, value: NamedOption | None) -> Any:
        return value and value.spec

    def key_of(self, value: Any) -> str:
        return getattr(value, "key", value.name)  # an option with an argument has a key


# Their order is that of a sweep's dimensions and of a point's key, so a new entry goes last.
_ENTRIES = (
    NumberSetting(
        name="noise",
        is_reserved=True,
        part="update",
        default=0.0,
        least=0,
        most=1,
        help="The probability that a cell is flipped after the rule has been applied.",
        meaning="probability that noise flips a cell",
        symbol="noise",
        axis_label="noise",
    ),
    NumberSetting(
        name="bias",
        is_reserved=True,
        part="update",
        default=0.0,
        least=-1,
        most=1,
        help="Tilts the noise: a 0 is flipped with probability noise·(1+bias), "
        "a 1 with noise·(1−bias).",
        meaning="bias of the noise towards 1",
        symbol="bias",
        axis_label="bias",
    ),
    NumberSetting(
        name="alpha",
        is_reserved=True,
        part="update",
        default=1.0,
        least=0,
        most=1,
        help="For asynchronous updating: the probability that a cell takes its new state "
        "in a step.",
        meaning="probability α that a cell is updated",
        symbol="α",
        axis_label="update probability α",
    ),
    ChoiceSetting(
        name="update",
        is_reserved=True,
        part="update",
        held_in="order",
        default=SYNCHRONOUS,
        choices=ORDERS,
        help="The order of the cells' updates: {choices}.",
        noun="way of updating",
        caption="{} updating",
    ),
    ChoiceSetting(
        name="boundary",
        part="lattice",
        held_in="boundary",
        default=PERIODIC,
        choices=BOUNDARIES,
        help="What lies outside the lattice: {choices}.",
        noun="boundary",
    ),
    ChoiceSetting(
        name="graph",
        part="lattice",
        held_in="graph",
        default=None,
        choices=GRAPHS,
        help="A graph in place of a lattice, for a counting rule: {choices}.",
        noun="graph",
    ),
    NumberSetting(
        name="degree",
        part="lattice",
        default=0.0,
        least=0,
        most=limits.CELLS,
        help="The mean number of a node's neighbours in a random graph.",
        meaning="mean degree of the graph",
        symbol="degree",
        axis_label="mean degree",
    ),
    NumberSetting(
        name="rewire",
        part="lattice",
        default=0.0,
        least=0,
        most=1,
        help="The probability that an edge of a `watts-strogatz` graph moves. On a lattice, "
        "the probability that an input of a cell is replaced by a random cell.",
        meaning="probability of rewiring",
        symbol="rewire",
        axis_label="probability of rewiring",
    ),
)
SETTINGS: dict[str, Setting] = {setting.name: setting for setting in _ENTRIES}


def number_settings() -> dict[str, NumberSetting]:
    return {name: each for name, each in SETTINGS.items() if isinstance(each, NumberSetting)}


def choice_settings() -> dict[str, ChoiceSetting]:
    return {name: each for name, each in SETTINGS.items() if isinstance(each, ChoiceSetting)}


def help_text(setting: Setting) -> str:
    """Return a setting's help, with the names of its options in place of `{choices}`.

    >>> help_text(SETTINGS["update"]).partition(": ")[2]
    '`synchronous` (the default), `random`, `random-shared`, `sequential` or `checkerboard`.'
    """
    if not isinstance(setting, ChoiceSetting):
        return setting.help
    words = []
    for name, option in setting.choices.items():
        written = f"`{{{name}: {option.example}}}`" if option.example else f"`{name}`"
        is_default = type(setting.default) is option
        words.append(f"{written} (the default)" if is_default else written)
    return setting.help.replace("{choices}", f"{', '.join(words[:-1])} or {words[-1]}")


class HoldsSettings:
    """A part of a point that has a field for each of its settings."""

    part_name: ClassVar[PartName]

    @property
    def settings(self) -> dict[str, Any]:
        """The values of all its settings, by the names of their fields."""
        own = [setting for setting in SETTINGS.values() if setting.part == self.part_name]
        return {setting.field: getattr(self, setting.field) for setting in own}

    @cached_property
    def changes(self) -> dict[str, Any]:
        """Its settings that are not at their defaults, as a config writes them."""
        return {setting.name: setting.spec_of(value) for setting, value in self._changed()}

    @cached_property
    def setting_key(self) -> str:
        """What those settings add to a point's key."""
        fields = [f"|{setting.name}:{setting.key_of(value)}" for setting, value in self._changed()]
        return "".join(fields)

    def _changed(self) -> Iterator[tuple[Setting, Any]]:
        for setting in SETTINGS.values():
            if setting.part != self.part_name:
                continue
            value = getattr(self, setting.field)
            if value != setting.default:
                yield setting, value
