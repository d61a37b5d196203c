"""What makes the keys of a sweep fit together. All of it is checked before any work."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from tmr import limits
from tmr.automaton.lattices import Lattice
from tmr.automaton.observation import Observation
from tmr.automaton.readouts.base import Readout
from tmr.automaton.readouts.kinds import Uniform, Within
from tmr.automaton.starts.base import Start
from tmr.automaton.starts.given import Given
from tmr.automaton.tables import Table
from tmr.automaton.updates import Update
from tmr.config.axes import Axis, unit_axis, whole_axis
from tmr.config.grid_values import GridValues
from tmr.config.keys import AxisOrFormula, Rules
from tmr.config.variables import DRIFTS, OBSERVED, VARIABLES
from tmr.errors import InputError, named
from tmr.notes import note, note_in_terminal
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.uniform_states import ChangingRule


def tables_fit_at_ends(rules: Rules, parameters: Mapping[str, AxisOrFormula]) -> None:
    """The ends of each axis are quick to try, and most mistakes show there."""
    ends = {name: [v.least, v.most] for name, v in parameters.items() if isinstance(v, Axis)}
    for template in rules.templates:
        if (names := template.parameters) and ends.keys() >= set(names):
            if template.definition == DEFAULT_RULE:
                with named("eta"):
                    unit_axis(ends["eta"])
            for chosen in itertools.product(*(ends[name] for name in names)):
                template.at(dict(zip(names, chosen, strict=True)))


def note_hidden_keys(rules: Rules, keys: Iterable[str]) -> None:
    """A parameter takes the place of the key with its name, for the other rules too."""
    for name in set(rules.parameters).intersection(keys) - {"eta"}:
        owner = next(each.name for each in rules.templates if name in each.parameters)
        if others := [each.name for each in rules.templates if name not in each.parameters]:
            note(
                f"`{name}` is a parameter of {owner} here, and not the setting of that name, so "
                f"it does not reach {_some(others)}. To use the setting, rename the parameter"
            )


def note_hidden_variables(names: Iterable[str], observation: Observation | None) -> None:
    """A name of the user's becomes a coordinate, and a Dataset has each name once."""
    if observation is None:
        variables = VARIABLES.keys() - _variables_of(OBSERVED) - set(DRIFTS.values())
    else:
        variables = _variables_of(observable.name for observable in observation.observables)
        if observation.is_window:
            variables |= set(DRIFTS.values())
    for name in sorted(variables.intersection(names)):
        # A program with such a name for judged runs is older than the variable, and misses nothing.
        (note if observation else note_in_terminal)(
            f"`{name}` is your own parameter here, so the result lacks the measured variable of "
            "that name. To get the variable, rename the parameter; stored runs are then reused"
        )


def _variables_of(observables: Iterable[str]) -> set[str]:
    """Return the names of these observables, of their errors and of their exact twins."""
    names: set[str] = set()
    for name in observables:
        names |= {name, f"{name}_se", f"exact_{name}"}
    return names


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def note_block_by_default(space: GridValues, *, is_observed: bool) -> None:
    """Those who give a density mostly mean a random start."""
    density = space.values("density")
    if ((density > 0) & (density < 1)).any():
        (note if is_observed else note_in_terminal)(
            "without `initial`, the ones of `density` start as one block. For a random start, add "
            "`initial: density`. To keep the block without this note, add `initial: block`"
        )


def starts_fill_the_lattice(start: Start, space: GridValues) -> None:
    if isinstance(start, Given) and (wrong := set(space.values("n").flat) - {start.n}):
        raise InputError(f"shape: it has {min(wrong):,} cells, but the starts have {start.n:,}")


def note_uneven_use(start: Start, samples: int, precision: float | None) -> None:
    """Run i takes start i modulo their number, so the first ones may get a run more."""
    if not isinstance(start, Given) or start.held is None:
        return
    if (
        precision
        and math.ceil(max(100, 1 / max(precision, 1e-9) ** 2) / start.count) * start.count
        <= samples
    ):
        return  # the quality is that precise before then, and a point stops after whole rounds
    rounds, extra = divmod(samples, start.count)
    most_bias = extra * (start.count - extra) / (start.count * samples)
    # A tenth of the quality's error does no harm.
    if most_bias > 0.1 * 0.5 / math.sqrt(samples):
        uneven = f"the first {extra:,} get {rounds + 1:,} runs each, and the others {rounds:,}"
        note(
            f"the {start.count:,} starts of {start.path or 'the sweep'} are not used evenly: "
            f"{uneven if rounds else f'only the first {extra:,} are run'}. To weigh them alike, "
            f"make `samples` a multiple of their number, such as {(rounds + 1) * start.count}"
        )


def ring_sizes(n: Axis | None, side: Axis | None, start: Start) -> Axis | None:
    """The key `n`, which the user's own starts may give. None on a square."""
    if isinstance(start, Given):
        if n and (len(n), n.most) != (1, start.n):
            raise InputError(f"the starts have {start.n} cells: leave this key out")
        if side and (len(side), side.most**2) != (1, start.n):
            raise InputError(f"the starts have {start.n} cells, which is not the square of `side`")
        return None if side else whole_axis(start.n)
    if bool(n) == bool(side):
        raise InputError(
            "give `n` or `side`, not both" if n else "this key is required, or `side` or `shape`"
        )
    return n


def lengths_fit(
    start: Start, ell: AxisOrFormula | None, density: AxisOrFormula | None, most_cells: int
) -> None:
    given = (ell is not None) + (density is not None)
    if start.has_ell and given != 1:
        hint = ". For a fair coin in each cell, give `initial: binomial` instead" * (not given)
        raise InputError(f"`initial: {start}` needs either `ell` or `density`{hint}")
    if not start.has_ell and given:
        raise InputError(f"`initial: {start}` takes neither `ell` nor `density`")
    if isinstance(ell, Axis) and 0 < most_cells < ell.least:
        raise InputError("the grid has no valid point: every ell is larger than every n")


def within_limits(points: int, bins: int | None) -> None:
    if points > limits.GRID_POINTS:
        raise InputError(f"{points:,} grid points are past the limit of {limits.GRID_POINTS:,}")
    if points * (bins or 0) > limits.HISTOGRAM_CELLS:
        raise InputError(
            f"histogram: points × bins is past the limit of {limits.HISTOGRAM_CELLS:,}"
        )


def arithmetic_has_values(space: GridValues) -> None:
    for name in space.names:
        if name not in space.axes:
            values = space.values(name)
            if name == "density":
                with named(name):
                    unit_axis([values.min(), values.max()])


def has_a_start(start: Start, space: GridValues) -> None:
    if start.has_ell:
        ell, n = space.values("ell"), space.values("n")
        if (ell > n).all():
            raise InputError("ell: the grid has no valid point: ell is larger than n everywhere")
        if not start.allows_ties and ((ell > n) | (2 * ell == n)).all():
            note("no point of the sweep has samples: with ℓ = n/2, a start has no majority")


def ends_without_a_limit(readout: Readout, space: GridValues) -> None:
    n = int(space.values("n").max())
    correct_from, wrong_up_to = readout.during(n)
    if correct_from > n and wrong_up_to < 0:
        raise InputError(f"max_steps: `readout: {readout}` needs this key")


def kinds_of_update(
    make: Callable[..., Update], names: Sequence[str], space: GridValues
) -> list[Update]:
    """One update for each set of keys that leave their defaults. Making them checks them."""
    if "bias" in names and "noise" not in names and space.values("bias").any():
        raise InputError("bias: it tilts the noise, so it needs `noise`")
    kinds = {}
    for chosen in space.combinations(*names):
        made = make(*chosen)
        kinds[tuple(made.changes)] = made
    return list(kinds.values())


def rules_fit_the_setting(
    rules: Rules, space: GridValues, largest: Lattice, updates: list[Update], readout: Readout
) -> list[ChangingRule]:
    """Returns those that do not keep the uniform states, each at the first values that show it."""
    changing: dict[str, ChangingRule] = {}
    for template in rules.templates:
        names = template.parameters
        if template.definition == DEFAULT_RULE:
            eta = space.axes.get("eta")
            etas = [eta.least] if eta else space.values("eta").ravel().tolist()
            combinations: Iterable[tuple[float, ...]] = [(min(etas),), (max(etas),)]
        else:
            combinations = space.combinations(*names) if names else [()]
        try:
            for chosen in combinations:
                rule = template.at(values := dict(zip(names, chosen, strict=True)))
                if isinstance(rule, Table) and not rule.keeps_uniform_states:
                    changing.setdefault(template.name, ChangingRule(template, values, rule))
        except InputError as error:
            raise InputError(f"rule: {error}") from None
        try:
            for update in updates:
                rule.check(largest, update, readout)
        except InputError as error:
            name = "" if str(error).startswith(template.name) else f"{template.name}: "
            raise InputError(f"rule: {name}{error}") from None
    return list(changing.values())


def uniform_states_kept(changing: Sequence[ChangingRule], readout: Readout) -> None:
    """Waiting for a uniform lattice makes no sense if the rule leaves it again."""
    text = changing[0].describe()
    if others := [each.template.name for each in changing[1:]]:
        text += f". The same holds for {_some(others)}"
    if isinstance(readout, Uniform | Within):
        raise InputError(
            f"rule: {text}. Such a rule is not admissible for `readout: {readout}`; "
            "it runs with `observe`, or with `readout: majority` or `memory`"
        )
    note(text)
