"""Checks of single inputs, made once at the edge."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal

from firstk.errors import InputError, shown

MAX_ID_LENGTH = 256
MAX_POOL_LENGTH = 128
MAX_CALENDAR_LENGTH = 100
MAX_CAPACITY = 10**15
MAX_QUANTITY = 10**9
MAX_POOLS = 128
"""The most pools that one booking may use, and so the longest stay."""
MAX_ALTERNATIVES = 16


def as_number(thing: object) -> float:
    """`thing` as a float, or NaN if it is not a real number. Booleans and text are not."""
    if isinstance(thing, bool) or not isinstance(thing, numbers.Real | Decimal):
        return math.nan
    try:
        return float(thing) + 0.0  # adding zero turns -0.0 into 0.0
    except (OverflowError, ValueError):
        return math.nan


def check_value(value: object, id: str | None = None) -> float:
    if type(value) is float and 0.0 < value < math.inf:
        return value
    number = as_number(value)
    if not 0.0 <= number < math.inf:
        raise InputError(
            f"value must be a finite number, zero or more; got {shown(value)}", code="invalid_value", id=id
        )
    return number


def check_id(id: object) -> str:
    """An applicant's id. A whole number stands for its digits."""
    if type(id) is str and len(id) <= MAX_ID_LENGTH and id.isprintable() and id.strip():
        return id
    if isinstance(id, numbers.Integral) and not isinstance(id, bool) and int(id).bit_length() <= 256:
        return str(id)
    return _check_text(id, "id", MAX_ID_LENGTH)


def check_pool(name: object) -> str:
    return _check_name(name, "pool", MAX_POOL_LENGTH)


def check_calendar(name: object) -> str:
    return _check_name(name, "calendar", MAX_CALENDAR_LENGTH)


def check_group(name: object) -> str:
    return _check_name(name, "group", MAX_POOL_LENGTH)


def check_type(name: object, what: str = "type") -> str:
    return _check_name(name, what, MAX_POOL_LENGTH)


def _check_name(name: object, what: str, limit: int) -> str:
    if type(name) is str and 0 < len(name) <= limit and name.isprintable() and not name.isspace():
        return name
    text = _check_text(name, what, limit)
    if not text.isprintable():
        raise InputError(f"{what} {shown(name)} holds a character that cannot be printed", code=f"invalid_{what}")
    return text


def _check_text(text: object, what: str, limit: int) -> str:
    if text is None:
        problem = "is missing"
    elif not isinstance(text, str) or not text.strip():
        problem = f"must be text that is not blank; got {shown(text)}"
    elif len(text) > limit:
        problem = f"has {len(text)} characters; the limit is {limit}"
    elif any(c == "\0" or "\ud800" <= c <= "\udfff" for c in text):
        problem = f"{shown(text)} holds a NUL or half a surrogate pair, which a database cannot store"
    else:
        return str(text)
    raise InputError(f"{what} {problem}", code=f"invalid_{what}")


def check_whole(thing: object, what: str, least: int = 1, most: int = MAX_CAPACITY) -> int:
    number = as_number(thing)
    if not (number >= least and number.is_integer()):
        raise InputError(f"{what} must be a whole number, {least} or more; got {shown(thing)}")
    if number > most:
        raise InputError(f"{what} can be at most {most:,}; got {shown(thing)}")
    return int(number)


def check_count(thing: object, what: str, most: int, least: int = 1) -> int:
    """A field of a request, whose name is in the error's code."""
    try:
        return check_whole(thing, what, least, most)
    except InputError as error:
        error.code = f"invalid_{what}"
        raise


def check_quantity(quantity: object) -> int:
    if type(quantity) is int and 0 < quantity <= MAX_QUANTITY:
        return quantity
    return check_count(quantity, "quantity", MAX_QUANTITY)


def check_capacity(capacity: object) -> int:
    return check_whole(capacity, "capacity")


def check_units(capacity: object) -> int:
    """A pool's capacity, which unlike that of a fit may be 0."""
    return check_whole(capacity, "capacity", least=0)


def check_probability(thing: object, what: str) -> float:
    number = as_number(thing)
    if not 0.0 <= number <= 1.0:
        raise InputError(f"{what} must be a number from 0 to 1; got {shown(thing)}")
    return number
