"""The head motion that QSIPrep measured."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from connectome_wf.errors import ConnectomeError
from connectome_wf.io.formats.spreadsheets import numbers_in, read_sheet

_COLUMN = "framewise_displacement"


def mean_displacement(folder: Path, source: str) -> float:
    """Give a scan's mean movement between volumes in mm, or NaN without a table that has it."""
    stem = re.sub(r"_(space|desc|res)-[^_]+", "", source)
    for name in ("desc-confounds_timeseries.tsv", "confounds.tsv"):  # the second is from before 1.0
        with suppress(ConnectomeError):
            rows = read_sheet(folder / f"{stem}_{name}", _COLUMN)
            if rows:
                return float(np.mean(numbers_in(_COLUMN, [row[_COLUMN] for row in rows])))
    return np.nan
