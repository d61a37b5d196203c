"""The meanings of a Dataset's names that depend on the sweep. `variables.py` has the usual ones."""

from collections.abc import Iterable, Mapping

from tmr.automaton.tasks import DENSITY, Task
from tmr.config.grid import Grid
from tmr.config.variables import COORDINATES, EACH, REALIZATION
from tmr.parsing.rules.template import RuleTemplate

ETA_OF_A_SWITCH = "probability η of a step by the second rule"
DENSITY_OF_BERNOULLI = "probability of a one at the start"
CELL_COUNT = "number of cells n"
NODE_COUNT = "number of nodes n"


def coordinate_meanings(grid: Grid) -> dict[str, str]:
    """Return the meaning of each coordinate that is not just a parameter of the user's."""
    meanings = dict(COORDINATES)
    # A name of the user's that is also that of a setting is not that setting.
    for name in (grid.parameters.keys() | grid.user_variables.keys()) - {"eta"}:
        meanings.pop(name, None)
    if eta_is_of_switches(grid.rule.templates):
        meanings["eta"] = ETA_OF_A_SWITCH
    elif any(_is_schedule(rule) and "eta" in rule.parameters for rule in grid.rule.templates):
        del meanings["eta"]
    if grid.initial.has_chance:
        meanings["density"] = DENSITY_OF_BERNOULLI
    if grid.graph:
        meanings["n"] = NODE_COUNT
    elif grid.dimensions > 1 or "boundary" in grid.changed_choices():
        meanings["n"] = CELL_COUNT
    if REALIZATION not in grid.space.names:
        meanings[REALIZATION] = "number of the realization"
    return meanings


def eta_is_of_switches(templates: Iterable[RuleTemplate]) -> bool:
    """Return whether some rules have the parameter η, and all of those are switches."""
    definitions = [template.definition for template in templates if "eta" in template.parameters]
    are_switches = [isinstance(each, dict) and "switch" in each for each in definitions]
    return bool(are_switches) and all(are_switches)


def _is_schedule(template: RuleTemplate) -> bool:
    return len(template.steady_parts) > 1


def with_task(meanings: Mapping[str, str], task: Task) -> dict[str, str]:
    """Return the meanings of the same variables, in a sweep that has this task."""
    changed = _changed_by(task)
    for name in changed.keys() & EACH.keys():
        changed[EACH[name]] = f"{changed[name]}, in each realization"
    return {name: changed.get(name, meaning) for name, meaning in meanings.items()}


def _changed_by(task: Task) -> dict[str, str]:
    if task == DENSITY:
        return {}
    if not task.takes_either_state:
        return {"correct": f"runs that reached their goal in {task.description}"}
    return {
        "correct": "runs that reached either uniform state",
        "wrong": f"wrong runs, of which {task.description} has none",
        "undecided": "runs that reached no uniform state within the step limit",
        "quality": "share of the runs that synchronized",
        "exact_quality": "exact probability that a run synchronizes",
    }
