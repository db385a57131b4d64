"""What a policy says of the truth behind the history that it was fitted on. docs/assured.md has the proof."""

from __future__ import annotations

import attrs

from firstk.basics.checks import as_number, check_probability, check_whole
from firstk.errors import InputError, shown

DEFAULT_CONFIDENCE = 0.95


def check_confidence(thing: object) -> float:
    if not 0.5 <= (number := as_number(thing)) <= 0.999999:
        raise InputError(f"confidence must be from 0.5 to 0.999999, such as 0.95; got {shown(thing)}")
    return number


def check_sentences(things: object) -> tuple[str, ...]:
    if not isinstance(things, list | tuple) or not all(isinstance(thing, str) for thing in things):
        raise InputError(f"assumptions and notes must be lists of text; got {shown(things)}")
    return tuple(things)


def optional_share(thing: object) -> float | None:
    return None if thing is None else check_probability(thing, "a guarantee")


def _rounds(thing: object) -> int:
    return check_whole(thing, "rounds")


@attrs.frozen
class Assurance:
    """The grounds of a policy's assured share. `notes` say why it has none, or what casts doubt on it."""

    rounds: int = attrs.field(converter=_rounds)
    confidence: float = attrs.field(converter=check_confidence)
    assumptions: tuple[str, ...] = attrs.field(default=(), converter=check_sentences)
    notes: tuple[str, ...] = attrs.field(default=(), converter=check_sentences)


def floor_percent(guarantee: float, digits: int = 2) -> str:
    """Rounded down, so that a guarantee is never overstated."""
    return f"{int(guarantee * 10 ** (digits + 2) + 1e-6) / 10**digits:.{digits}f}%"


def assured_sentence(assured: float, rounds: int, confidence: float, of: str = "the prophet's value") -> str:
    return (
        f"From {rounds:,} round{'s' * (rounds != 1)}, this keeps at least {floor_percent(assured, 1)} of {of}, "
        f"with {confidence * 100:g}% confidence"
    )
