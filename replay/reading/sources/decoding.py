"""Bytes in any encoding, as UTF-8 with plain line ends."""

from __future__ import annotations

import codecs
import re

from firstk.basics.documents import marked_encoding
from firstk.errors import InputError, shown

_CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
]
_CHUNK_BYTES = 2**24


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("firstk-cp1252", _as_cp1252)


def to_utf8(source: str, raw: bytes, encoding: str | None, notes: list[str]) -> bytes:
    encoding = marked_encoding(raw) or encoding
    if encoding == "utf-8-sig":
        raw, encoding = raw[3:], None
    if encoding is not None:
        try:
            raw = raw.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise InputError(f"there is no encoding {shown(encoding)}. Try --encoding cp1252.") from None
        except UnicodeError as error:
            raise InputError(f"{source}: not {encoding} text: {error}. Name another with --encoding.") from None
    elif not _is_utf8(raw):
        if b"\0" in raw[:4096]:
            raise InputError(f"{source}: not a log: it is not text, a workbook, Parquet or a ledger")
        guess = _guess(raw)
        raw = raw.decode(guess or "utf-8", "firstk-cp1252").encode()
        notes.append(f"It is not UTF-8, and was read as {guess or 'cp1252'}. If names look wrong, use --encoding.")
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in raw:  # fixed-width exports pad with these
        raw = raw.replace(b"\0", b"")
    if fenced := re.match(rb"\s*```\w*\n", raw):
        raw = b"\n" * fenced[0].count(b"\n") + raw[fenced.end() :].rstrip().removesuffix(b"```")
    return raw.removesuffix(b"\x1a")


def _is_utf8(raw: bytes) -> bool:
    if raw.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for at in range(0, len(raw), _CHUNK_BYTES):
            decoder.decode(raw[at : at + _CHUNK_BYTES], at + _CHUNK_BYTES >= len(raw))
    except UnicodeDecodeError:
        return False
    return True


def _guess(raw: bytes) -> str | None:
    """A code page; None for UTF-8 in which some letters are Western ones stored as single bytes."""
    runs = re.findall(rb"[\x80-\xff]+", raw[: 2**20])
    sound = sum(len(run) > 1 and _is_utf8(run) for run in runs)
    if 2 * sound >= len(runs) or sum(map(len, runs)) < 1.6 * len(runs):
        return None  # other scripts come in runs, and Western accents one at a time
    import charset_normalizer

    foreign = b"\n".join(line for line in raw[: 2**20].splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(foreign, cp_isolation=["cp1252", *_CODE_PAGES]).best()
    return None if best is None else best.encoding
