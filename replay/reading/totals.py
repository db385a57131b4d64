"""Rows of a table that are no applicants: blank ones, repeated headers, units and totals."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from firstk.arrays import Bools, Floats

_WORD = r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|sum|summe|suma|soma|somme|gesamt(?:summe)?|итого|合計|合计)"
_LABEL = rf"(?i)^\W*{_WORD}(?:\W.{{0,30}})?$|\s(?:total|ergebnis)\W*$"
_BARE_LABEL = rf"(?i)^\W*{_WORD}(?: geral| general)?\W*$"
_UNIT = r"[(\[]\D*[)\]]|(?:in )?(?:[^\w\s]+|[A-Z]{3})|(?i:units?|text|date|[ymdhs/.: -]+|k?g|[ck]?m|min|pcs)"


def _texts(frame: pl.DataFrame) -> list[pl.Series]:
    return [cells for cells in frame.drop("line") if cells.dtype == pl.String]


def _filled(frame: pl.DataFrame) -> pl.Series:
    """The number of cells of each row that hold something."""
    marks = [
        pl.col(cells.name).str.contains(r"\S").fill_null(False)
        if cells.dtype == pl.String
        else pl.col(cells.name).is_not_null()
        for cells in frame.drop("line")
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
    found = _filled(rows) == 0
    if cells.dtype == pl.String:
        found |= (rows[value].str.strip_chars() == header).fill_null(False)
    if len(suspects) and suspects[0] == 0 and cells[0]:
        first = [cell for cell in frame.drop("line").row(0) if cell is not None and str(cell).strip()]
        found[0] = found[0] or all(re.fullmatch(_UNIT, str(cell).strip()) for cell in first)
    return suspects.filter(found).to_list()


def totals(frame: pl.DataFrame, values: Floats, keys: list[str]) -> Bools:
    """Rows that sum others. `values` is NaN where empty, and `keys` are the round and time columns.

    The word "total" alone is not enough, since a company can have that name. The row must also add
    up, or lack cells that other rows have, or stand last, or have the word in place of a round or time.
    """
    found = np.zeros(len(values), bool)
    if not len(values):
        return found
    labelled, sure = np.zeros(len(values), bool), np.zeros(len(values), bool)
    for cells in _texts(frame):
        # A cheap search narrows down a long column for the costly one.
        rows = cells.str.contains_any(
            ["tota", "sum", "som", "gesamt", "ergebnis", "того", "ТОГО", "合"], ascii_case_insensitive=True
        ).arg_true()
        some = cells.gather(rows)
        labelled[rows.filter(some.str.contains(_LABEL))] = True
        bare = rows.filter(some.str.contains(_BARE_LABEL)).to_numpy()
        sure[bare if cells.name in keys else bare[bare == len(values) - 1]] = True
    amounts = np.where(labelled, 0.0, np.nan_to_num(values))
    usual = _filled(frame.head(200)).median()
    if len(rows := np.flatnonzero(labelled)):  # type: ignore[assignment]
        running = np.cumsum(amounts)[rows]
        sums = (running, np.diff(running, prepend=0.0), amounts.sum(), amounts.clip(0).sum())
        adds_up = np.any([np.isclose(values[rows], each, rtol=1e-9, atol=0.006) for each in sums], axis=0)
        sparse = (_filled(frame[rows]) < usual).to_numpy() & _is_bare(frame[rows])
        found[rows] = adds_up | sparse | sure[rows]
    last = frame.tail(1)
    if (
        len(values) > 2
        and _filled(last)[0] < usual
        and np.isclose(values[-1], amounts[:-1].sum(), rtol=1e-9, atol=0.006)
    ):
        found[-1] = True
    return found


def _is_bare(rows: pl.DataFrame) -> Bools:
    """Whether the label is the only text of each row."""
    words = [pl.col(cells.name).str.contains(r"\p{L}{2}").fill_null(False) for cells in _texts(rows)]
    return (rows.select(pl.sum_horizontal(words)).to_series() <= 1).to_numpy()
