"""Every rule, out of sample: each arrival meets prices that were fitted on what was known before it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Unpack

import attrs
import polars as pl

from firstk.basics.checks import check_capacity, check_whole
from firstk.calendar import DEFAULT_REFIT_DAYS, houses
from firstk.calendar.pricing import NIGHT_RULES
from firstk.core.tie_break import Seed
from firstk.errors import InputError, shown
from firstk.fitting.auto import MOVING_RULES, Choice, choose
from firstk.fitting.playing.trials import Chronology, Scores
from firstk.fitting.rules import FITTERS, check_rule, rules_for
from firstk.replay.backtesting import caveats, comparing, verdict
from firstk.replay.backtesting.calendar_run import DEFAULT_CALENDAR, Progress, Setup
from firstk.replay.backtesting.splitting import Method, split, suits_a_calendar
from firstk.replay.backtesting.verdict import Estimate
from firstk.replay.reading import Log, LogOptions, read_log
from firstk.replay.scoring.diagnostics import Finding, diagnose
from firstk.replay.scoring.gains import Gain, share_intervals
from firstk.replay.scoring.results import BookingReplay, Replay
from firstk.replay.scoring.rooming import Upgrades
from firstk.replay.scoring.what_if import WhatIf

STAY_RULES = ("first_come", "last_year", "static", "adaptive")


@attrs.frozen
class RuleResult:
    """`low` and `high` bound the share with 95% confidence.

    A rule that overbooks has its walks, in unit-nights, and the share of the nights that had one.
    """

    value: float
    share: float
    low: float
    high: float
    walked: int | None = None
    predicted_walks: float | None = None
    walk_share: float | None = None
    upgrades: Upgrades | None = None


@attrs.frozen(eq=False)
class Backtest:
    """`replays` has each rule's play of the scored rounds, with the policy that it fitted last."""

    log: Log
    capacity: int
    window: int | None
    rounds: int
    prophet: float
    rules: Mapping[str, RuleResult]
    recommended: str
    reason: str
    warnings: tuple[str, ...]
    diagnostics: Sequence[Finding]
    replays: Mapping[str, Replay] = attrs.field(repr=False)
    method: Method = "window"
    calendar: Setup | None = None
    estimate: Estimate | None = None
    """Where the scored rounds hold only what was sold. It then settles what is recommended."""
    what_if: WhatIf | None = None

    @property
    def gain(self) -> Gain:
        """Of the recommended rule over first come, as measured. On a log of sales, `estimate.gain` is the answer."""
        return self.replays[self.recommended].gain

    @property
    def best_static(self) -> str | None:
        """The rule that did best among those that treat everyone alike."""
        static = [rule for rule in self.rules if rule not in (*MOVING_RULES, "auto")]
        return max(static, key=lambda rule: self.rules[rule].value, default=None)

    @property
    def equal_treatment_cost(self) -> float | None:
        """The share of the prophet's value that `adaptive` kept beyond the best static rule, if a fitted one ran."""
        fitted = set(self.rules) - {"first_come", "auto", "last_year"}
        if "adaptive" not in fitted or len(fitted) < 2 or self.best_static is None or self.estimate:
            return None
        return self.rules["adaptive"].share - self.rules[self.best_static].share

    def per_round(self) -> pl.DataFrame:
        first = next(iter(self.replays.values())).per_round().select("round", "arrivals", "prophet")
        return first.with_columns(pl.Series(rule, each.round_values) for rule, each in self.replays.items())

    def to_dict(self) -> dict[str, Any]:
        plain = ("rounds", "capacity", "window", "method", "prophet", "recommended", "reason", "equal_treatment_cost")
        played = self.replays[self.recommended]
        found, typed = self.estimate, self.calendar and any(self.calendar.house.types)
        return {
            "what_if": self.what_if and self.what_if.to_dict(),
            "verdict": found and " ".join([found.headline, found.reason, *found.sentences]),
            "estimate": found and attrs.asdict(found),
            **{name: getattr(self, name) for name in plain},
            "types": self.calendar.capacity if self.calendar and typed else None,
            "unscored": len(self.log.labels) - self.rounds,
            "first_round": played.log.labels[0],
            "refit_every": self.calendar and self.calendar.refit_every,
            "prophet_kind": played.prophet_kind,
            "gain": attrs.asdict(self.gain),
            "rules": {
                rule: {
                    **attrs.asdict(result, filter=lambda _, value: value is not None),
                    "gap": attrs.asdict(self.replays[rule].gap),
                    "gain": attrs.asdict(self.replays[rule].gain),
                }
                for rule, result in self.rules.items()
            },
            "figures": self.log.figures and self.log.figures.to_dict(),
            "skipped": self.log.skipped,
            "columns": dict(self.log.columns),
            "warnings": list(self.warnings),
            "diagnostics": [attrs.asdict(finding) for finding in self.diagnostics],
        }


def backtest(
    log: Any,
    capacity: houses.Capacity,
    window: int | None = None,
    *,
    rules: Sequence[str] | None = None,
    static_only: bool = False,
    lower_is_better: bool = False,
    seed: Seed | None = None,
    progress: Progress | None = None,
    first: date | str | None = None,
    last: date | str | None = None,
    look_ahead: bool = False,
    refit_every: float = DEFAULT_REFIT_DAYS,
    sold_only: bool = False,
    accepted_only: bool = False,
    overbook: int = 0,
    walk_cost: float | None = None,
    walk_risk: float | None = None,
    upgrades: houses.Upgrades = (),
    calendar: str = DEFAULT_CALENDAR,
    pool: str | None = None,
    **reading: Unpack[LogOptions],
) -> Backtest:
    """Score the rounds from `first` to `last`, or those after the first `window`, for `rules` and `first_come`.

    Stays, and dated rounds that overlap in time, are played by calendars of the name `calendar`. `progress` is told
    the steps done and the steps in all. `log`, `pool` and `reading` go to `read_log`. docs/replay.md explains the rest.
    """
    capacity = dict(capacity) if isinstance(capacity, Mapping) else check_capacity(capacity)
    setup = Setup(
        capacity, refit_every, sold_only, overbook, walk_cost, seed, calendar, upgrades, accepted_only, walk_risk
    )
    rooms, window = setup.rooms, None if window is None else check_whole(window, "window")
    read = read_log(log, pool=pool, **reading)
    past = Chronology(read.history, look_ahead)
    names, with_auto = _rules(read, rules, static_only, lower_is_better)
    method = _method(read, past, names, setup, look_ahead, lower_is_better)
    plan, estimate = split(read, past, method, window, first, last), None
    if plan.window is not None:
        compared = comparing.by_windows(read, past, plan.scored, plan.window, names, setup, lower_is_better, progress)
    else:
        compared = comparing.by_calendars(read, plan.scored, names, setup, progress)
        estimate = verdict.estimate(read, plan.scored, compared, setup, static_only, progress)

    replays = compared.replays
    prophet = replays["first_come"].round_prophets
    eligible = [rule for rule in names if not (static_only and rule in MOVING_RULES)]
    scores = Scores(prophet, {rule: replays[rule].round_values for rule in eligible})
    choice = choose(scores, "nights" if method == "calendar" else "rounds")
    choice = choice if estimate is None else Choice(estimate.recommended, estimate.reason)
    if with_auto:
        replays["auto"] = comparing.as_auto(read, past, compared, rooms, lower_is_better)
    results = {}
    intervals = share_intervals(prophet, [each.round_values for each in replays.values()])
    for (rule, each), (low, high) in zip(replays.items(), intervals, strict=True):
        results[rule] = RuleResult(each.value, each.share, low, high)
        if isinstance(each, BookingReplay):
            walks = each.walked, compared.predicted_walks.get(rule), each.walk_share
            results[rule] = RuleResult(each.value, each.share, low, high, *walks, each.upgrades)
    played, nightly = replays[choice.rule], method == "calendar" or (look_ahead and suits_a_calendar(read))
    return Backtest(
        read,
        rooms,
        plan.window,
        played.rounds,
        played.prophet,
        results,
        choice.rule,
        choice.reason,
        (*read.warnings, *caveats.of(read, past, plan, compared, setup, estimate is not None)),
        diagnose(read.history, rooms, lower_is_better) if played.within_theory else [],
        replays,
        method,
        setup if method == "calendar" else None,
        estimate,
        WhatIf.of(read.sold(), setup.house) if nightly else None,
    )


def _rules(log: Log, asked: Sequence[str] | None, static_only: bool, lower_is_better: bool) -> tuple[list[str], bool]:
    """Those to play, and whether `auto` chooses among them. The first static one is the default of stays."""
    if not log.has_stays:
        allowed, with_auto = rules_for(lower_is_better, static_only), asked is None or "auto" in asked
        others = [rule for rule in NIGHT_RULES if rule not in FITTERS and rule in (asked or ())]
        named = [check_rule(rule, allowed) for rule in asked or () if rule not in ("auto", *others)]
        return [*(rule for rule in allowed if with_auto or rule in (*named, "first_come")), *others], with_auto
    allowed = [rule for rule in dict.fromkeys((*STAY_RULES, *NIGHT_RULES)) if not (static_only and rule == "adaptive")]
    if unknown := [rule for rule in asked or () if rule not in allowed]:
        raise InputError(f"stays cannot be played by the rule {shown(unknown[0])}. Choose one of {', '.join(allowed)}.")
    return [rule for rule in allowed if rule in ("first_come", "last_year", *(asked or STAY_RULES))], False


def _method(
    log: Log, past: Chronology, rules: list[str], setup: Setup, look_ahead: bool, lower_is_better: bool
) -> Method:
    if log.recorded is not None and log.recorded.bookings is not None and not log.has_stays:
        raise InputError(f"{log.source}: its bookings are not all stays of one calendar. Pick a calendar with --pool.")
    if setup.overbook and not log.has_stays:
        raise InputError(f"{log.source}: overbooking needs bookings that cancel. Name their column with --cancelled.")
    needs = {"stays": log.has_stays, "--sold-only": setup.sold_only, "--accepted-only": setup.accepted_only}
    needs.update({"room types": any(setup.house.types), "--walk-risk": setup.walk_risk is not None})
    needs.update((f"the rule {rule}", rule not in FITTERS) for rule in rules)
    if reason := next((what for what, needed in needs.items() if needed), None):
        if look_ahead or lower_is_better:
            raise InputError(f"{'--look-ahead' if look_ahead else '--lower-is-better'} does not go with {reason}")
        return "calendar"
    if not past.overlap:
        return "window"
    return "look_ahead" if look_ahead else "calendar" if not lower_is_better and suits_a_calendar(log) else "window"
