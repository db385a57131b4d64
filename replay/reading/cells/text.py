"""A column's cells as text, and which of them hold nothing."""

from __future__ import annotations

import polars as pl

_EMPTY = ["", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "\\n", "<na>", "nat"]
_SPREADSHEET_ERROR = r"^#[a-z/0]+[!?]?$"


def as_text(cells: pl.Series) -> pl.Series:
    """Cells of any type as labels: trimmed, null if blank, and 17 where a spreadsheet has 17.0."""
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if cells.dtype == pl.Duration:
        return as_text(cells.dt.total_microseconds() / 1e6)
    text = cells.cast(pl.String)
    trimmed = text.str.strip_chars()
    text = text if trimmed.estimated_size() == text.estimated_size() else trimmed  # keep no needless copy
    blank = text.str.len_bytes() == 0
    return text.set(blank.fill_null(False), None) if blank.any() else text


def is_empty(text: pl.Series) -> pl.Series:
    """Blank cells, and the usual ways to write that there is nothing."""
    text = text.str.strip_chars().str.to_lowercase()
    return (text.is_in(_EMPTY) | text.str.contains(_SPREADSHEET_ERROR)).fill_null(True)


def filled(cells: pl.Series) -> pl.Series:
    """As text, and null where a cell is empty."""
    text = as_text(cells)
    return text.set(is_empty(text), None)


def folded(text: pl.Series) -> pl.Series:
    """As `names.fold`, for a whole column."""
    plain = text.str.normalize("NFKD").str.replace_all(r"[\p{Mn}\p{Cf}]", "").str.to_lowercase()
    return (
        plain.str.replace_all("ß", "ss")
        .str.replace_all("ς", "\u03c3")
        .str.replace_all(r"[\s_]+", " ")
        .str.strip_chars()
    )


def first_true(marks: pl.Series) -> int | None:
    rows = marks.fill_null(False).arg_true()
    return int(rows[0]) if len(rows) else None


def commonest(text: pl.Series) -> list[str]:
    """The distinct texts, the most frequent first."""
    counts = text.drop_nulls().alias("text").value_counts()
    return counts.sort("count", "text", descending=[True, False])["text"].to_list()
