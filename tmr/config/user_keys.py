"""The keys of a sweep that the user names: a rule's parameters, and the names in arithmetic."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from tmr import limits
from tmr.automaton.diffusion import DIFFUSION
from tmr.automaton.settings import SETTINGS, number_settings
from tmr.automaton.starts.given import Given
from tmr.config.axes import whole_axis, with_widened_shares
from tmr.config.formulas import arithmetic_in
from tmr.config.keys import AxisOrFormula, Rules, to_rules, values_of
from tmr.config.lattice_checks import GRAPH_SETTINGS
from tmr.config.shapes import entries_and_names
from tmr.config.variables import RESERVED_IN_ARITHMETIC
from tmr.errors import InputError
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.counting_forms import ISING

# The user's keys are gathered under these two.
PARAMETERS = "<parameters>"
USER_VARIABLES = "<own names>"

# The parameters of the named rules, each with a rule that has it.
USUAL_PARAMETERS = {
    "eta": DEFAULT_RULE,
    "p": "fuks",
    "sigma": DIFFUSION,
    "levels": DIFFUSION,
    "p1": "domany-kinzel",
    "p2": "domany-kinzel",
    "temperature": ISING,
}

_KEYS_WITH_ARITHMETIC = (*number_settings(), "ell", "density", "max_steps")
# Where the user's arithmetic has one of these names, the key is the user's own.
_UNRESERVED_KEYS = {"observe", "shape", "populations", "realizations", "task"}
_UNRESERVED_KEYS |= {name for name, setting in SETTINGS.items() if not setting.is_reserved}

# Takes the name of a key and what is written for it, and returns its values.
_Reader = Callable[[str, Any], AxisOrFormula]
# A problem is kept and raised later, so that it is listed with those of the other keys.
_ValuesOrProblem = AxisOrFormula | InputError


def gather_user_keys(data: Mapping[str, Any], fields: set[str]) -> Any:
    """Return a sweep's keys, with the user's own moved under `PARAMETERS` and `USER_VARIABLES`.

    Each of those is there as its values or as its problem. A parameter goes first, so it keeps its
    meaning even if one of the sweep's `fields` has its name.
    """
    keys = {key: value for key, value in data.items() if key not in (PARAMETERS, USER_VARIABLES)}
    read: _Reader
    try:
        rules = to_rules(keys.get("rule", DEFAULT_RULE))
    except InputError:  # the field reports it
        parameter_names = [name for name in USUAL_PARAMETERS if name in keys]
        read = _read_numbers
    else:
        keys["rule"] = rules
        parameter_names = rules.parameters
        read = rules.read_parameter

    specs = [keys.get(name) for name in (*parameter_names, *_KEYS_WITH_ARITHMETIC)]
    parameters = _take_parameters(keys, parameter_names, read)
    reserved_keys = fields - _UNRESERVED_KEYS
    if _has_graph(keys, specs, reserved_keys, read):
        reserved_keys |= set(GRAPH_SETTINGS)  # no program from before graphs has this key
    user_variables = _take_user_variables(keys, specs, reserved_keys, read)
    if isinstance(keys.get("rule"), Rules):
        try:
            keys["rule"] = _on_the_lattice(keys["rule"], keys)
        except InputError as error:
            keys["rule"] = error
            parameters = {}  # they belong to a rule that cannot run
    return {PARAMETERS: parameters, USER_VARIABLES: user_variables} | keys


def _has_graph(
    keys: Mapping[str, Any], specs: list[Any], reserved_keys: set[str], read: _Reader
) -> bool:
    """Return whether the key `graph` is given, and is no name in the user's arithmetic."""
    if keys.get("graph") is None:
        return False
    return "graph" not in _take_user_variables(dict(keys), specs, reserved_keys, read)


def _on_the_lattice(rules: Rules, keys: Mapping[str, Any]) -> Rules:
    """Return the rules, with the counting ones made for the lattice that the keys give."""
    if keys.get("graph") is not None:
        return rules.on_graph()
    lengths, _ = entries_and_names(keys.get("shape"))
    if lengths:
        return rules.on_lattice(len(lengths))
    if keys.get("side") is not None:
        return rules.on_lattice(2)
    # Beside the user's own starts, `n` only repeats their number of cells.
    has_own_starts = isinstance(keys.get("initial"), Given | Mapping)
    if keys.get("n") is not None and not has_own_starts:
        return rules.on_lattice(1)
    return rules


def _take_parameters(
    keys: dict[str, Any], names: list[str], read: _Reader
) -> dict[str, _ValuesOrProblem]:
    """Remove the rules' parameters from `keys`, and return them."""
    parameters = {}
    for name in names:
        if name in keys:
            spec = keys.pop(name)
            parameters[name] = _values_or_problem(read, name, spec)
        else:
            parameters[name] = InputError("the rule has this parameter, so it needs a value")
    return parameters


def _take_user_variables(
    keys: dict[str, Any], specs: list[Any], reserved_keys: set[str], read: _Reader
) -> dict[str, _ValuesOrProblem]:
    """Remove from `keys` those that the arithmetic in `specs` or in `shape` uses, and return them.

    Such a key may be arithmetic too, and then its names are taken as well.
    """
    length_specs, length_names = entries_and_names(keys.get("shape"))
    specs_to_search = deque([*specs, *length_specs])
    variables = {}
    while specs_to_search:
        using_spec = specs_to_search.popleft()
        for name in _names_in(using_spec):
            if name not in keys or name in reserved_keys:
                continue
            spec = keys.pop(name)
            specs_to_search.append(spec)
            read_variable = _read_length if name in length_names else read
            variables[name] = _values_or_problem(read_variable, name, with_widened_shares(spec))
            if name in RESERVED_IN_ARITHMETIC:
                variables[name] = InputError("this name is taken: choose another")
            if len(variables) > limits.PARAMETERS:
                raise InputError(f"the number of names is past the limit of {limits.PARAMETERS}")
    return variables


def value_or_raise(outcome: AxisOrFormula | InputError) -> AxisOrFormula:
    """Return the values of a key that was read earlier, or raise the problem that it had."""
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def _values_or_problem(read: _Reader, name: str, spec: Any) -> _ValuesOrProblem:
    try:
        return read(name, spec)
    except InputError as error:
        return error


def _read_numbers(name: str, spec: Any) -> AxisOrFormula:
    return values_of(spec)


def _read_length(name: str, spec: Any) -> AxisOrFormula:
    return values_of(spec, partial(whole_axis, least=1))


def _names_in(spec: object) -> tuple[str, ...]:
    """Return the names that a value uses, if it is arithmetic."""
    try:
        expression = arithmetic_in(spec)
    except InputError:  # the key reports it
        return ()
    return expression.names if expression else ()
