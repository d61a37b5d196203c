"""The checks that a sweep's rules fit its lattices, its updating, its read-out and its task."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from tmr.automaton.counting import Counting
from tmr.automaton.graphs.graph import Graph
from tmr.automaton.lattices import Lattice
from tmr.automaton.orders import SYNCHRONOUS
from tmr.automaton.readouts.base import Readout
from tmr.automaton.readouts.kinds import Uniform, Within
from tmr.automaton.rules import Rule
from tmr.automaton.tables import Table
from tmr.automaton.tasks import DENSITY, Task
from tmr.automaton.updates import Update
from tmr.config.checks import short_list
from tmr.config.grid_values import GridValues
from tmr.config.keys import Rules
from tmr.errors import InputError, named
from tmr.notes import note
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.counting_forms import ISING, CountingTemplate
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.rules.uniform_states import ChangingRule


class Setting(NamedTuple):
    """What the rules of a sweep must fit."""

    largest: Lattice
    degrees: list[int]  # some that the nodes of its graphs can have. A lattice has none.
    updates: list[Update]  # one for each set of settings that is changed
    readout: Readout
    task: Task


def rules_fit_the_setting(rules: Rules, space: GridValues, setting: Setting) -> list[ChangingRule]:
    """Check that each rule can run in the setting.

    Return the rules that do not treat the uniform states as the task needs, each at the first
    values that show it.
    """
    changing: dict[str, ChangingRule] = {}
    wanted = setting.task.after_uniform_states
    for template in rules.templates:
        _check_names(template, space)
        for combination in _combinations_to_check(template, space):
            values = dict(zip(template.names, combination, strict=True))
            with named("rule"):
                rule = template.at(values)
                for first, last in _after_uniform_states(template, values, rule, setting.degrees):
                    if (first, last) != wanted:
                        found = ChangingRule(template, values, first, last)
                        changing.setdefault(template.name, found)
        # The rule at the last values stands for all of them.
        _check_rule(template.name, rule, setting)
    return list(changing.values())


def _check_names(template: RuleTemplate, space: GridValues) -> None:
    for name in template.sweep_keys:
        if name not in space.names:
            raise InputError(f"rule: steps: the name {name!r} has no value in this sweep")


def _combinations_to_check(
    template: RuleTemplate, space: GridValues
) -> Iterable[tuple[float, ...]]:
    """Return the values of a rule's names at which it has to be tried."""
    if template.definition != DEFAULT_RULE:
        return space.combinations(*template.names)
    # Traffic-majority is sound for each η in 0..1, and the ends of an axis are checked already.
    eta_axis = space.axes.get("eta")
    if eta_axis:
        return [(eta_axis.least,)]
    etas = space.values("eta").ravel().tolist()
    return [(min(etas),), (max(etas),)]


def _after_uniform_states(
    template: RuleTemplate, values: dict[str, float], rule: Rule, degrees: Sequence[int]
) -> Iterator[tuple[float, float]]:
    """Yield P(next = 1) from all zeros and from all ones, for each part of a rule and each degree.

    A counting rule that gives no probability for some count is refused on the way.
    """
    for part in rule.steady_parts:
        if isinstance(part, Table):
            yield part.table[0], part.table[-1]
        if not isinstance(part, Counting):
            continue
        for degree in degrees:
            with template.naming_the_values(values):
                chances = part.sampled(degree)
            yield chances[0, 0], chances[1, -1]


def _check_rule(name: str, rule: Rule, setting: Setting) -> None:
    """Let a rule check the setting, and make sure that its message names it."""
    try:
        for update in setting.updates:
            rule.check(setting.largest, update, setting.readout)
        if not rule.has_stages and setting.task != DENSITY:
            raise InputError(f"{name} is defined for the majority, and not with `task`")
    except InputError as error:
        message = str(error)
        if not message.startswith(name):
            message = f"{name}: {message}"
        raise InputError(f"rule: {message}") from None


def note_ising_at_once(rules: Rules, updates: Sequence[Update]) -> None:
    """Note that the heat bath samples another model if neighbours are updated at once."""
    parts = [part for template in rules.templates for part in template.steady_parts]
    has_ising = any(part.definition == ISING for part in parts)
    if has_ising and updates[0].order == SYNCHRONOUS:
        note(
            "with synchronous updating, `ising` does not sample the Ising model, since neighbours "
            "are updated at once. For that model, add `update: checkerboard` on a lattice, or "
            "`update: sequential`, `random` or `random-shared`"
        )


def note_isolated_nodes(rules: Rules, space: GridValues, lattices: Iterable[Lattice]) -> None:
    """Note that a node with no neighbour keeps its state, if a rule's formula says otherwise."""
    graphs = [lattice for lattice in lattices if isinstance(lattice, Graph)]
    if not any(graph.graph.has_isolated_nodes(graph) for graph in graphs):
        return
    for template in rules.templates:
        for part in template.steady_parts:
            if isinstance(part, CountingTemplate) and _would_change_them(part, space):
                note(
                    f"the graph has nodes with no neighbour. They keep their states, and do not "
                    f"follow the formula of {part.name}, so only noise can change them. They count "
                    "in every result"
                )
                return


def _would_change_them(template: CountingTemplate, space: GridValues) -> bool:
    """Whether the rule's arithmetic has a value at degree 0, and that is not the own state."""
    arithmetic = template.arithmetic
    if arithmetic is None:
        return False
    for combination in space.at_ends().combinations(*template.names):
        values = dict(zip(template.names, combination, strict=True)) | {"ones": 0, "degree": 0}
        with suppress(InputError):
            if any(arithmetic.value(values | {"own": own}) != own for own in (0, 1)):
                return True
    return False


def task_fits_the_readout(task: Task, readout: Readout) -> None:
    """Refuse a read-out that would call nearly any state a success."""
    if task.takes_either_state and not isinstance(readout, Uniform | Within):
        raise InputError(
            f"task: `{task}` takes either uniform state, so `readout: {readout}` has no meaning "
            "for it. Use `readout: uniform` or `{within: d}`"
        )


def uniform_states_kept(changing: Sequence[ChangingRule], readout: Readout, task: Task) -> None:
    """Refuse rules that leave a uniform state, if the read-out waits for one. Else note them."""
    text = changing[0].describe(task)
    others = [rule.template.name for rule in changing[1:]]
    if others:
        text += f". The same holds for {short_list(others)}"
    if task.takes_either_state:
        raise InputError(f"rule: {text}. Such a rule is not admissible for `task: {task}`")
    if isinstance(readout, Uniform | Within):
        raise InputError(
            f"rule: {text}. Such a rule is not admissible for `readout: {readout}`; "
            "it runs with `observe`, or with `readout: majority` or `memory`"
        )
    note(text)
