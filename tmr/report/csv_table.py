"""A fast writer of a sweep as CSV.

The text is that of `DataFrame.to_csv`, which takes several times as long.
"""

import csv
import io
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic_core import to_json

from tmr.analysis.rows import Rows


def write_csv(dataset: xr.Dataset, file: IO[str]) -> None:
    """Write a header, and then a line for each place of the sweep's grid."""
    for part_number, rows in enumerate(Rows(dataset).in_parts()):
        if part_number == 0:
            file.write(",".join(_quoted(name) for name in rows.columns) + "\n")
        columns = [_column_texts(rows[name].to_numpy()) for name in rows.columns]
        lines = map(",".join, zip(*columns, strict=True))
        file.write("\n".join(lines) + "\n")


def _column_texts(values: Any) -> list[str]:
    """Return the text of each value. Most columns have few distinct ones, each formatted once."""
    if values.dtype == np.float64:
        # By their bits, so that NaN and −0.0 are values too.
        codes, distinct_bits = pd.factorize(values.view(np.int64))
        texts = _float_texts(distinct_bits.view(np.float64))
    else:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        is_integer = values.dtype.kind in "iu"
        show = str if is_integer else _quoted
        texts = np.array(list(map(show, distinct.tolist())), object)
    return texts[codes].tolist()


def _float_texts(values: Any) -> Any:
    """Return the `repr` of each float, and "" for NaN.

    The JSON writer finds the same shortest digits as `repr`, ten times as fast.

    >>> _float_texts(np.array([0.1, 2, 1e-5, 1e-31, np.nan, np.inf])).tolist()
    ['0.1', '2.0', '1e-05', '1e-31', '', 'inf']
    """
    texts = np.full(len(values), "", object)
    size = np.abs(values)
    # The JSON writer writes a short exponent in another way.
    is_same_in_json = ((size >= 1e-4) & (size < 1e15)) | (size < 1e-10)
    if is_same_in_json.any():
        in_brackets = to_json(values[is_same_in_json].tolist())
        texts[is_same_in_json] = in_brackets[1:-1].decode().split(",")
    needs_repr = ~is_same_in_json & ~np.isnan(values)
    texts[needs_repr] = list(map(repr, values[needs_repr].tolist()))
    return texts


def _quoted(value: object) -> str:
    """Return a value as one field of a CSV line, in quotes if it needs them."""
    line = io.StringIO()
    csv.writer(line).writerow([value])
    return line.getvalue().removesuffix("\r\n")
