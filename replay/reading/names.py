"""Names as people type them: matching, suggesting and showing them."""

from __future__ import annotations

import difflib
import functools
import re
import unicodedata
from collections.abc import Sequence

from firstk.errors import shown


@functools.lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its case, accents, underscores and stray spaces."""
    if not name.isascii():
        name = "".join(c for c in unicodedata.normalize("NFKD", name) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(name.casefold().replace("_", " ").split())


def squeezed(name: str) -> str:
    """Folded, and without what a line break puts into a name: spaces and hyphens."""
    return re.sub(r"[ -]", "", fold(name))


def spaced(name: str) -> str:
    """Folded, with "checkIn" as two words."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d]+", spaced(name)))


def matches(names: Sequence[str], name: str) -> list[int]:
    """The places of the names that fit most closely."""
    for form in (str, fold, squeezed):
        wanted = form(name)
        if found := [place for place, each in enumerate(names) if form(each) == wanted]:
            return found
    return []


def suggestion(name: str, names: Sequence[str]) -> str:
    """A sentence, with a space before it, that offers the name that was probably meant; or nothing."""
    folded = {fold(each)[:200]: each for each in names if each.strip()}
    close = difflib.get_close_matches(fold(name)[:200], folded, 1, 0.7)
    close = close or [each for each in folded if words(name) and words(name) <= words(each)]
    return f" Did you mean {quoted(folded[close[0]])}?" if close else ""


def natural_key(label: str) -> list[str | int]:
    """Puts "week 2" before "week 10"."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]{1,30})", label))]


def listed(names: Sequence[str], most: int = 20) -> str:
    some = [name for name in names if name.strip()]
    return ", ".join(map(quoted, some[:most])) + (", ..." if len(some) > most else "")


def quoted(name: str) -> str:
    text = shown(" ".join(name.split()))
    return f'"{text[1:] if text.endswith("...") else text[1:-1]}"'
