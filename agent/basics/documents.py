"""Small text files as editors save them, and writing them without ever leaving half of one."""

from __future__ import annotations

import codecs
import json
import os
import re
import secrets
import tomllib
from pathlib import Path
from typing import Any

from firstk.errors import InputError

FORMULA = r"^([\t\r\n]|[\s\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufeff]*[=+\-@\uff1d\uff0b\uff0d\uff20])"
"""The start of text that a spreadsheet would run, also behind spaces and invisible marks. polars reads it too."""

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, gives away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 8:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 8:
        return "utf-16-be"
    return None


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_document(path: str | os.PathLike[str], what: str) -> dict[str, Any]:
    """The JSON object or TOML table in a file."""
    raw = read_bytes(path)
    try:
        text = raw.decode(marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess of the code page can only garble a name. In East
        # Asian ones a letter's second byte can be that of a backslash, which must not start an escape.
        text = re.sub(rb"(?<=[\x81-\xfe])\\", b"?", raw).decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a\0")
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    if not text.strip():
        raise InputError(f"{path}: the {what} is empty")
    try:
        document = json.loads(text) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        form = "JSON" if is_json else "JSON or TOML"
        raise InputError(f"{path}: not a {what}, or a damaged one: it is not {form}: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a {what}: it must hold one JSON object")
    return document


def as_cell(text: str) -> str:
    """For a CSV file, so that a spreadsheet shows it and never runs it.

    >>> as_cell(" =1+1"), as_cell("suite")
    ("' =1+1", 'suite')
    """
    return re.sub(FORMULA, r"'\1", text)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace a file in one step, so that a crash or a full disk leaves the old one whole."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a pipe or device must not be replaced
            target.write_text(text, encoding="utf-8")
            return
        target = target.resolve()
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
