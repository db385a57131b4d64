"""What the user says about a log, checked once, and the TOML file that keeps it."""

from __future__ import annotations

import json
import os
import shlex
import zoneinfo
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypedDict

import attrs

from firstk.basics.documents import read_document, write_text
from firstk.errors import InputError, shown
from firstk.replay.reading.names import suggestion

STAY_ROLES = ("nights", "until", "quantity", "cancelled", "type", "ref", "lead_time")
ROLES = ("value", "round", "time", "id", "group", *STAY_ROLES)
PERIODS = {"day": "1d", "week": "1w", "month": "1mo"}
DATE_ORDERS = ("dmy", "mdy", "ymd")

_MOST_COLUMNS = {"value": 1, "quantity": 1, "lead_time": 1}
_CHOICES = {
    "round_by": tuple(PERIODS),
    "row_per": ("stay", "room", "night"),
    "value_per": ("night", "stay", "room", "party"),
    "decimal": (".", ","),
    "date_order": DATE_ORDERS,
}
RIVALS = (("nights", "until"), ("time", "lead_time"), ("nightly_rate", "value_per"))
"""Two ways to say one thing."""


Names = str | Sequence[str] | None


class LogOptions(TypedDict, total=False):
    """How a log is read. Those up to `lead_time` name columns, and a list stands for a repeated flag."""

    value: Names
    round: Names
    time: Names
    id: Names
    group: Names
    nights: Names
    until: Names
    quantity: Names
    cancelled: Names
    type: Names
    ref: Names
    lead_time: Names
    type_map: Names
    row_per: str | None
    nightly_rate: bool
    value_per: Names
    round_by: str | None
    where: Names
    no_header: bool
    strict: bool
    every_stay: bool
    """For a sync: a row with no usable amount is worth 0, and a cancelled one needs no nights or rooms."""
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
    type: tuple[str, ...] = ()
    ref: tuple[str, ...] = ()
    lead_time: tuple[str, ...] = ()
    type_map: tuple[str, ...] = ()
    row_per: str | None = None
    nightly_rate: bool = False
    value_per: tuple[str, ...] = ()
    round_by: str | None = None
    where: tuple[str, ...] = ()
    no_header: bool = False
    strict: bool = False
    every_stay: bool = False
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            given = getattr(self, name)
            for chosen in given if isinstance(given, tuple) else [given]:
                if chosen not in (None, *choices):
                    listed = f"{', '.join(choices[:-1])} or {choices[-1]}"
                    raise InputError(f"{flag(name)} must be {listed}, and not {shown(chosen)}")
        for role, most in _MOST_COLUMNS.items():
            if len(names := getattr(self, role)) > most:
                raise InputError(
                    f"{flag(role)} takes {most} column{'s' * (most > 1)}, and was given {shown(list(names))}"
                )
        for one, other in RIVALS:
            if getattr(self, one) and getattr(self, other):
                raise InputError(f"give either {flag(one)} or {flag(other)}, not both")
        self._check_stays()
        try:
            zoneinfo.ZoneInfo(self.timezone) if self.timezone else None
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"there is no time zone {shown(self.timezone)}. Use a name like Europe/Lisbon.") from None

    def _check_stays(self) -> None:
        per = set(self.value_per)
        if per >= {"night", "stay"} or per >= {"room", "party"}:
            raise InputError("--value-per takes one of night and stay, and one of room and party")
        if (self.nightly_rate or per) and not (self.nights or self.until or self.quantity or self.row_per):
            given = "--value-per" if per else "--nightly-rate"
            raise InputError(f"{given} needs --nights, --until or --quantity to multiply the value by")
        if self.type_map and not self.type:
            raise InputError("--type-map needs the column of room types. Name it with --type.")
        for text in self.type_map:
            if "=" not in text or not text.rpartition("=")[2].strip():
                raise InputError(f"--type-map {shown(text)} names no type. Write it like DBL,TWN=standard.")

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
        overruled = {name for rivals in RIVALS if said.keys() & rivals for name in rivals}
        return cls(**{name: each for name, each in saved.items() if name not in overruled} | said)

    @property
    def has_stays(self) -> bool:
        return bool(self.row_per or self.roles.keys() & STAY_ROLES)

    @property
    def roles(self) -> dict[str, tuple[str, ...]]:
        return {role: names for role in ROLES if (names := getattr(self, role))}

    def to_dict(self) -> dict[str, Any]:
        """Those that are set, as arguments of `read_log`."""
        given = {name: each for name, each in attrs.asdict(self).items() if each}
        return {
            name: each[0] if isinstance(each, tuple | list) and len(each) == 1 else each for name, each in given.items()
        }

    def flags(self, only: Collection[str] | None = None) -> str:
        """As they are typed in a shell."""
        words, fields = [], self.to_dict()
        for name in [name for name in fields if only is None or name in only]:
            given = fields[name]
            for each in given if isinstance(given, tuple | list) else [given]:
                words += [flag(name)] if each is True else [flag(name), each]
        return shlex.join(words)

    def save(self, path: str | os.PathLike[str]) -> None:
        # TOML writes text, lists and booleans as JSON does, but wants DEL escaped.
        lines = (f"{name} = {json.dumps(each, ensure_ascii=False)}\n" for name, each in self.to_dict().items())
        write_text(path, "".join(lines).replace("\x7f", r"\u007f"))


def flag(name: str) -> str:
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
