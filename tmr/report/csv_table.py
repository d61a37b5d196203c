"""A sweep as CSV. The text is that of `DataFrame.to_csv`, which takes several times as long."""

import csv
import io
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic_core import to_json

from tmr.analysis.rows import Rows


def write_csv(dataset: xr.Dataset, file: IO[str]) -> None:
    for index, rows in enumerate(Rows(dataset).in_parts()):
        if index == 0:
            file.write(",".join(map(_quoted, rows)) + "\n")
        columns = [_cells(rows[name].to_numpy()) for name in rows]
        file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _cells(values: Any) -> list[str]:
    """Most columns have few distinct values, and each is written out once."""
    if values.dtype == np.float64:
        codes, bits = pd.factorize(values.view(np.int64))  # so that NaN and −0.0 are values too
        texts = _float_texts(bits.view(np.float64))
    else:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        show = str if values.dtype.kind in "iu" else _quoted
        texts = np.array([*map(show, distinct.tolist())], object)
    return texts[codes].tolist()


def _float_texts(values: Any) -> Any:
    """The JSON writer finds the same shortest digits as `repr`, ten times as fast.

    >>> _float_texts(np.array([0.1, 2, 1e-5, 1e-31, np.nan, np.inf])).tolist()
    ['0.1', '2.0', '1e-05', '1e-31', '', 'inf']
    """
    texts, size = np.full(len(values), "", object), np.abs(values)
    # It writes a short exponent in another way.
    is_alike = ((size >= 1e-4) & (size < 1e15)) | (size < 1e-10)
    if is_alike.any():
        texts[is_alike] = to_json(values[is_alike].tolist())[1:-1].decode().split(",")
    others = ~is_alike & ~np.isnan(values)
    texts[others] = [*map(repr, values[others].tolist())]
    return texts


def _quoted(value: object) -> str:
    csv.writer(line := io.StringIO()).writerow([value])
    return line.getvalue().removesuffix("\r\n")
