"""JSON, JSON lines and data frames, as tables."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from firstk.errors import InputError, shown
from firstk.replay.reading.names import fold
from firstk.replay.reading.sources.table import Table, sample_rows

Records = list[tuple[int, Mapping[str, Any]]]


def json_records(source: str, text: str) -> tuple[Records, str]:
    """The objects of a JSON or JSON-lines text, each with its number, and what those numbers count."""
    decoder, position, line = json.JSONDecoder(strict=False), 0, 1
    documents: list[tuple[int, Any]] = []
    while True:
        start = position
        while position < len(text) and text[position] in " \t\n,\x1e\ufeff":
            position += 1
        if position == len(text):
            break
        line += text.count("\n", start, position)
        try:
            document, end = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it is too large or too deeply nested")
            raise InputError(
                f"{source}, line {line if documents else getattr(error, 'lineno', line)}: not JSON: {cause}"
            ) from None
        documents.append((line, document))
        line, position = line + text.count("\n", position, end), end
    unit = "line"
    if len(documents) == 1 and (rows := _rows_within(source, documents[0][1])) is not None:
        documents, unit = list(enumerate(rows, 1)), "record"
    for number, document in documents:
        if not isinstance(document, dict):
            raise InputError(f"{source}, {unit} {number}: {shown(document)} is not a JSON object")
    return documents, unit


def _rows_within(source: str, document: Any) -> list[Any] | None:
    """The rows of a list, of a list under one key, or of columns as data frames write them."""
    if isinstance(document, list):
        return [row if isinstance(row, dict | list) else {"value": row} for row in document]
    if not isinstance(document, dict):
        return None
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [
            dict(zip(document["columns"], row, strict=False)) if isinstance(row, list) else row
            for row in document["data"]
        ]
    lists = [each for each in document.values() if isinstance(each, list) and each and isinstance(each[0], dict)]
    if len(lists) == 1:
        return lists[0]
    if not document or not all(isinstance(each, list | dict) for each in document.values()):
        return None
    columns = {name: each if isinstance(each, dict) else dict(enumerate(each)) for name, each in document.items()}
    sample_rows(source, len(columns))
    keys = dict.fromkeys(key for column in columns.values() for key in column)
    return [{name: column.get(key) for name, column in columns.items()} for key in keys]


def records_table(source: str, records: Records, unit: str) -> Table:
    spellings: dict[str, list[str]] = {}
    for key in dict.fromkeys(key for _, record in records for key in record):
        spellings.setdefault(fold(str(key)), []).append(key)
    keys = list(spellings.values())

    size = sample_rows(source, len(keys))

    def cells(place: int, rows: int | None = None) -> list[Any]:
        if len(keys[place]) == 1:
            return [record.get(keys[place][0]) for _, record in records[:rows]]
        return [next((record[key] for key in keys[place] if key in record), None) for _, record in records[:rows]]

    def load(places: list[int]) -> pl.DataFrame:
        columns = [_series(str(place), cells(place)) for place in places]
        return pl.DataFrame([*columns, pl.Series("line", [number for number, _ in records], pl.UInt32)])

    sample = pl.DataFrame([_series(str(place), cells(place, size)) for place in range(len(keys))])
    return Table(source, [str(each[0]) for each in keys], load, sample, unit, large=len(records) > 50_000, typed=cells)


def _series(name: str, cells: Sequence[Any]) -> pl.Series:
    """Numbers if all are, else text. A whole number stays text, since an id can have more digits than a float."""
    kinds = set(map(type, cells)) - {type(None)}
    if float in kinds and kinds <= {float, int} and all(cell is None or abs(cell) < 1e300 for cell in cells):
        return pl.Series(name, cells, pl.Float64, strict=False)
    texts = [None if cell is None else str(cell).encode(errors="replace").decode() for cell in cells]
    return pl.Series(name, texts, pl.String)


def frame_table(frame: Any) -> Table:
    """A polars or pandas frame, an Arrow table, a mapping of columns or a list of mappings."""
    source = "the data frame"
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        # Column by column, since polars would need pyarrow for a pandas frame.
        flat = frame.reset_index() if any(frame.index.names) else frame
        names = [str(name) for name in flat.columns]
        columns = [_from_pandas(str(place), flat.iloc[:, place]) for place in range(len(names))]
        return Table.of(source, pl.DataFrame(columns), names, typed=lambda place: flat.iloc[:, place])
    elif isinstance(frame, Sequence) and all(isinstance(row, Mapping) for row in frame):
        return records_table(source, list(enumerate(frame, 1)), "row")
    elif isinstance(frame, Mapping) or hasattr(frame, "__arrow_c_stream__"):
        given = list(frame.values()) if isinstance(frame, Mapping) else None
        try:
            frame = frame if isinstance(frame, pl.DataFrame) else pl.DataFrame(frame, strict=False)
        except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
            raise InputError(f"{source}: {error}") from None
        if given is not None:
            return Table.of(source, frame, frame.columns, typed=given.__getitem__)
    else:
        raise InputError(f"a log is a path, a ledger or a data frame; got {shown(frame)}")
    return Table.of(source, frame, frame.columns)


def _from_pandas(name: str, column: Any) -> pl.Series:
    # Whole numbers with a gap would become floats, which cannot tell large ids apart.
    array = column.to_numpy(object if column.dtype.kind in "iu" and column.hasnans else None)
    if array.dtype.kind in "iuf":
        return pl.Series(name, array)
    if array.dtype.kind in "Mm":
        return pl.Series(name, array.astype(f"{array.dtype.kind}8[us]"))
    return _series(name, [None if gone else cell for cell, gone in zip(array.tolist(), column.isna(), strict=True)])
