"""Reading the options that users choose by name, such as `binomial` or `{within: 0.1}`."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from tmr.automaton.boundaries import Fixed
from tmr.automaton.named_option import NamedOption
from tmr.automaton.readouts import READOUTS, Within
from tmr.automaton.readouts.base import Readout
from tmr.automaton.starts import STARTS, Given
from tmr.automaton.starts.base import Start
from tmr.automaton.tasks import TASKS, DensityTask, Task
from tmr.errors import InputError, named, quote, suggest
from tmr.parsing.arithmetic import parse_expression
from tmr.parsing.numbers import to_float, to_integer, widened
from tmr.parsing.plain_values import is_list
from tmr.parsing.starts.files import parse_given

Choice = TypeVar("Choice", bound=NamedOption)


def parse_start(spec: object) -> Start:
    """Return the kind of start that the key `initial` names."""
    return parse_choice(spec, STARTS, "initial kind")


def parse_readout(spec: object) -> Readout:
    """Return the read-out that the key `readout` names.

    >>> parse_readout({"within": "0.1"})
    Within(share=0.1)
    """
    return parse_choice(spec, READOUTS, "read-out")


def parse_task(spec: object) -> Task:
    """Return the task that the key `task` names.

    >>> parse_task({"density": "1/4"}), parse_task({"density": 0.5}).spec
    (DensityTask(threshold=0.25), 'density')
    """
    return parse_choice(spec, TASKS, "task")


def parse_choice(spec: object, choices: Mapping[str, type[Choice]], what: str) -> Choice:
    """Return the one of `choices` that `spec` names, as `name` or as `{name: argument}`.

    An option that is parsed already is returned as it is. `what` names the choices in messages.
    """
    if isinstance(spec, tuple(choices.values())):
        return cast(Choice, spec)
    refuse_several(spec)
    if isinstance(spec, Mapping) and len(spec) == 1:
        [(word, argument)] = spec.items()
        choice = _choice_named(word, choices, what)
        if not choice.example:
            raise InputError(f"write it as {choice.name}, with no value")
        with named(choice.name):
            return cast(Choice, ARGUMENT_READERS[choice](argument))
    choice = _choice_named(spec, choices, what)
    if choice.example and choice.needs_argument:
        raise InputError(f"write it as {{{choice.name}: {choice.example}}}")
    with named(choice.name):
        return choice()


def refuse_several(spec: object) -> None:
    """Refuse a list for a key that names a choice, since such a key is no axis of a sweep."""
    if isinstance(spec, list | tuple | set):
        raise InputError(
            "it takes one value, and not a list. To compare several, make a sweep for each, and "
            "draw them together: `tmr.plot([first, second])`, or in a config a figure with "
            "`sweep: [first, second]`"
        )


def _choice_named(word: object, choices: Mapping[str, type[Choice]], what: str) -> type[Choice]:
    name = str(word).strip().lower()
    if name not in choices:
        raise InputError(f"unknown {what} {quote(word)}; {suggest(name, choices)}")
    return choices[name]


def _parse_within(argument: object) -> Within:
    share = to_float(widened(argument))
    if not 0 <= share < 0.5:
        raise InputError(f"must be at least 0 and below 0.5, not {share}")
    return Within(share)


def _parse_threshold(argument: object) -> DensityTask:
    refuse_several(argument)
    expression = parse_expression(widened(argument))
    if expression.names:
        raise InputError(f"expected a number, not {quote(argument)}")
    threshold = expression.value({})
    if not 0 < threshold < 1:
        raise InputError(f"must be above 0 and below 1, not {threshold}")
    return DensityTask(threshold)


def _parse_fixed(argument: Any) -> Fixed:
    states = list(argument) if is_list(argument) else [argument, argument]
    if len(states) != 2:
        raise InputError(
            f"expected 0, 1, or the two ends of a line, like [0, 1], not {quote(argument)}"
        )
    left, right = (to_integer(state, 0, 1) for state in states)
    return Fixed(left, right)


# Each option that takes an argument, and so has an `example`, needs an entry here.
ARGUMENT_READERS: dict[type[NamedOption], Callable[[Any], NamedOption]] = {
    Within: _parse_within,
    Given: parse_given,
    DensityTask: _parse_threshold,
    Fixed: _parse_fixed,
}
