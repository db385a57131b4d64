"""The tie draw: a keyed hash, so a retry cannot draw again and an applicant cannot pick a winning id."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Callable

from firstk.errors import InputError

Seed = str | int | bytes
Draw = Callable[[str], float]


def check_seed(seed: Seed | None) -> str:
    """A seed as text; a random one for None. A number stands for its digits, bytes for their hex."""
    if seed is None:
        return secrets.token_hex(32)
    text = seed.hex() if isinstance(seed, bytes) else str(seed)
    if not text or not text.isprintable():
        raise InputError("seed must be a number or printable text, and not empty")
    return text


def seed_hash(seed: str) -> str:
    """What a pool publishes when it opens, which binds it to the seed without showing it."""
    return hashlib.sha256(seed.encode()).hexdigest()


def tie_draw(seed: str, pool: str) -> Draw:
    """The function from an id to its draw in [0, 1). docs/audit.md gives the recipe for outsiders."""
    # The key is a different hash of the seed than the published one, or anyone could compute draws.
    key = hashlib.blake2b(seed.encode(), digest_size=32).digest()
    prefix = hashlib.blake2b(pool.encode() + b"\0", key=key, digest_size=8)
    number = int.from_bytes

    def draw(id: str) -> float:
        digest = prefix.copy()
        digest.update(id.encode())
        return (number(digest.digest()) >> 11) * 2.0**-53

    return draw
