"""The key `shape`: rectangles and cubes, wherever `side` works."""

import itertools
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import tmr
from tests.report.test_show import show
from tmr.automaton.lattices import Lattice
from tmr.config.grid import Grid
from tmr.errors import InputError
from tmr.sweeps.planning.grid import coordinates, points
from tmr.theory.states import up_to_shifts

CUBIC = {"neighbours": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "hex": "17"}
NOISY = {"initial": "binomial", "noise": 0.05, "readout": "majority", "max_steps": 6}


@pytest.mark.parametrize("shape", [(5,), (4, 3), (1, 3), (2, 3, 4)])
def test_neighbours_wrap_around_each_axis(shape):
    cells = [place[::-1] for place in itertools.product(*map(range, shape[::-1]))]
    offsets = np.random.default_rng(0).integers(-9, 10, (5, len(shape)))
    expected = [[cells.index(tuple((cell + d) % shape)) for cell in cells] for d in offsets]
    assert Lattice(*shape).inputs(offsets.tolist()).tolist() == expected


@pytest.mark.parametrize("shape", [(6,), (2, 3), (3, 3), (2, 2, 3), (3, 1, 2)])
def test_the_solver_lumps_just_the_shifts_of_a_configuration(shape):
    lattice = Lattice(*shape)
    cells = np.arange(2**lattice.n)[:, None] >> np.arange(lattice.n) & 1
    shifts = itertools.product(*map(range, shape))
    least = np.min([lattice.shifted(cells, d) @ 2 ** np.arange(lattice.n) for d in shifts], axis=0)
    states = up_to_shifts(lattice)
    assert_array_equal(states.codes[states.of_code], least)


@pytest.mark.parametrize(
    ("rule", "old", "new"),
    [
        ("toom", {"side": 8}, {"shape": [8, 8]}),
        ("toom", {"side": [3, 8]}, {"shape": ["L", "2*L - L"], "L": [3, 8]}),
        ("gkl", {"n": 9}, {"shape": np.array([9])}),
    ],
)
def test_two_spellings_of_a_lattice_give_the_same_numbers(rule, old, new):
    first, second = (tmr.simulate(rule=rule, **NOISY, **size, samples=500) for size in (old, new))
    assert set(first) == set(second)
    for name in [*first, "n"]:
        assert_array_equal(first[name].values.ravel(), second[name].values.ravel())


def test_the_names_in_a_shape_are_the_last_dimensions():
    keys = {"rule": CUBIC, "noise": "c/n", "c": [1, 2], "ell": "all", "max_steps": "m*L", "m": 2}
    grid = Grid.parse(keys | {"shape": ["L", "H+1", 2], "L": {"start": 2, "stop": 4}, "H": [1, 2]})
    assert grid.sizes == {"c": 2, "ell": 25, "m": 1, "L": 3, "H": 2}
    found = coordinates(grid)
    assert set(found) == {*grid.sizes, "n", "noise", "max_steps"} and found["L"][1].dtype == int
    assert found["n"][0] == ("L", "H") and found["n"][1].tolist() == [[8, 12], [12, 18], [16, 24]]
    last = list(points(grid))[-1][1]
    assert (last.lattice, last.update.noise, last.max_steps) == (Lattice(4, 3, 2), 2 / 24, 8)
    assert Grid.parse(grid.resolved()) == grid


def test_a_shape_of_numbers_adds_no_dimension_unless_there_is_no_other():
    keys = {"rule": "toom", "shape": [3, 2], "max_steps": 4, "samples": 10, "histogram": 2}
    swept = tmr.simulate(**keys, density=[0.2, 0.7])
    assert swept.quality.dims == ("density",) and swept.n.dims == () and swept.n == 6
    assert swept.ell.values.tolist() == [1, 4] and swept.exact_histogram.dims[-1] == "bin"
    assert tmr.simulate(**keys, initial="binomial").quality.sizes == {"n": 1}


def test_a_name_of_the_users_keeps_its_meaning():
    keys = {"ell": 2, "n": 9, "max_steps": 30, "samples": 200}
    named = tmr.simulate(eta="shape/10", shape=[1, 3], **keys)
    assert named.quality.dims == ("shape", "ell", "n")
    assert_array_equal(named.capped_time, tmr.simulate(eta=[0.1, 0.3], **keys).capped_time)
    drawn = tmr.trajectory("0011100", eta="shape/10", shape=3, steps=5)
    assert drawn.identical(tmr.trajectory("0011100", eta=0.3, steps=5))


@pytest.mark.parametrize("update", ["synchronous", "random", "sequential"])
@pytest.mark.parametrize(("rule", "shape"), [("majority-vote", [3, 2]), (CUBIC, [2, 3, 2])])
def test_simulation_meets_the_solver(rule, shape, update):
    keys = {"rule": rule, "shape": shape, "update": update, "ell": 2, "noise": 0.17}
    result = tmr.simulate(**keys, readout="memory", max_steps=4, samples=1e5, exact=True)
    exact = result.exact_quality.item()
    assert 0.1 < exact < 0.95
    assert result.quality.item() == pytest.approx(exact, abs=4 * (exact * (1 - exact) / 1e5) ** 0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shape": 8}, "one to three lengths"),
        ({"shape": [2, 2, 2, 2]}, "one to three lengths"),
        ({"shape": [[4, 8], 4]}, "give `L` the values"),
        ({"shape": [4, 0]}, "at least 1"),
        ({"shape": [4, "L-2"], "L": [2, 3]}, "at least 1"),
        ({"shape": [4, "L/2"], "L": [2, 3, 4]}, "L = 3.*whole number, and not 1.5"),
        ({"shape": [4, "L"]}, "'L' has no value"),
        ({"shape": ["n", "n"]}, "'n' is taken"),
        ({"shape": ["L", "L"], "L": "n/2"}, "'n'"),
        ({"shape": [4, 4], "side": 4}, "`side` or `shape`, not both"),
        ({"shape": [4, 4], "n": 16}, "`n` or `shape`, not both"),
        ({"shape": [4, 4, 4]}, "toom: its neighbours lie on two axes"),
        ({"shape": [4, 4], "rule": "sipper"}, "defined on a ring, and not on a square"),
        ({"n": 8, "rule": CUBIC}, "a `shape` of three lengths"),
        ({"shape": [10**7] * 3, "rule": CUBIC}, "cells are past the limit of 10,000,001"),
        ({"shape": ["2*L", "L"], "L": {"start": 1, "stop": 4e6}}, "cells are past the limit"),
        ({"shape": [2, 2 * 10**6]}, "make x the longest"),
    ],
)
def test_a_faulty_shape_is_refused_at_once(keys, message):
    began = time.process_time()
    with pytest.raises(InputError, match=message):
        Grid.parse({"rule": "toom", "density": 0.3} | keys)
    assert time.process_time() - began < 5


def test_a_history_is_over_z_y_and_x():
    start = np.random.default_rng(0).integers(0, 2, (4, 3, 5))
    history = tmr.trajectory(start, rule=CUBIC, steps=2)
    assert history.sizes == {"time": 3, "z": 4, "y": 3, "x": 5}
    assert_array_equal(history[1], sum(np.roll(start, -1, axis) for axis in range(3)) >= 2)
    assert history.identical(tmr.trajectory(start.ravel(), rule=CUBIC, shape=[5, 3, 4], steps=2))
    with pytest.raises(InputError, match=r"array of it is over \(z, y, x\)"):
        tmr.trajectory(start, rule=CUBIC, shape=[4, 3, 5], steps=2)
    panels = tmr.plot(history).axes
    assert panels[-1].get_title() == "t = 2, z = 2"
    assert_array_equal(panels[-1].images[0].get_array(), history[2, 2])


def test_show_draws_rectangles_and_cubes(tmp_path):
    header, *rows = show("--rule toom --shape [9,4] --steps 1").stdout.splitlines()
    assert header == "t = 0      t = 1" and [len(row) for row in rows] == [20] * 4
    cube = "--rule '{neighbours: [[0,0,1]], bits: \"10\"}' --shape [L,L,2] --L 4 --steps 2"
    assert "t = 2, z = 0" in show(cube).stdout
    show(f"{cube} -o {tmp_path}/a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3


def test_starts_and_searches_take_a_shape():
    starts = tmr.starts(initial="density", ell=5, shape=[3, 2, 2], samples=4)
    assert starts.sizes == {"start": 4, "cell": 12} and (starts.sum("cell") == 5).all()
    keys = NOISY | {"shape": [3, 2, 2], "max_steps": 2}
    found = tmr.search(neighbours=CUBIC["neighbours"], **keys, budget=1e5, keep=1, samples=2000)
    swept = tmr.simulate(rule=CUBIC | {"hex": found.hex.item()}, **keys, samples=2000)
    assert found.hex.item() == "17" and found.correct.item() == swept.correct.item()
