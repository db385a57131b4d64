"""Tables as CSV that a spreadsheet shows and never runs."""

from __future__ import annotations

import os

import polars as pl

from firstk.basics.documents import FORMULA, write_text


def write_csv(table: pl.DataFrame, path: str | os.PathLike[str]) -> None:
    """Text that begins like a formula gets an apostrophe in front. All text is quoted, whatever the separator."""
    safe = table.with_columns(pl.col(pl.String).str.replace(FORMULA, "'$1"))
    write_text(path, safe.write_csv(quote_style="non_numeric"))
