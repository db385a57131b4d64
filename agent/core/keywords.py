"""The keywords that several public calls share, for `Unpack`. They are fields of the classes in `requests`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, TypedDict

from firstk.basics.times import Moment
from firstk.core.requests import Hold, Replaced


class Where(TypedDict, total=False):
    pool: str | None
    calendar: str | None


class _Units(TypedDict, total=False):
    quantity: int
    type: str | None
    replaces: Replaced | None


class _Wanted(Where, _Units, total=False):
    start: date | str | None
    nights: int
    any_of: Sequence[Mapping[str, int]] | None


class _Applicant(TypedDict, total=False):
    hold: Hold | None
    group: str | None
    ref: str | None


class OfferKeywords(_Wanted, _Applicant, total=False):
    uses: Mapping[str, int] | None


class RecordKeywords(OfferKeywords, total=False):
    given: str | None


class StayKeywords(_Units, _Applicant, total=False):
    """Of an offer whose calendar and nights are given apart."""

    time: Moment | None
    connection: Any


class QuoteKeywords(_Wanted, total=False):
    """All but `uses`, which a quote takes first."""

    time: Moment | None
    id: str | None
