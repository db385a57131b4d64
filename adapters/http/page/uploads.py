"""A form with a file in it.

Between a dry run and the real one, the file waits in the page and not on the server. So what is confirmed is what was
shown, whichever host gets it.
"""

from __future__ import annotations

import asyncio
import base64
import contextlib
import email
import email.policy
import re
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import attrs
from starlette.requests import Request

from firstk.adapters.http.bodies import body_of
from firstk.adapters.http.fields import each_once
from firstk.errors import InputError

MEDIA_TYPE = "multipart/form-data"
MAX_UPLOAD_MEGABYTES = 20

_MAX_BYTES = MAX_UPLOAD_MEGABYTES * 10**6
_MAX_BODY_BYTES = _MAX_BYTES * 3 // 2  # a file that comes back from the page is in base 64
_UPLOAD_SECONDS = 120
_LONGEST_NAME = 100


@attrs.frozen
class Upload:
    name: str
    content: bytes = attrs.field(repr=False)
    seen: bool = False
    """It has come back from a page that showed what it would do."""

    def packed(self) -> str:
        """For the field `packed`, beside one with its `name`."""
        return base64.urlsafe_b64encode(zlib.compress(self.content, 1)).decode()

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[str]:
        """Of its name, only the endings get into the path. An error names it as its sender knows it."""
        endings = re.findall(r"(?:\.[A-Za-z0-9]{1,8}){0,2}\Z", self.name)[0]
        with tempfile.TemporaryDirectory(prefix="firstk-") as folder:
            path = Path(folder, f"upload{endings}")
            path.write_bytes(self.content)
            try:
                yield str(path)
            except InputError as error:
                raise InputError(self.renamed([str(error)], str(path))[0], code=error.code) from None

    def renamed(self, texts: Iterable[str], path: str) -> list[str]:
        return [text.replace(path, self.name) for text in texts]


async def form_with_upload(request: Request) -> tuple[dict[str, str], Upload]:
    try:
        body = await body_of(request, MEDIA_TYPE, _MAX_BODY_BYTES, _UPLOAD_SECONDS)
    except InputError as error:
        raise _too_large() if error.code == "too_large" else error from None
    return await asyncio.to_thread(_parsed, request.headers["content-type"], body)


def _parsed(content_type: str, body: bytes) -> tuple[dict[str, str], Upload]:
    head = f"Content-Type: {content_type}\r\n\r\n".encode("latin-1")
    message: Any = email.message_from_bytes(head + body, policy=email.policy.HTTP)
    if message.defects or not message.is_multipart():
        raise InputError("the upload did not come whole. Send it again.")
    texts, files = [], []
    for part in message.iter_parts():
        name, content = str(part.get_param("name", "", "content-disposition")), part.get_payload(decode=True) or b""
        if name == "file":
            files.append(Upload((part.get_filename() or "")[-_LONGEST_NAME:] or "the file", content))
        elif content:
            texts.append((name, content.decode(errors="replace")))
    form = each_once(texts)
    if "packed" in form:
        files.append(Upload(form.pop("name", "the file")[-_LONGEST_NAME:], _unpacked(form.pop("packed")), seen=True))
    if len(files) != 1 or not files[0].content:
        raise InputError("choose one file, which is not empty")
    if len(files[0].content) > _MAX_BYTES:
        raise _too_large()
    return form, files[0]


def _unpacked(text: str) -> bytes:
    with contextlib.suppress(ValueError, zlib.error):
        unpacker = zlib.decompressobj()
        content = unpacker.decompress(base64.urlsafe_b64decode(text), _MAX_BYTES + 1)
        if unpacker.eof or len(content) > _MAX_BYTES:
            return content
    raise InputError("the file did not come back whole from the page. Choose it again.")


def _too_large() -> InputError:
    problem = f"the file is larger than the limit of {MAX_UPLOAD_MEGABYTES} MB. Zip it, or use the command line."
    return InputError(problem, code="too_large")
