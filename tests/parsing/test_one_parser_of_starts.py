"""`classify`, `trajectory` and `tmr show` take a start in the same forms."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmr
from tmr.config.grid_for_starts import grid_from
from tmr.report.show import evolve

ROW = np.array([0, 0, 1, 1, 1, 0, 1, 0, 0])
TEXT = "001110100"
SQUARE = ROW.reshape(3, 3)
BOX = np.append(ROW, [0, 1, 0]).reshape(2, 2, 3)
ON_A_BOX = {"rule": {"neighbours": [[0, 0, 1]], "bits": "01"}, "shape": [3, 2, 2]}

FLAT_FORMS = {
    "text": TEXT,
    "padded text": f" {TEXT}\n",
    "text with spaces": " ".join(TEXT),
    "text with commas": ", ".join(TEXT),
    "printed array": repr(ROW),
    "characters": list(TEXT),
    "list": ROW.tolist(),
    "truth values": ROW == 1,
    "floats": ROW.astype(float),
    "fractions": [Fraction(int(cell)) for cell in ROW],
    "array of texts": ROW.astype(str),
    "series": pd.Series(ROW),
    "list of one text": [TEXT],
    "list of one row": ROW[None],
    "one of tmr.starts": xr.DataArray(ROW, dims=["cell"]),
    "tmr.starts of one": xr.DataArray(ROW[None], dims=["start", "cell"]),
    "transposed": xr.DataArray(ROW[:, None], dims=["cell", "start"]),
}
SQUARE_FORMS = {
    "array": SQUARE,
    "nested lists": SQUARE.tolist(),
    "texts": ["001", "110", "100"],
    "lines": "001\n110\n100",
    "printed square": str(SQUARE),
    "frame": pd.DataFrame(SQUARE),
    "list of one square": SQUARE[None],
    "plain Life pattern": "..O\nOO\nO",
    "RLE": "x = 3, y = 3\n2bo$2o$o!",
}


def assert_all_read(start, keys, expected):
    by_classify = grid_from(start, keys).initial
    assert by_classify.count == 1
    assert by_classify.configurations(0, 1).tolist() == [expected.ravel().tolist()]
    assert tmr.trajectory(start, steps=0, **keys).values.tolist() == [expected.tolist()]
    shown, _ = evolve({"start": start, "steps": 0, **keys})
    assert shown.values.tolist() == [expected.tolist()]


@pytest.mark.parametrize("start", FLAT_FORMS.values(), ids=FLAT_FORMS)
def test_forms_of_a_ring(start):
    assert_all_read(start, {"rule": "gkl"}, ROW)


@pytest.mark.parametrize("form", FLAT_FORMS | SQUARE_FORMS)
def test_forms_of_a_square(form):
    start = (FLAT_FORMS | SQUARE_FORMS)[form]
    assert_all_read(start, {"rule": "toom", "side": 3}, SQUARE)


@pytest.mark.parametrize("start", [BOX, BOX[None], BOX.ravel(), BOX.tolist(), str(BOX.tolist())])
def test_forms_of_a_box(start):
    assert_all_read(start, ON_A_BOX, BOX)


@pytest.mark.parametrize("start", ["", "012", [], [0, 2, 1], [0, None, 1], ["011", "01"], {0, 1}])
def test_what_is_no_start_is_refused_by_both(start):
    with pytest.raises(tmr.InputError):
        grid_from(start, {"rule": "gkl"})
    with pytest.raises(tmr.InputError, match="start: expected a row of 0s and 1s"):
        tmr.trajectory(start, rule="gkl", steps=0)


@pytest.mark.parametrize(
    ("start", "shape"), [("0111", (2, 2)), (["0111"], (1, 4)), (["0", "1", "1", "1"], (4, 1))]
)
def test_the_axes_of_one_start_give_its_lattice_if_no_key_does(start, shape):
    assert tmr.trajectory(start, rule="toom", steps=0).shape == (1, *shape)
