"""Rows of a table that hold no data: blank ones, repeated headers and units."""

from __future__ import annotations

import re

import polars as pl

OTHER_LABELS = "other labels"
"""In a table that is loaded in part, the column with labels like "Total" that were found in the rest."""

TEXT_TYPES = (pl.String, pl.Categorical, pl.Enum)

_UNIT = r"[(\[]\D*[)\]]|(?:in )?(?:[^\w\s]+|[A-Z]{3})|(?i:units?|text|date|[ymdhs/.: -]+|k?g|[ck]?m|min|pcs)"


def filled(frame: pl.DataFrame) -> pl.Series:
    """The number of cells of each row that hold something."""
    marks = [
        ~pl.col(cells.name).cast(pl.String).str.contains(r"^\s*$|^NULL$").fill_null(True)
        if cells.dtype in TEXT_TYPES
        else pl.col(cells.name).is_not_null()
        for cells in frame.drop("line", OTHER_LABELS, strict=False)
    ]
    return frame.select(pl.sum_horizontal(marks)).to_series()


def furniture(frame: pl.DataFrame, value: str, header: str) -> list[int]:
    """Rows that are blank, repeat the header, give the units below it or rule it off."""
    cells = frame[value]
    if cells.dtype == pl.String:
        suspects = cells.cast(pl.Float64, strict=False).is_null().arg_true()
    else:
        suspects = cells.is_null().arg_true()
    rows = frame[suspects]
    found = filled(rows) == 0
    if cells.dtype == pl.String:
        found |= (rows[value].str.strip_chars() == header).fill_null(False)
    if len(suspects) and suspects[0] == 0 and cells[0]:
        first = [cell for cell in frame.drop("line").row(0) if cell is not None and str(cell).strip()]
        found[0] = found[0] or all(re.fullmatch(_UNIT, str(cell).strip()) for cell in first)
    return suspects.filter(found).to_list()
