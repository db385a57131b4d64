"""What a user names as a log, as tables. The kind of each is told by its content."""

from __future__ import annotations

import glob
import gzip
import io
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import polars as pl

from firstk.basics.documents import read_bytes
from firstk.errors import InputError
from firstk.ledger import Ledger, is_postgres
from firstk.replay.reading.names import natural_key
from firstk.replay.reading.options import Options
from firstk.replay.reading.sources import structured, workbooks
from firstk.replay.reading.sources.decoding import to_utf8
from firstk.replay.reading.sources.delimited import read_delimited
from firstk.replay.reading.sources.table import Table

_SQLITE = b"SQLite format 3\0"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_UNZIPPED_BYTES = 2**30
_JSON = re.compile(rb'\s*(?:\{|\[\s*(?:[\[\]{"/]|\d[\d.eE+-]*\s*(?:,|\]\s*$)))')  # but not a title like "[2027] Sales"


class Export(NamedTuple):
    """A ledger's records, which are a log already."""

    source: str
    records: structured.Records


def expand(names: Iterable[str]) -> list[str]:
    """With the files that each pattern finds in its place, page 2 before page 10. A file's own name is no pattern."""
    found: list[str] = []
    for name in names:
        if is_postgres(name) or os.path.lexists(name) or glob.escape(name) == name:
            found.append(name)
        elif files := list(filter(os.path.isfile, glob.glob(os.path.expanduser(name), recursive=True))):
            found += sorted(files, key=natural_key)
        else:
            raise InputError(f"{name}: cannot be read: no file has this name or fits it as a pattern")
    return found


def each_source(source: Any) -> list[Any]:
    """The sources of a list, or the one, with patterns expanded."""
    several = isinstance(source, list | tuple) and source and not any(isinstance(each, Mapping) for each in source)
    sources: list[Any] = []
    for each in source if several else [source]:
        sources += expand([os.fspath(each)]) if isinstance(each, str | os.PathLike) else [each]
    return sources


def is_ledger(source: object) -> bool:
    return isinstance(source, Ledger) or is_postgres(source) or _is_sqlite(source)


def open_tables(source: Any, options: Options) -> list[Table] | Export:
    if isinstance(source, str):
        name, raw = ("standard input", sys.stdin.buffer.read()) if source == "-" else (source, read_bytes(source))
    elif hasattr(source, "read"):
        name, content = str(getattr(source, "name", "the file")), source.read()
        raw = content.encode() if isinstance(content, str) else content
    else:
        return [structured.frame_table(source)]
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name}: the gzip file is damaged: {error}") from None
    if raw.startswith(_WORKBOOKS[0]):
        raw = _unzipped(name, raw)
    if raw.startswith(_WORKBOOKS):
        return workbooks.workbook_tables(name, raw, options)
    if raw.startswith(b"PAR1"):
        try:
            frame = pl.read_parquet(io.BytesIO(raw))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(f"{name}: the Parquet file is damaged: {error}") from None
        return [Table.of(name, frame, frame.columns)]
    notes: list[str] = []
    raw = to_utf8(name, raw, options.encoding, notes)
    if re.fullmatch(rb"\s*", raw):
        raise InputError(f"{name}: the log is empty")
    if re.match(rb"(?i)\s*<(?:\?xml|!doctype|html|table)", raw):
        raise InputError(f"{name}: it is a web page or XML, whatever its name. Save it as CSV or as a workbook.")
    if _JSON.match(raw) or re.search(r"\.(jsonl?|ndjson)(\.gz)?$", name.lower()):
        records, unit = structured.json_records(name, raw.decode())
        if records and records[0][1].get("kind") == "open" and "seed_hash" in records[0][1]:
            return Export(name, records)
        if not records:
            raise InputError(f"{name}: the log has no arrivals")
        table = structured.records_table(name, records, unit)
    else:
        table = read_delimited(name, raw, options)
    return [attrs.evolve(table, notes=[*notes, *table.notes])]


def _unzipped(name: str, raw: bytes) -> bytes:
    """The one file in a zip archive. A workbook is such an archive too, and stays as it is."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}.intersection(archive.namelist()):
                return raw
            files = [each for each in archive.infolist() if not re.search(r"^__MACOSX|(?:^|/)\.|/$", each.filename)]
            if len(files) == 1 and files[0].file_size <= _MOST_UNZIPPED_BYTES:
                return archive.read(files[0])
    except (zipfile.BadZipFile, RuntimeError, OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{name}: not a workbook or zip file that can be read: {error}") from None
    raise InputError(f"{name}: a zip file is read only if it holds one file, of at most 1 GB. Unpack it.")


def _is_sqlite(source: object) -> bool:
    """Whether a path is a SQLite file.

    Closing any descriptor of a database drops the locks that this process has on it. So a file with
    a write-ahead log beside it, as every ledger in use has, is not opened here.
    """
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return False
    if os.path.exists(f"{Path(source).resolve()}-wal"):
        return True
    try:
        with open(source, "rb") as file:
            return file.read(len(_SQLITE)) == _SQLITE
    except OSError:
        return False
