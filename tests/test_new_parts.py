"""A new order of updates, setting, observable or fast kernel needs only its own entry.

The values to meet come from the plain chain in this file, which knows nothing of stages.
"""

import itertools
import json
import sys

import numpy as np
import pytest
from scipy import stats

import tmr
from tests.helpers import LEVEL, call
from tmr.automaton.orders import ORDERS, Order, Timing
from tmr.config.grid import Grid
from tmr.kernels import dispatch
from tmr.sweeps.planning.grid import point_at

N = 6
STEPS = 3
START = (1, 1, 1, 1, 0, 0)
TABLE = [0, 0, 0, 1, 0.7, 1, 0.3, 1]
NOISE = 0.05
KEYS = {"eta": 0.3, "noise": NOISE, "n": N, "ell": 4, "samples": 200_000, "exact": True}
STATES = list(itertools.product((0, 1), repeat=N))


def updating(cells, outside=None):
    """The matrix that updates these cells at once. Beyond the ends is `outside`, or the ring."""
    matrix = np.ones((len(STATES), len(STATES)))
    for (row, old), (column, new) in itertools.product(enumerate(STATES), repeat=2):
        padded = (old[-1], *old, old[0]) if outside is None else (outside, *old, outside)
        for cell in range(N):
            one = old[cell]
            if cell in cells:
                left, own, right = padded[cell : cell + 3]
                one = NOISE + (1 - 2 * NOISE) * TABLE[4 * left + 2 * own + right]
            matrix[row, column] *= one if new[cell] else 1 - one
    return matrix


def mean_of(quantity, step):
    """The mean of a function of the cells, after `STEPS` steps from `START`."""
    chances = np.linalg.matrix_power(step, STEPS)[STATES.index(START)]
    return chances @ [quantity(state) for state in STATES]


class OddCellsFirst(Order):
    name = "odd-first"
    timing = Timing.AT_ONCE

    def groups(self, lattice):
        is_odd = np.arange(lattice.n) % 2 == 1
        return [is_odd, ~is_odd]


class OutsideIn(Order):
    name = "outside-in"
    timing = Timing.IN_TURN

    def groups(self, lattice):
        return [np.array([0, 5, 1, 4, 2, 3, 2])]


class RandomInHalves(Order):
    name = "halves"
    timing = Timing.AT_RANDOM

    def groups(self, lattice):
        return [slice(0, 3), slice(3, None)]


def step_under(order):
    if order is OddCellsFirst:
        return updating({1, 3, 5}) @ updating({0, 2, 4})
    if order is OutsideIn:
        return np.linalg.multi_dot([updating({cell}) for cell in (0, 5, 1, 4, 2, 3, 2)])
    first, second = (sum(updating({cell}) for cell in half) / 3 for half in ((0, 1, 2), (3, 4, 5)))
    return np.linalg.multi_dot([first] * 3 + [second] * 3)


@pytest.mark.parametrize("order", [OddCellsFirst, OutsideIn, RandomInHalves])
def test_a_new_order_of_updates_runs_rightly_with_no_other_change(order, monkeypatch):
    monkeypatch.setitem(ORDERS, order.name, order)
    keys = KEYS | {"update": order.name}
    step = step_under(order)

    judged = tmr.simulate(**keys, readout="majority", max_steps=STEPS).squeeze()
    quality = mean_of(lambda state: sum(state) > N / 2, step)
    assert judged.exact_quality.item() == pytest.approx(quality, rel=1e-12)
    assert stats.binomtest(judged.correct.item(), KEYS["samples"], quality).pvalue > LEVEL

    seen = tmr.simulate(**keys, observe={"at": STEPS}).squeeze()
    kinks = mean_of(lambda state: np.mean(state != np.roll(state, 1)), step)
    assert seen.exact_kink_density.item() == pytest.approx(kinks, rel=1e-12)
    assert abs(seen.kink_density - kinks) < 4 * seen.kink_density_se
    # It would show if the order had run as one of the released ones.
    for released in ("synchronous", "sequential", "random"):
        other = tmr.simulate(**keys | {"update": released}, observe={"at": STEPS}).squeeze()
        gaps = [
            abs(other[name] - seen[name]) / seen[f"{name}_se"]
            for name in ("kink_density", "mean_density")
        ]
        assert max(gaps) > 8, released

    drawn = {"eta": 0.3, "noise": NOISE, "update": order.name, "steps": STEPS}
    ones = [tmr.trajectory(START, **drawn, seed=seed)[-1].sum().item() for seed in range(300)]
    assert abs(np.mean(ones) - mean_of(sum, step)) < 4 * stats.sem(ones)


def test_a_large_chain_under_a_new_order_goes_cell_by_cell(monkeypatch):
    monkeypatch.setitem(ORDERS, OddCellsFirst.name, OddCellsFirst)
    keys = KEYS | {"n": 12, "ell": 7, "update": OddCellsFirst.name, "observe": {"at": STEPS}}
    seen = tmr.simulate(**keys).squeeze()
    for name in ("mean_density", "kink_density", "magnetization_2"):
        assert abs(seen[name] - seen[f"exact_{name}"]) < 4 * seen[f"{name}_se"]


def test_only_the_general_kernel_takes_an_order_that_no_other_lists(monkeypatch):
    monkeypatch.setitem(ORDERS, OutsideIn.name, OutsideIn)
    point = point_at(Grid.parse({"eta": 0.3, "n": N, "ell": 4, "update": OutsideIn.name}))
    for kernels in (dispatch.JUDGING_KERNELS, dispatch.OBSERVING_KERNELS):
        accepts = [kernel.accepts(point, dispatch.features_of(point)) for kernel in kernels]
        assert accepts == [False] * (len(kernels) - 1) + [True]
    with pytest.raises(tmr.InputError, match="not with `update`"):
        tmr.simulate(rule="sipper", n=N, ell=4, update=OutsideIn.name, max_steps=9, samples=1)


def end_all_at_once(batch, point):
    batch.endings[:] = 7


def test_a_fast_kernel_gets_only_the_points_that_it_lists(monkeypatch):
    fast = dispatch.Kernel(f"{__name__}:end_all_at_once", {"table", "update: synchronous"})
    monkeypatch.setattr(dispatch, "JUDGING_KERNELS", [fast, *dispatch.JUDGING_KERNELS])
    keys = {"rule": "gkl", "n": 9, "ell": 1, "max_steps": 9, "samples": 10, "exact": False}
    assert tmr.simulate(**keys).mean_time.item() == 7
    assert tmr.simulate(**keys, alpha=0.999).mean_time.item() == 1


# The config's keys are made when it is first imported, so these entries need a new process.
WITH_NEW_ENTRIES = """
import inspect, json, sys
import numpy as np
from dataclasses import dataclass
from tmr.automaton import lattices, observation, settings
from tmr.automaton.named_option import NamedOption

@dataclass(frozen=True)
class Joined(NamedOption):
    name = "joined"

class Ones(Joined):
    name = "ones"

settings.SETTINGS["ends"] = settings.ChoiceSetting(
    name="ends", part="lattice", held_in="ends", default=Joined(), noun="kind of ends",
    choices={"joined": Joined, "ones": Ones}, help="What lies beyond the ends.",
    caption="{} outside",
)

@dataclass(frozen=True, init=False)
class Lattice(lattices.Lattice):
    ends: NamedOption = Joined()

    def inputs(self, neighbours):
        if self.ends == Joined():
            return super().inputs(neighbours)
        found = np.arange(self.n) + np.array(neighbours)
        return np.where((found < 0) | (found >= self.n), self.n + 1, found).astype(np.int32)

lattices.Lattice = Lattice
observation.OBSERVABLES["first_cell"] = observation.Observable(
    name="first_cell", meaning="mean state of cell 0", label="first cell", is_optional=True,
    total=observation.Total("first", lambda cells, lattice: cells[..., 0], unit=lambda lattice: 1),
)

import tmr
from tmr.report.tables import comparison_table

keys = json.loads(sys.argv[1])
found = {}
for kind in ("at", "over"):
    for ends in ("joined", "ones"):
        result = tmr.simulate(**keys, ends=ends, observe={kind: 3, "first_cell": True})
        found[f"{kind} {ends}"] = {name: each.item() for name, each in result.items()}
figure = tmr.plot(result, variable="first_cell")
texts = figure.findobj(lambda each: hasattr(each, "get_text"))
found["figure"] = " ".join(text.get_text() for text in texts)
found["table"] = str(comparison_table(result, 10)[0])
found["plain"] = list(tmr.simulate(**keys, observe={"at": 3}))
found["help"] = ["ends" in inspect.signature(tmr.classify).parameters, tmr.solve.__doc__]
judged = {"eta": 0.3, "n": 6, "ell": 4, "max_steps": 9, "samples": 99}
found["same"] = tmr.simulate(**judged, ends="joined").identical(tmr.simulate(**judged))
found["has model"] = "model_time" in tmr.simulate(**judged, ends="ones")
found["own name"] = list(tmr.simulate(**judged | {"eta": "ends/10"}, ends=[1, 2]).dims)
print("\\n" + json.dumps(found))
"""


@pytest.mark.processes
def test_a_new_lattice_and_a_new_observable_reach_all_that_users_see(tmp_path):
    output = call([sys.executable, "-c", WITH_NEW_ENTRIES, json.dumps(KEYS)], tmp_path)
    found = json.loads(output.splitlines()[-1])
    for kind, (ends, outside) in itertools.product(("at", "over"), [("joined", None), ("ones", 1)]):
        step = updating(range(N), outside)
        bonds = [(cell, (cell + 1) % N) for cell in range(N if outside is None else N - 1)]
        expected = {
            "first_cell": mean_of(lambda state: state[0], step),
            "kink_density": np.mean(
                [mean_of(lambda s, a=a, b=b: s[a] != s[b], step) for a, b in bonds]
            ),
        }
        values = found[f"{kind} {ends}"]
        for name, value in expected.items():
            assert values[f"exact_{name}"] == pytest.approx(value, rel=1e-12)
            assert abs(values[name] - value) < 4 * values[f"{name}_se"] < 0.005
    assert "first cell" in found["figure"] and "ones outside" in found["figure"]
    assert "first_cell" in found["table"] and "first_cell" not in found["plain"]
    assert found["help"][0] and "What lies beyond the ends." in found["help"][1]
    assert found["same"] and not found["has model"]
    assert found["own name"] == ["ends", "ell", "n"]
