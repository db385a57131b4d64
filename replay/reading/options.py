"""What the user says about a log, checked once, and the TOML file that keeps it."""

from __future__ import annotations

import json
import os
import shlex
import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

import attrs

from firstk.basics.documents import read_document, write_text
from firstk.errors import InputError, shown
from firstk.replay.reading.names import suggestion

ROLES = ("value", "round", "time", "id", "group", "nights", "until", "quantity", "cancelled")
STAY_ROLES = ("nights", "until", "quantity", "cancelled")
PERIODS = {"day": "1d", "week": "1w", "month": "1mo"}
DATE_ORDERS = ("dmy", "mdy", "ymd")

_MOST_COLUMNS = {"value": 1, "quantity": 1, "cancelled": 2}
_CHOICES = {"round_by": tuple(PERIODS), "decimal": (".", ","), "date_order": DATE_ORDERS}


Names = str | Sequence[str] | None


class LogOptions(TypedDict, total=False):
    """How a log is read. Those up to `cancelled` name columns, and a list stands for a repeated flag."""

    value: Names
    round: Names
    time: Names
    id: Names
    group: Names
    nights: Names
    until: Names
    quantity: Names
    cancelled: Names
    nightly_rate: bool
    round_by: str | None
    where: Names
    no_header: bool
    strict: bool
    decimal: str | None
    date_order: str | None
    timezone: str | None
    encoding: str | None
    sheet: Names
    options: str | os.PathLike[str] | None
    """A TOML file with those that are not given."""


@attrs.frozen
class Options:
    """`LogOptions` once they are checked. A role has the names of its columns."""

    value: tuple[str, ...] = ()
    round: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    group: tuple[str, ...] = ()
    nights: tuple[str, ...] = ()
    until: tuple[str, ...] = ()
    quantity: tuple[str, ...] = ()
    cancelled: tuple[str, ...] = ()
    nightly_rate: bool = False
    round_by: str | None = None
    where: tuple[str, ...] = ()
    no_header: bool = False
    strict: bool = False
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (chosen := getattr(self, name)) not in (None, *choices):
                listed = f"{', '.join(choices[:-1])} or {choices[-1]}"
                raise InputError(f"{_flag(name)} must be {listed}, and not {shown(chosen)}")
        for role, most in _MOST_COLUMNS.items():
            if len(names := getattr(self, role)) > most:
                raise InputError(f"--{role} takes {most} column{'s' * (most > 1)}, and was given {shown(list(names))}")
        if self.nights and self.until:
            raise InputError("give either --nights or --until, not both")
        if self.nightly_rate and not (self.nights or self.until or self.quantity):
            raise InputError("--nightly-rate needs --nights, --until or --quantity to multiply the value by")
        try:
            zoneinfo.ZoneInfo(self.timezone) if self.timezone else None
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"there is no time zone {shown(self.timezone)}. Use a name like Europe/Lisbon.") from None

    @classmethod
    def of(cls, options: str | os.PathLike[str] | None = None, **given: Any) -> Options:
        """Those that are given, and for the others what the file `options` has."""
        said, saved = _checked(given), {}
        if options is not None:
            document = read_document(options, "file of options")
            try:
                saved = _checked({key.replace("-", "_").lower(): each for key, each in document.items()})
                cls(**saved)
            except InputError as error:
                raise InputError(f"{options}: {error}") from None
        if said.keys() & {"nights", "until"}:
            saved |= {"nights": (), "until": ()}
        return cls(**saved | said)

    @property
    def roles(self) -> dict[str, tuple[str, ...]]:
        return {role: names for role in ROLES if (names := getattr(self, role))}

    def to_dict(self) -> dict[str, Any]:
        """Those that are set, as arguments of `read_log`."""
        given = {name: each for name, each in attrs.asdict(self).items() if each}
        return {
            name: each[0] if isinstance(each, tuple | list) and len(each) == 1 else each for name, each in given.items()
        }

    def flags(self) -> str:
        """As they are typed in a shell."""
        words = []
        for name, given in self.to_dict().items():
            for each in given if isinstance(given, tuple | list) else [given]:
                words += [_flag(name)] if each is True else [_flag(name), each]
        return shlex.join(words)

    def save(self, path: str | os.PathLike[str]) -> None:
        # TOML writes text, lists and booleans as JSON does, but wants DEL escaped.
        lines = (f"{name} = {json.dumps(each, ensure_ascii=False)}\n" for name, each in self.to_dict().items())
        write_text(path, "".join(lines).replace("\x7f", r"\u007f"))


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that are not set, and each in the type of its field."""
    fields, checked = attrs.fields_dict(Options), dict[str, Any]()
    for name, each in given.items():
        if name not in fields:
            raise InputError(f"there is no option {shown(name)} for a log.{suggestion(name, list(fields))}")
        default = fields[name].default
        if each is None:
            continue
        if default == ():
            several = isinstance(each, Iterable) and not isinstance(each, str | Mapping)
            parts = list(each) if several else [each]
            if not all(isinstance(part, str) or type(part) is int for part in parts):
                raise InputError(f"{name} must be text or a list of texts; got {shown(each)}")
            each = tuple(dict.fromkeys(map(str, parts)))
        elif default is None and not isinstance(each, str):
            raise InputError(f"{name} must be text; got {shown(each)}")
        elif default is False and each not in (True, False):
            raise InputError(f"{name} must be true or false; got {shown(each)}")
        if each:
            checked[name] = True if default is False else each
    return checked
