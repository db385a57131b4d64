"""JSON lines in, one JSON line out for each."""

from __future__ import annotations

import codecs
import os
import select
from collections import Counter
from collections.abc import Iterator
from typing import IO

from firstk.adapters import wire
from firstk.adapters.target import MAX_BATCH, Target
from firstk.allocation.failures import answer_all
from firstk.errors import FirstkError, LedgerError

_READ_BYTES = 2**16


def run_lines(target: Target, source: IO[bytes], sink: IO[bytes]) -> Counter[str]:
    """Answer every line that is not blank, each as soon as it is durable. Lines that wait share a commit.

    Returns how many were `answered`, `refused` as bad input, and `failed` by the ledger.
    """
    counts, number = Counter[str](), 0
    for lines in _waiting_lines(source):
        numbered = [(number + place, line) for place, line in enumerate(lines, 1) if line.strip()]
        number += len(lines)
        for at in range(0, len(numbered), MAX_BATCH):
            batch = numbered[at : at + MAX_BATCH]
            messages = [wire.decode(line) for _, line in batch]
            replies = []
            for (line, _), message, answer in zip(
                batch, messages, answer_all(target.apply, [each.request for each in messages]), strict=True
            ):
                fields = wire.to_object(answer, message.tags)
                if isinstance(answer, FirstkError):
                    fields["error"]["line"] = line
                    counts["failed" if isinstance(answer, LedgerError) else "refused"] += 1
                else:
                    counts["answered"] += 1
                replies.append(wire.encode(fields) + b"\n")
            sink.write(b"".join(replies))
            sink.flush()
    return counts


def _waiting_lines(source: IO[bytes]) -> Iterator[list[bytes]]:
    """The complete lines of each read. Of an endless line, only enough is kept to see that it is too long."""
    unfinished, after_return = b"", False
    for chunk in _utf8_chunks(source):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        *lines, unfinished = (unfinished + chunk).replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
        if len(unfinished) > wire.MAX_MESSAGE_BYTES:
            unfinished = b"x" * (wire.MAX_MESSAGE_BYTES + 1)
        yield lines
    yield [unfinished]


def _utf8_chunks(source: IO[bytes]) -> Iterator[bytes]:
    chunk = _read(source)
    # A Windows shell pipes UTF-16. The brace must follow the mark, or a garbled first line would garble all.
    wide = chunk.startswith((codecs.BOM_UTF16_LE + b"{\0", codecs.BOM_UTF16_BE + b"\0{"))
    decoder = codecs.getincrementaldecoder("utf-16")("replace")
    while chunk:
        yield decoder.decode(chunk).encode() if wide else chunk
        chunk = _read(source)


def _read(source: IO[bytes]) -> bytes:
    read = getattr(source, "read1", source.read)  # read1 gives what is there, and waits for no more
    if chunk := read(_READ_BYTES):
        return chunk
    try:
        if os.get_blocking(source.fileno()):
            return b""
    except (OSError, AttributeError):  # it has no descriptor
        return b""
    select.select([source], [], [])  # a parent can leave a pipe non-blocking, and then nothing yet looks like the end
    return read(_READ_BYTES) or b""
