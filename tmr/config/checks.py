"""The checks that the keys of a sweep fit together. All of them are made before any work."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from tmr import limits
from tmr.automaton.observation import Observation
from tmr.automaton.readouts.base import Readout
from tmr.automaton.starts.base import Start
from tmr.automaton.starts.given import Given
from tmr.automaton.tasks import MAJORITY
from tmr.automaton.updates import Update
from tmr.config.axes import Axis, unit_axis, whole_axis
from tmr.config.grid_values import GridValues
from tmr.config.keys import AxisOrFormula, Rules
from tmr.config.variables import DRIFTS, OBSERVED, VARIABLES
from tmr.errors import InputError, named
from tmr.notes import note, note_in_terminal
from tmr.parsing.rules.catalogue import DEFAULT_RULE

_MOST_NAMES_LISTED = 3

_LARGEST_DEVIATION = 0.5  # the standard deviation of whether one run is correct, at its largest
_HARMLESS_SHARE_OF_ERROR = 0.1  # a bias that is this share of the quality's error does no harm
_FEWEST_RUNS_FOR_TARGET = 100
_SMALLEST_TARGET = 1e-9  # the square of a much smaller one would round to 0


def tables_fit_at_ends(rules: Rules, parameters: Mapping[str, AxisOrFormula]) -> None:
    """Check the rules at the least and the largest value of each parameter.

    These are quick to try, and most mistakes show there.
    """
    ends = {}
    for name, values in parameters.items():
        if isinstance(values, Axis):
            ends[name] = [values.least, values.most]

    for template in rules.templates:
        names = template.names
        if not names or not set(names).issubset(ends):
            continue
        if template.definition == DEFAULT_RULE:
            with named("eta"):
                unit_axis(ends["eta"])  # refuses a value outside 0..1
        own_ends = [ends[name] for name in names]
        for combination in itertools.product(*own_ends):
            template.at(dict(zip(names, combination, strict=True)))  # refuses a faulty table


def note_hidden_keys(rules: Rules, keys: Iterable[str]) -> None:
    """Note each parameter that takes the place of a key, which the other rules then lack."""
    hidden_keys = set(rules.parameters).intersection(keys) - {"eta"}
    for name in sorted(hidden_keys):
        owners = [template.name for template in rules.templates if name in template.parameters]
        others = [template.name for template in rules.templates if name not in template.parameters]
        if others:
            note(
                f"`{name}` is a parameter of {owners[0]} here, and not the setting of that name, "
                f"so it does not reach {short_list(others)}. "
                "To use the setting, rename the parameter"
            )


def note_hidden_variables(names: Iterable[str], observation: Observation | None) -> None:
    """Note each name of the user's that takes the place of a measured variable.

    Such a name becomes a coordinate, and a Dataset has each name once.
    """
    drifts = set(DRIFTS.values())
    if observation is None:
        variables = VARIABLES.keys() - _variables_of(OBSERVED) - drifts
    else:
        variables = _variables_of(observable.name for observable in observation.observables)
        if observation.is_window:
            variables |= drifts

    # A program with such a name for judged runs is older than the variable, and misses nothing.
    give_note = note if observation else note_in_terminal
    for name in sorted(variables.intersection(names)):
        give_note(
            f"`{name}` is your own parameter here, so the result lacks the measured variable of "
            "that name. To get the variable, rename the parameter; stored runs are then reused"
        )


def _variables_of(observables: Iterable[str]) -> set[str]:
    """Return the names of these observables, of their errors and of their exact values."""
    names: set[str] = set()
    for name in observables:
        names |= {name, f"{name}_se", f"exact_{name}"}
    return names


def short_list(names: Sequence[str]) -> str:
    """Return the first few names for a message, and how many more there are."""
    text = ", ".join(names[:_MOST_NAMES_LISTED])
    left_out = len(names) - _MOST_NAMES_LISTED
    if left_out > 0:
        text += f" and {left_out:,} more"
    return text


def note_block_by_default(space: GridValues, *, always: bool) -> None:
    """Note that the start is a block, since those who give a density mostly mean a random one.

    Unless `always`, only a terminal shows it, so that older programs get no new warning.
    """
    density = space.values("density")
    has_both_states = (density > 0) & (density < 1)
    if has_both_states.any():
        give_note = note if always else note_in_terminal
        give_note(
            "without `initial`, the ones of `density` start as one block. For a random start, add "
            "`initial: density`. To keep the block without this note, add `initial: block`"
        )


def note_hidden_settings(user_variables: Iterable[str]) -> None:
    """Note that `rewire` rewires nothing if the user's arithmetic has it."""
    if "rewire" in user_variables:
        note(
            "your arithmetic uses `rewire`, so it is a name of your own here, and the lattice is "
            "not rewired. To rewire it, give the values to another name, such as `r`, use that in "
            "the arithmetic, and add `rewire: r`"
        )


def starts_fill_the_lattice(start: Start, space: GridValues) -> None:
    """Check that the user's own starts have as many cells as each lattice."""
    if not isinstance(start, Given):
        return
    wrong_counts = set(space.values("n").flat) - {start.n}
    if wrong_counts:
        raise InputError(
            f"shape: it has {min(wrong_counts):,} cells, but the starts have {start.n:,}"
        )


def note_uneven_use(
    start: Start, samples: int, precision: float | None, realizations: int = 1
) -> None:
    """Note if some of the user's own starts get more runs than others, and that biases the result.

    Run i takes start i modulo their number, so the first ones may get a run more. `precision` is
    the target for the quality, if the sweep has no other. All realizations use the same starts, so
    they shrink the error and not the bias.
    """
    if not isinstance(start, Given) or start.held is None:
        return
    if precision and _runs_for_target(precision, start.count) <= samples:
        return  # a point that reaches its target stops after whole rounds
    rounds, extra_runs = divmod(samples, start.count)
    most_bias = extra_runs * (start.count - extra_runs) / (start.count * samples)
    harmless_bias = (
        _HARMLESS_SHARE_OF_ERROR * _LARGEST_DEVIATION / math.sqrt(samples * realizations)
    )
    if most_bias <= harmless_bias:
        return

    if rounds:
        use = f"the first {extra_runs:,} get {rounds + 1:,} runs each, and the others {rounds:,}"
    else:
        use = f"only the first {extra_runs:,} are run"
    source = start.path or "the sweep"
    next_multiple = (rounds + 1) * start.count
    note(
        f"the {start.count:,} starts of {source} are not used evenly: {use}. To weigh them alike, "
        f"make `samples` a multiple of their number, such as {next_multiple}"
    )


def _runs_for_target(target: float, start_count: int) -> int:
    """Return enough runs for a quality within ±`target`, in whole rounds through the starts."""
    runs = 1 / max(target, _SMALLEST_TARGET) ** 2
    rounds = math.ceil(max(_FEWEST_RUNS_FOR_TARGET, runs) / start_count)
    return rounds * start_count


def ring_sizes(n: Axis | None, side: Axis | None, start: Start) -> Axis | None:
    """Return the key `n`, which the user's own starts may give. On a square it is None."""
    if isinstance(start, Given):
        if n and (len(n) != 1 or n.most != start.n):
            raise InputError(f"the starts have {start.n} cells: leave this key out")
        if side and (len(side) != 1 or side.most**2 != start.n):
            raise InputError(f"the starts have {start.n} cells, which is not the square of `side`")
        return None if side else whole_axis(start.n)
    if n and side:
        raise InputError("give `n` or `side`, not both")
    if not n and not side:
        raise InputError("this key is required, or `side` or `shape`")
    return n


def node_counts(n: Axis | None, start: Start) -> Axis:
    """Return the key `n` of a sweep on a graph, which the user's own starts may give."""
    if isinstance(start, Given):
        if n and n.values() != [start.n]:
            raise InputError(f"the starts have {start.n:,} cells, and the graph {n.most:,.0f}")
        return whole_axis(start.n)
    if not n:
        raise InputError("this key is required")
    return n


def lengths_fit(
    start: Start, ell: AxisOrFormula | None, density: AxisOrFormula | None, most_cells: int
) -> None:
    """Check that the number of ones is given once if the start needs it, and otherwise not.

    `most_cells` is the largest n, or 0 if that is not known.
    """
    if start.has_chance:
        if ell is not None or density is None:
            raise InputError(f"`initial: {start}` needs `density`, and takes no `ell`")
        return
    has_either = ell is not None or density is not None
    has_both = ell is not None and density is not None
    if start.has_ell and (has_both or not has_either):
        message = f"`initial: {start}` needs either `ell` or `density`"
        if not has_either:
            message += ". For a fair coin in each cell, give `initial: binomial` instead"
        raise InputError(message)
    if not start.has_ell and has_either:
        raise InputError(f"`initial: {start}` takes neither `ell` nor `density`")
    if isinstance(ell, Axis) and 0 < most_cells < ell.least:
        raise InputError("the grid has no valid point: every ell is larger than every n")


def within_limits(points: int, bins: int | None) -> None:
    """Check that neither the grid nor its histograms are too large."""
    if points > limits.GRID_POINTS:
        raise InputError(f"{points:,} grid points are past the limit of {limits.GRID_POINTS:,}")
    if bins and points * bins > limits.VALUES_OF_DISTRIBUTIONS:
        raise InputError(
            f"histogram: points × bins is past the limit of {limits.VALUES_OF_DISTRIBUTIONS:,}"
        )


def arithmetic_has_values(space: GridValues) -> None:
    """Check that each name that follows from the axes can be computed at every point."""
    for name in space.names:
        if name in space.axes:
            continue
        values = space.values(name)  # refuses arithmetic that has no value
        if name == "density":
            with named(name):
                unit_axis([values.min(), values.max()])  # refuses a value outside 0..1


def has_a_start(start: Start, space: GridValues) -> None:
    """Check that the ones fit on some lattice, and note if no start has a majority."""
    if not start.has_ell:
        return
    ell = space.values("ell")
    n = space.values("n")
    is_too_long = ell > n
    if is_too_long.all():
        raise InputError("ell: the grid has no valid point: ell is larger than n everywhere")
    is_tied = ell == np.frompyfunc(start.tie, nin=1, nout=1)(n)
    if not (is_too_long | is_tied).all():
        return
    if start.tie_share == MAJORITY:
        note("no point of the sweep has samples: with ℓ = n/2, a start has no majority")
    else:
        note("no point of the sweep has samples: each start is on the task's threshold")


def ends_without_a_limit(readout: Readout, space: GridValues) -> None:
    """Check that the read-out can end a run that has no step limit."""
    n = int(space.values("n").max())
    correct_from, wrong_up_to = readout.during(n)
    if correct_from > n and wrong_up_to < 0:
        raise InputError(f"max_steps: `readout: {readout}` needs this key")


def kinds_of_update(
    make: Callable[..., Update], names: Sequence[str], space: GridValues
) -> list[Update]:
    """Check every update of the grid, and return one for each set of settings that it changes."""
    if "bias" in names and "noise" not in names and space.values("bias").any():
        raise InputError("bias: it tilts the noise, so it needs `noise`")
    update_by_changes = {}
    for combination in space.combinations(*names):
        update = make(*combination)  # refuses values that do not go together
        update_by_changes[tuple(update.changes)] = update
    return list(update_by_changes.values())
