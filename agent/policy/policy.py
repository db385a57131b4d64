"""The policy and its file."""

from __future__ import annotations

import hashlib
import json
import os
import sys
from collections.abc import Mapping
from typing import Any

import attrs
import msgspec

from firstk.basics.checks import as_number, check_probability, check_units
from firstk.basics.documents import read_document, write_text
from firstk.basics.times import zone_named
from firstk.errors import InputError, shown
from firstk.policy.assurance import Assurance, assured_sentence, check_sentences, floor_percent, optional_share
from firstk.policy.drift import Passing
from firstk.policy.schedule import Schedule

FORMAT = "firstk-policy"
FORMAT_VERSION = 3
"""Version 2 adds the packed schedule and the time zone, and 3 the assured share and the chance of passing.
A policy is written in the lowest version that holds it."""

NO_LIMIT = sys.float_info.max
"""The threshold beyond every value. JSON has no infinity."""

_EDITED = "This file was changed after it was fitted, so its guarantee no longer applies."
_NO_HISTORY = "this policy has no record of a history. `firstk fit LOG --round COLUMN` gives one"
_PARTS = {"assurance": Assurance, "passing": Passing}
_NO_CLAIMS: dict[str, Any] = {
    **dict.fromkeys(("guarantee", "assured", *_PARTS)),
    "proof": "",
    "assumptions": (),
    "notes": (),
}


def _threshold(thing: object) -> float:
    if not 0.0 <= (number := as_number(thing)) <= NO_LIMIT:
        raise InputError(f"threshold must be a finite number, zero or more; got {shown(thing)}")
    return number


def _tie_probability(thing: object) -> float:
    return check_probability(thing, "tie_probability")


def _part(name: str, kind: type, fields: object) -> object:
    if not isinstance(fields, Mapping) or fields.keys() != attrs.fields_dict(kind).keys():
        raise InputError(f'"{name}" must be an object with {", ".join(attrs.fields_dict(kind))}')
    return kind(**fields)


@attrs.frozen
class Policy:
    """Accept, while units last, a value beyond `threshold`, and one equal to it with `tie_probability`.

    `guarantee` is the share of the prophet's expected value that is proved if the forecast is the truth, or None.
    It holds under `assumptions`, by the result named in `proof`. `assured` is the share that holds for the
    unknown truth behind a history, on the grounds in `assurance`, or None; `assured_text` says which, and why.
    `passing` lets a live pool tell when the forecast has gone stale.

    An adaptive policy has a `schedule` that moves the threshold; its `threshold` is the one that a round starts
    with. Its `timezone` is that of arrivals' times and origins that name none; without one they are UTC.
    """

    capacity: int = attrs.field(converter=check_units)
    threshold: float = attrs.field(converter=_threshold)
    tie_probability: float = attrs.field(default=1.0, converter=_tie_probability)
    rule: str = attrs.field(default="manual", kw_only=True)
    lower_is_better: bool = attrs.field(default=False, kw_only=True)
    guarantee: float | None = attrs.field(default=None, converter=optional_share, kw_only=True)
    proof: str = attrs.field(default="", kw_only=True)
    assumptions: tuple[str, ...] = attrs.field(default=(), converter=check_sentences, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), converter=check_sentences, kw_only=True)
    schedule: Schedule | None = attrs.field(default=None, kw_only=True, repr=False)
    timezone: str | None = attrs.field(default=None, kw_only=True)
    assured: float | None = attrs.field(default=None, converter=optional_share, kw_only=True)
    assurance: Assurance | None = attrs.field(default=None, kw_only=True, repr=False)
    passing: Passing | None = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.rule, str) and isinstance(self.proof, str)):
            raise InputError("rule and proof must be text")
        if not isinstance(self.lower_is_better, bool):
            raise InputError(f"lower_is_better must be true or false; got {shown(self.lower_is_better)}")
        if self.timezone is not None:
            zone_named(self.timezone)
        if self.schedule is not None and self.lower_is_better:
            raise InputError("a policy with a schedule cannot have lower_is_better")
        if self.assured is not None and self.assurance is None:
            raise InputError("an assured share comes from `fit` on a history, with its assurance")

    @classmethod
    def first_come(cls, capacity: int, lower_is_better: bool = False) -> Policy:
        """First come, first served: everyone passes."""
        threshold = NO_LIMIT if lower_is_better else 0.0
        return cls(capacity, threshold, 1.0, rule="first_come", lower_is_better=lower_is_better)

    def decides_like(self, other: Policy) -> bool:
        """Whether the two give every arrival the same answer, whatever their notes say."""
        deciding = ("capacity", "threshold", "tie_probability", "lower_is_better", "schedule", "timezone")
        return all(getattr(self, name) == getattr(other, name) for name in deciding)

    @property
    def assured_text(self) -> str:
        """The assured share in a sentence, with any doubt that the history casts on it, or why there is none."""
        if self.assurance is None:
            why = "the threshold moves, and nothing is proved for that" if self.schedule else _NO_HISTORY
            return f"No share is assured from past rounds: {why}."
        if self.assured is None:
            return " ".join(self.assurance.notes)
        worth = "the best possible worth" if self.lower_is_better else "the prophet's value"
        sentence = assured_sentence(self.assured, self.assurance.rounds, self.assurance.confidence, worth)
        exact = "" if self.guarantee is None else f"; {floor_percent(self.guarantee, 1)} if the forecast were exact"
        return " ".join([f"{sentence}{exact}.", *self.assurance.notes])

    def without_claims(self) -> Policy:
        """It decides as this one does, and says nothing of what that is worth."""
        return attrs.evolve(self, **_NO_CLAIMS)

    def to_dict(self) -> dict[str, Any]:
        document = self._document(
            self._version(),
            lower_is_better=self.lower_is_better,
            guarantee=self.guarantee,
            proof=self.proof,
            assumptions=list(self.assumptions),
            notes=list(self.notes),
        )
        if self._version() > 2:
            document["assured"] = self.assured
            document.update({name: msgspec.to_builtins(getattr(self, name)) for name in _PARTS})
        return {**document, "checksum": self._checksum()}

    def to_brief(self) -> dict[str, Any]:
        """As `to_dict`, without the guarantee and the words about it: what a repricing stores."""
        version = self._version(claims=False)
        return self._document(version, lower_is_better=True) if self.lower_is_better else self._document(version)

    def _document(self, version: int, **more: Any) -> dict[str, Any]:
        document = {
            "format": FORMAT,
            "format_version": version,
            "capacity": self.capacity,
            "threshold": self.threshold,
            "tie_probability": self.tie_probability,
            "rule": self.rule,
            **more,
        }
        if self.schedule is not None:
            document["schedule"] = self.schedule.to_dict()
        if self.timezone is not None:
            document["timezone"] = self.timezone
        return document

    def _version(self, claims: bool = True) -> int:
        if claims and (self.assurance or self.passing):
            return 3
        return 2 if self.timezone is not None or (self.schedule is not None and self.schedule.table.tick) else 1

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Policy:
        fields = dict(document)
        if fields.pop("format", None) != FORMAT:
            raise InputError(f'not a policy: "format" is not "{FORMAT}". Make one with `firstk fit`.')
        version = fields.pop("format_version", None)
        if as_number(version) > FORMAT_VERSION:
            raise InputError(
                f"the policy has format version {version}, and this firstk reads up to {FORMAT_VERSION}. "
                "Upgrade firstk."
            )
        checksum = fields.pop("checksum", None)
        try:
            if as_number(version) not in range(1, FORMAT_VERSION + 1):
                raise InputError(f'"format_version" is {shown(version)}')
            if missing := {"capacity", "threshold", "tie_probability"} - fields.keys():
                raise InputError(f'it has no "{min(missing)}"')
            if unknown := fields.keys() - attrs.fields_dict(cls).keys():
                raise InputError(f"it has the unknown field {shown(min(unknown))}")
            if fields.get("schedule") is not None:
                fields["schedule"] = Schedule.from_dict(fields["schedule"])
            for name, kind in _PARTS.items():
                if fields.get(name) is not None:
                    fields[name] = _part(name, kind, fields[name])
            policy = cls(**fields)
            if as_number(version) != policy._version():
                raise InputError(f"what it holds goes with format version {policy._version()}, not {version}")
        except InputError as error:
            raise InputError(f"the policy is damaged: {error}") from None
        if (policy.guarantee is not None or policy._version() > 2) and checksum != policy._checksum():
            return attrs.evolve(policy.without_claims(), notes=(_EDITED,))
        return policy

    def save(self, path: str | os.PathLike[str]) -> None:
        # One field a line: readable, and a schedule's numbers do not take a line each.
        lines = (
            f"  {json.dumps(name)}: {json.dumps(value, separators=(',', ':'))}"
            for name, value in self.to_dict().items()
        )
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Policy:
        document = read_document(path, "policy file")
        try:
            return cls.from_dict(document)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _checksum(self) -> str:
        """Ties the guarantee to the numbers that it was proved for."""
        proved: list[Any] = [self.capacity, self.threshold, self.tie_probability, self.lower_is_better, self.guarantee]
        if self._version() > 2:
            grounds = self.assurance and (self.assurance.rounds, self.assurance.confidence)
            proved += [self.assured, grounds, self.passing and attrs.astuple(self.passing)]
        return "sha256:" + hashlib.sha256(json.dumps(proved).encode()).hexdigest()[:16]
