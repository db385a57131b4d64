"""Rows of a table that are no applicants: blank ones, repeated headers, units, totals and averages.

A word alone is not enough to leave a row out, since Total is a company and Soma and Max are names.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import attrs
import numpy as np
import polars as pl

from firstk.arrays import Bools, Floats

OTHER_LABELS = "other labels"
"""In a table that is loaded in part, the column with the labels that were found in the rest."""

_TOTAL = r"(?:(?:grand|sub|sous)[ -]?)?(?:totals?|totale|totaal|summe|gesamt(?:summe)?|итого|合計|合计)"
_SUM = r"(?:sum|suma|soma|somme)"
_STATISTICS: dict[str, Callable[[Floats], float]] = {
    "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde": lambda values: values.mean(),
    "median": lambda values: float(np.median(values)),
    "count|anzahl": len,
    "minimum|min": lambda values: values.min(),
    "maximum|max": lambda values: values.max(),
}
_STATISTIC = f"(?:{'|'.join(_STATISTICS)})"
_BARE_TOTAL = re.compile(rf"(?i)\W*{_TOTAL}(?: g[eé](?:n[eé])?ral)?\W*")
_ANY_TOTAL = rf"^\W*(?:{_TOTAL}(?:\W.{{0,30}})?|{_SUM}(?:\W*| (?:of|des?|geral)\b.{{0,30}}))$|\s(?:total|ergebnis)\W*$"
_LABEL = rf"(?i){_ANY_TOTAL}|^\W*{_STATISTIC}(?:\W*| (?:of|rate|price|value)\b.{{0,30}})$"
_HINT = rf"(?i)(?-u:\b)(?:(?:grand|sub)?tota|summe|gesamt|ergebnis|(?:{_SUM}|{_STATISTIC})(?-u:\b))|итого|合[計计]"
_UNIT = r"[(\[]\D*[)\]]|(?:in )?(?:[^\w\s]+|[A-Z]{3})|(?i:units?|text|date|[ymdhs/.: -]+|k?g|[ck]?m|min|pcs)"


def _texts(frame: pl.DataFrame) -> Iterator[pl.Series]:
    return (cells.cast(pl.String) for cells in frame if cells.dtype in (pl.String, pl.Categorical, pl.Enum))


def _filled(frame: pl.DataFrame) -> pl.Series:
    """The number of cells of each row that hold something."""
    marks = [
        pl.col(cells.name).str.contains(r"\S").fill_null(False)
        if cells.dtype == pl.String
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
    found = _filled(rows) == 0
    if cells.dtype == pl.String:
        found |= (rows[value].str.strip_chars() == header).fill_null(False)
    if len(suspects) and suspects[0] == 0 and cells[0]:
        first = [cell for cell in frame.drop("line").row(0) if cell is not None and str(cell).strip()]
        found[0] = found[0] or all(re.fullmatch(_UNIT, str(cell).strip()) for cell in first)
    return suspects.filter(found).to_list()


def may_hold_labels(text: bytes) -> bool:
    """A quick look at a stretch of a file, to spare most of them the search of every cell."""
    return bool(pl.Series([text]).cast(pl.String).str.contains(_HINT)[0])


def labels(frame: pl.DataFrame) -> dict[int, tuple[str, str]]:
    """For each row with a cell like "Total" or "Average": the first such cell's column, and its text."""
    found: dict[int, tuple[str, str]] = {}
    for cells in _texts(frame):
        rows = cells.str.contains(_HINT).arg_true()
        rows = rows.filter(cells.gather(rows).str.contains(_LABEL))
        found = {row: (cells.name, text) for row, text in zip(rows, cells.gather(rows), strict=True)} | found
    return found


@attrs.frozen
class _Suspect:
    row: int
    label: str
    in_key: bool
    """The label stands in place of a round or a time."""
    sparse: bool
    """It lacks cells that other rows have."""
    wordless: bool
    """It has no text but its label."""

    def statistic(self) -> Callable[[Floats], float] | None:
        named = (each for names, each in _STATISTICS.items() if re.match(rf"(?i)\W*(?:{names})\b", self.label))
        return None if re.search(_ANY_TOTAL, self.label, re.IGNORECASE) else next(named, None)

    def could_be_a_name(self) -> bool:
        return re.fullmatch(rf"(?i)\W*(?:{_SUM}|min|max|mean|m[eé]dia)\W*", self.label) is not None


def summaries(frame: pl.DataFrame, values: Floats, value: str, keys: list[str]) -> Bools:
    """Rows that sum up others. `values` is NaN where empty, and `keys` are the round and time columns."""
    found = np.zeros(len(values), bool)
    if not len(values):
        return found
    labelled = labels(frame)
    footer = len(values)
    while footer and (footer - 1 in labelled or np.isnan(values[footer - 1])):
        footer -= 1
    if suspects := _suspects(frame, value, keys, labelled, max(0, footer - 1)):
        _mark_totals(found, suspects, values, footer)
        _mark_statistics(found, suspects, values, footer)
    return found


def _suspects(
    frame: pl.DataFrame, value: str, keys: list[str], labelled: dict[int, tuple[str, str]], last: int
) -> list[_Suspect]:
    """Rows with a label, rows with nothing but a value, and the last of the rest if it lacks cells."""
    other = next((name for name in frame.columns if name not in (value, "line", OTHER_LABELS)), None)
    blanks = pl.Series(dtype=pl.UInt32) if other is None else frame[other].is_null().arg_true()
    rows = sorted({*labelled, *blanks.filter(_filled(frame[blanks]) == 1), last})
    some = frame[rows]
    sparse = _filled(some) < _filled(frame.head(200)).median()
    words = sum((cells.str.contains(r"\p{L}{2}").fill_null(False).to_numpy() for cells in _texts(some.drop(value))), 0)
    suspects = []
    for row, lacks, wordless in zip(rows, sparse, np.broadcast_to(np.less_equal(words, 1), len(rows)), strict=True):
        column, label = labelled.get(row, ("", ""))
        if label or lacks:
            suspects.append(_Suspect(row, label, column in keys, lacks, bool(wordless)))
    return suspects


def _near(value: float, exact: float) -> bool:
    """Allows for a figure that was rounded, or worked out before its parts were."""
    return abs(value - exact) <= 0.006 + min(1.0, 0.002 * abs(exact)) + 1e-9 * abs(exact)


def _mark_totals(found: Bools, suspects: list[_Suspect], values: Floats, footer: int) -> None:
    amounts = np.nan_to_num(values)
    running = np.cumsum(amounts)
    amounts[[each.row for each in suspects]] = 0
    others, positive = amounts.sum(), amounts.clip(0).sum()
    left_out, last_row, last_sum = 0.0, -1, 0.0
    for each in suspects:
        row, value = each.row, float(np.nan_to_num(values[each.row]))
        above = running[row] - value - left_out
        bare = _BARE_TOTAL.fullmatch(each.label) is not None
        if each.statistic() is not None:
            left_out += value * (row >= footer or each.sparse)
            continue
        # Two rows in a row often have the same value, so a sum of one needs more to go by.
        least = 1 if bare or (each.label and each.sparse) else 2
        sums = (
            (above, row),
            (above - last_sum, row - last_row - 1),
            *((whole, len(values) - len(suspects)) for whole in (others, positive)),
        )
        adds_up = any(parts >= least and _near(value, exact) and value > 0 for exact, parts in sums)
        stands_out = each.in_key or row >= footer or (each.sparse and each.wordless)
        if adds_up or (bare and stands_out) or (each.in_key and each.sparse):
            found[row], left_out, last_row, last_sum = True, left_out + value, row, above


def _mark_statistics(found: Bools, suspects: list[_Suspect], values: Floats, footer: int) -> None:
    named = [(each, statistic) for each in suspects if (statistic := each.statistic()) is not None]
    if not named:
        return
    body = values[:footer][~found[:footer] & ~np.isnan(values[:footer])]
    # A word that recurs is a grade or a category, unless its rows lack cells.
    texts = [each.label for each, _ in named]
    last = [(each, statistic) for each, statistic in named[-10:] if each.row >= footer and texts.count(each.label) == 1]
    for each, _ in named:
        found[each.row] = each.sparse and (each.in_key or (each.wordless and not each.could_be_a_name()))
    agreeing = [each for each, statistic in last if len(body) > 1 and _near(values[each.row], statistic(body))]
    for each in agreeing:
        found[each.row] |= len(agreeing) > 1 or found[footer:].any() or each.sparse or not each.could_be_a_name()
    for each, _ in last:
        found[each.row] |= each.in_key or found[max(0, footer - 1) : each.row].any()
