"""Which column is which."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from firstk.errors import InputError, shown

_VALUE_WORDS = frozenset(
    "value price rate fare amount revenue bid score adr income valor valeur wert preis prix precio preco betrag "  # noqa: SIM905
    "importe montant prezzo".split()
)
_EXACT = {"id": ("id",), "round": ("round", "pool"), "time": ("time", "timestamp")}
_ID_ENDINGS = (" id", " ref", " reference")


def fold(name: str) -> str:
    """A name without its case, accents, underscores and stray spaces."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(plain.casefold().replace("_", " ").split())


def words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def is_obvious(name: str) -> bool:
    return fold(name) in _VALUE_WORDS or any(fold(name) in names for names in _EXACT.values())


def listed(names: Sequence[str]) -> str:
    shown_names = [quoted(name) for name in names if name.strip()]
    return ", ".join(shown_names[:20]) + (", ..." if len(shown_names) > 20 else "")


def quoted(name: str) -> str:
    return f'"{shown(name)[1:-1]}"'


def matches(names: Sequence[str], name: str) -> list[int]:
    exact = [place for place, each in enumerate(names) if each == name]
    return exact or [place for place, each in enumerate(names) if fold(each) == fold(name)]


def named(source: str, names: Sequence[str], role: str, name: str) -> int:
    found = matches(names, name)
    if not found:
        raise InputError(f"{source}: no column {quoted(name)}; found {listed(names)}. Choose one with --{role}.")
    if len(found) > 1:
        raise InputError(f"{source}: {len(found)} columns are named {quoted(name)}. Rename one, for --{role}.")
    return found[0]


def obvious(names: Sequence[str], role: str, taken: set[int]) -> int | None:
    """The one free column whose name leaves no doubt that it has this role."""
    free = {place: name for place, name in enumerate(names) if place not in taken and name.strip()}
    if role == "value":
        tiers = [
            [place for place, name in free.items() if fold(name) == "value"],
            [place for place, name in free.items() if fold(name) in _VALUE_WORDS],
            [place for place, name in free.items() if words(name) & _VALUE_WORDS and not words(name) & _NOT_VALUES],
            list(free) if len(free) == 1 else [],
        ]
    else:
        tiers = [[place for place, name in free.items() if fold(name) == each] for each in _EXACT[role]]
        if role == "id":
            tiers.append([place for place, name in free.items() if fold(name).endswith(_ID_ENDINGS)])
    found = next((tier for tier in tiers if tier), [])
    return found[0] if len(found) == 1 else None


_NOT_VALUES = frozenset({"id", "code", "type", "class", "date", "time", "plan", "name", "tax", "exchange"})
DATE_WORDS = frozenset({"date", "day", "night", "week", "month", "datum", "fecha", "data", "tag", "dia"})
