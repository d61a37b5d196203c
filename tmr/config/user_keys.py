"""The keys of a sweep that the user names: a rule's parameters, and the names in arithmetic."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from tmr import limits
from tmr.automaton.diffusion import DIFFUSION
from tmr.automaton.settings import SETTINGS, number_settings
from tmr.config.axes import whole_axis, with_widened_shares
from tmr.config.formulas import arithmetic_in
from tmr.config.keys import AxisOrFormula, to_rules, values_of
from tmr.config.shapes import entries_and_names
from tmr.config.variables import RESERVED_IN_ARITHMETIC
from tmr.errors import InputError
from tmr.parsing.rules.catalogue import DEFAULT_RULE

PARAMETERS, USER_VARIABLES = "<parameters>", "<own names>"
# The parameters of the named rules, each with a rule that has it.
USUAL_PARAMETERS = {"eta": DEFAULT_RULE, "p": "fuks", "sigma": DIFFUSION, "levels": DIFFUSION}
USUAL_PARAMETERS |= dict.fromkeys(("p1", "p2"), "domany-kinzel")
_TAKE_ARITHMETIC = (*number_settings(), "ell", "density", "max_steps")
# Keys that give way where the user's arithmetic has their name.
_YIELDING_KEYS = {"observe", "shape", "populations"}
_YIELDING_KEYS |= {name for name, setting in SETTINGS.items() if not setting.is_reserved}


def gather_user_keys(data: Mapping[str, Any], fields: set[str]) -> Any:
    """Move them under `PARAMETERS` and `USER_VARIABLES`, each as its values or as its problem.

    A parameter goes first, so it keeps its meaning even if a key of a sweep has its name.
    """
    keys = {key: value for key, value in data.items() if key not in (PARAMETERS, USER_VARIABLES)}
    try:
        rules = keys["rule"] = to_rules(keys.get("rule", DEFAULT_RULE))
        names, read = rules.parameters, rules.read_parameter
    except InputError:  # the field reports it
        names = [name for name in USUAL_PARAMETERS if name in keys]
        read = lambda name, spec: values_of(spec)  # noqa: E731
    waiting = [keys.get(name) for name in (*names, *_TAKE_ARITHMETIC)]
    parameters = {
        name: _attempt(read, name, keys.pop(name))
        if name in keys
        else InputError("the rule has this parameter, so it needs a value")
        for name in names
    }
    lengths, bare_lengths = entries_and_names(keys.get("shape"))
    waiting += lengths
    own: dict[str, AxisOrFormula | InputError] = {}
    while waiting:
        for name in _names_in(waiting.pop(0)):
            if name in keys and name not in fields - _YIELDING_KEYS:
                waiting.append(keys[name])
                reader = _read_length if name in bare_lengths else read
                own[name] = _attempt(reader, name, with_widened_shares(keys.pop(name)))
                if name in RESERVED_IN_ARITHMETIC:
                    own[name] = InputError("this name is taken: choose another")
                if len(own) > limits.PARAMETERS:
                    raise InputError(
                        f"the number of names is past the limit of {limits.PARAMETERS}"
                    )
    return {PARAMETERS: parameters, USER_VARIABLES: own} | keys


def value_or_raise(outcome: AxisOrFormula | InputError) -> AxisOrFormula:
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def _attempt(
    read: Callable[[str, Any], AxisOrFormula], name: str, spec: Any
) -> AxisOrFormula | InputError:
    try:
        return read(name, spec)
    except InputError as error:
        return error


def _read_length(name: str, spec: Any) -> AxisOrFormula:
    return values_of(spec, partial(whole_axis, least=1))


def _names_in(spec: object) -> tuple[str, ...]:
    with suppress(InputError):  # the key reports it
        if expression := arithmetic_in(spec):
            return expression.names
    return ()
