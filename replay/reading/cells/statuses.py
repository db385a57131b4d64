"""Cells that say whether a booking stood: a status, a flag, or the date of a cancellation."""

from __future__ import annotations

import re

import polars as pl

from firstk.replay.reading import vocabulary
from firstk.replay.reading.cells import dates
from firstk.replay.reading.cells.text import filled, folded
from firstk.replay.reading.names import fold, spaced

# What databases hold in place of no date.
_NO_DATE = (
    r"^(?:0+(?:[-/.: ]0+)+|0001-01-01|1899-12-3[01]|1900-01-0[01]|1970-01-01|9999-12-31|0?1[/.]0?1[/.](?:1900|0001))"
)


def said(cells: pl.Series) -> pl.Series:
    """As text, and null where nothing is said."""
    text = filled(cells)
    return text.set(text.str.contains(_NO_DATE).fill_null(False), None)


def names_failure(text: pl.Series) -> pl.Series:
    """Whether each text is a word like cancelled, refunded or failed, and not its opposite."""
    distinct = text.unique().drop_nulls()
    plain = folded(distinct)
    failed = plain.str.contains(f"{vocabulary.CANCELLED}|{vocabulary.FAILED}")
    failures = distinct.filter(failed & ~plain.str.contains(vocabulary.NEGATED))
    return text.is_in(failures.implode()).fill_null(False)


def is_cancellation(name: str) -> bool:
    return bool(re.search(vocabulary.CANCELLED, fold(name))) and not re.search(vocabulary.NEGATED, fold(name))


def is_about_cancelling(header: str) -> bool:
    return is_cancellation(spaced(header))


def flags(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Which cells say yes, and which no."""
    distinct = text.unique().drop_nulls()
    plain = folded(distinct).str.replace(r"\.0+$", "")
    yes, no = (distinct.filter(plain.is_in(list(each))).implode() for each in (vocabulary.YES, vocabulary.NO))
    return text.is_in(yes).fill_null(False), text.is_in(no).fill_null(False)


def are_dates(text: pl.Series) -> pl.Series:
    """Those that begin with five digits, as Unix times and serial numbers do, and those spelled like dates."""
    distinct = text.filter(text.str.contains(r"\d\D+\d|^\d{5}")).unique()
    unsure = distinct.filter(~distinct.str.contains(r"^\d{5}|^\d+[-/.]\d+[-/.]\d"))
    others = pl.Series([cell for cell in unsure if not dates.is_date(cell)], dtype=pl.String)
    return (text.is_in(distinct.implode()) & ~text.is_in(others.implode())).fill_null(False)
