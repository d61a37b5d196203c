"""`tmr.trajectory` in every setting, and `tmr show`."""

import re
import shlex
import zlib
from itertools import pairwise

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import tmr
from tmr.cli import main
from tmr.report.show import evolve

# CRC-32 of what version 1 prints.
PICTURES = {
    "": 1000771569,
    "--seed 3 --eta 0.1 --ell 5 --n 10": 3408685264,
    "--rule gkl --initial binomial --n 49 --seed 2": 2237341830,
    "--rule fuks --p 0.2 --initial density --ell 30": 1168350649,
    "--initial uniform-block --seed 5": 2943239222,
    "--rule two-stage --initial uniform-density --n 21": 2275846136,
    "--rule sipper --start 0110100": 3556967426,
    "--rule '{table: [0,0,0,1,1-alpha,1,alpha,1]}' --alpha 0.3": 1000771569,
}


def show(line, ok=True):
    result = CliRunner().invoke(main, ["show", *shlex.split(line)], catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return result


def cells(text):
    return np.array([[glyph == "█" for glyph in line] for line in text.splitlines()], np.uint8)


@pytest.mark.parametrize("line", PICTURES)
def test_a_command_keeps_its_picture(line):
    assert zlib.crc32(show(line).stdout.encode()) == PICTURES[line]


def test_a_trajectory_takes_the_settings_keys():
    zeros = np.zeros(20_000, int)
    noisy = tmr.trajectory(zeros, rule="gkl", noise=0.2, bias=0.5, alpha=0.5, steps=1)
    assert noisy[1].mean() == pytest.approx(0.2 * 1.5 * 0.5, abs=0.01)
    in_turn = tmr.trajectory("1100000", eta=0, update="sequential", steps=1)
    assert in_turn[1].values.tolist() == [1, 0, 0, 0, 0, 0, 0] and "phase" not in in_turn.coords
    by_formula = tmr.trajectory("0011100", eta="c/n", c=3.5, steps=9)
    assert by_formula.identical(tmr.trajectory("0011100", eta=0.5, steps=9))
    judged = tmr.trajectory("0001000", rule="gkl", readout="uniform", steps=5)
    assert (judged.ending, judged.end_time, len(judged)) == ("correct", 1, 6)


def test_a_square_follows_tooms_rule():
    start = np.random.default_rng(0).integers(0, 2, (5, 5))
    history = tmr.trajectory(start, rule="toom", steps=7)
    assert history.dims == ("time", "y", "x")
    assert_array_equal(history[1], start + np.roll(start, -1, 0) + np.roll(start, -1, 1) >= 2)
    assert history.identical(tmr.trajectory(start.ravel(), rule="toom", side=5, steps=7))
    for axes in tmr.plot(history).axes:
        assert_array_equal(axes.images[0].get_array(), history[int(axes.get_title()[4:])])
    with pytest.raises(ValueError, match="make no square"):
        tmr.trajectory("0011100", rule="toom", steps=1)


def test_diffusion_is_grey():
    history = tmr.trajectory("0011100", rule="diffusion", sigma=0, levels=2**24, steps=1)
    assert_allclose(history[1], np.array([0, 1, 2, 3, 2, 1, 0]) / 3, atol=1e-6)
    assert_array_equal(tmr.plot(history).axes[0].images[0].get_array(), history)
    text = show("--start 0011100 --rule diffusion --sigma 0 --levels 2**24 --steps 1").stdout
    assert text == "··███··\n·░▓█▓░·\n"


def test_a_square_is_snapshots_or_an_animation(tmp_path):
    history, _ = evolve({"rule": "toom", "side": 8, "noise": 0.05, "steps": 10})
    line = "--rule toom --side 8 --noise 0.05 --steps 10"
    header, *rows = show(line).stdout.splitlines()
    assert re.findall(r"\d+", header) == ["0", "2", "4", "6", "8", "10"]
    assert_array_equal(cells("\n".join(row[-8:] for row in rows)), history[-1])
    show(f"{line} -o {tmp_path}/a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        frames = [np.asarray(frame.convert("L")) < 128 for frame in ImageSequence.Iterator(gif)]
    assert_array_equal([frame[:384:48, ::48][::-1] for frame in frames], history)


@pytest.mark.parametrize("outcome", ["wrong", "correct", "undecided"])
@pytest.mark.parametrize("rule", ["--rule gkl", "--eta 0.3", "--rule gkl --alpha 0.9"])
def test_the_run_that_is_drawn_has_the_outcome(rule, outcome):
    result = show(f"{rule} --initial binomial --n 21 --steps 25 --outcome {outcome}")
    rows = cells(result.stdout)
    ones, majority = rows.sum(axis=1), 21 * (rows[0].sum() > 10)
    assert ((ones[:-1] > 0) & (ones[:-1] < 21)).all() and f"step {len(rows) - 1}." in result.stderr
    assert {majority: "correct", 21 - majority: "wrong"}.get(ones[-1], "undecided") == outcome
    assert outcome != "undecided" or len(rows) == 26
    for before, after in pairwise(rows):  # each step is one of the rule's
        if "gkl" in rule:
            choices = [tmr.trajectory(before, rule="gkl", steps=1).values[1], before]
        else:
            choices = [tmr.trajectory(before, eta=eta, steps=1).values[1] for eta in (0, 1)]
        assert (after == choices[: 1 if rule == "--rule gkl" else 2]).any(axis=0).all()


def test_a_rare_failure_of_a_deterministic_rule_is_found():
    keys = {"rule": "gkl", "initial": "density", "ell": 60, "n": 149, "outcome": "wrong"}
    history, remark = evolve(keys)
    assert int(re.match(r"Run ([\d,]+)", remark)[1].replace(",", "")) > 100
    assert history[0].sum() == 60 and history[-1].all()
    assert_array_equal(history, tmr.trajectory(history[0], rule="gkl", steps=len(history) - 1))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--rule gkl --outcome wrong", "found no wrong run among 1, with a limit of 710 steps"),
        ("--ell 2 --n 21 --eta 0.01 --outcome wrong --samples 20", "no wrong run among 20,"),
        ("--outcome bad", "outcome: unknown value"),
        ("--start 0011 --outcome wrong", "tied"),
        ("--samples 9", "goes with --outcome"),
        ("--noise [0.1,0.2]", "give one value"),
        ("--rule two-stage --noise 0.1", "two-stage"),
        ("--rule toom --n 25", "side"),
        ("--steps 1e9", "past the limit"),
        ("-o $NO_SUCH_FOLDER/a.png", "NO_SUCH_FOLDER"),
    ],
)
def test_show_says_why_it_draws_nothing(line, message):
    result = show(line, ok=False)
    assert message in result.stderr and not result.stdout
