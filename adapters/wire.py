"""The one wire format: a JSON object in, a JSON object out. docs/wire.md lists the fields."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from firstk.core.answers import Answer
from firstk.core.requests import Request, checked_request
from firstk.errors import FirstkError, InputError, shown

MAX_MESSAGE_BYTES = 65_536
MAX_REF_LENGTH = 128

CALL = "firstk_call"
"""What the MQTT client knows its answer by, where the request has a `ref` of its own that others may share."""


class Message(NamedTuple):
    """`tags` are the sender's own, and come back in the answer."""

    request: Request | FirstkError
    tags: Mapping[str, str] = {}


def too_large(limit: int = MAX_MESSAGE_BYTES) -> InputError:
    return InputError(f"the message is larger than the limit of {limit:,} bytes", code="too_large")


def parse_json(payload: bytes) -> Any:
    try:
        return json.loads(payload.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        cause = f"byte {error.start + 1} is not UTF-8"
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at character {error.pos + 1}"
    except (ValueError, RecursionError):
        cause = "a number is too long, or the nesting too deep"
    raise InputError(f"not JSON: {cause}", code="invalid_json")


def decode(payload: bytes, pool: str | None = None) -> Message:
    try:
        if len(payload) > MAX_MESSAGE_BYTES:
            raise too_large()
        return from_object(parse_json(payload), pool)
    except InputError as error:
        return Message(error)


def from_object(fields: Any, pool: str | None = None) -> Message:
    """`pool` is the one that the topic or route names, which the object may repeat but not contradict.

    A request with `uses`, `any_of` or a `calendar` names its pools itself, wherever it was sent.
    """
    if not isinstance(fields, dict):
        return Message(InputError(f"a request is a JSON object; got {shown(fields)}", code="invalid_arrival"))
    named, tags = fields.get("pool"), {name: tag for name in ("ref", CALL) if (tag := fields.get(name)) is not None}
    request = checked_request(fields, pool)
    for name, tag in tags.items():
        if not (isinstance(tag, str) and len(tag) <= MAX_REF_LENGTH):
            problem = f"{name} must be text of at most {MAX_REF_LENGTH} characters"
            return Message(InputError(problem, code="invalid_ref", id=request.id))
    if pool is not None and named not in (None, pool):
        problem = f"the request names pool {shown(named)}, and was sent to pool {shown(pool)}"
        return Message(InputError(problem, code="invalid_pool", id=request.id), tags)
    return Message(request, tags)


def without_record(message: Message, remedy: str) -> Message:
    """For a sender who is not the owner: a `record` would pass every price and limit."""
    if isinstance(message.request, FirstkError) or not message.request.for_owner:
        return message
    problem = f"only the owner may record a booking: {remedy}"
    return message._replace(request=FirstkError(problem, code="forbidden", id=message.request.id))


def to_object(answer: Answer, tags: Mapping[str, str]) -> dict[str, Any]:
    if isinstance(answer, FirstkError):
        fields = {"id": answer.id, "error": {"code": answer.code, "message": str(answer)}}
    else:
        fields = answer.to_dict()
    return {**fields, **tags} if tags else fields


def encode(fields: dict[str, Any]) -> bytes:
    """ASCII, so that no id can break a line whatever the reader takes for a line end."""
    return json.dumps(fields).encode()
