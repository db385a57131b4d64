"""The rules of a backtest, each played over the same arrivals."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Bools
from firstk.calendar.houses import typed
from firstk.errors import InputError
from firstk.fitting.auto import MOST_ROUNDS, choose
from firstk.fitting.playing.outcomes import Play
from firstk.fitting.playing.trials import Chronology, Scores, joined, rolling_plays
from firstk.fitting.rules import FITTERS
from firstk.policy import Policy
from firstk.replay.backtesting.calendar_run import CalendarRun, Progress, Setup, bookable
from firstk.replay.reading import Log
from firstk.replay.scoring.hindsight import Alternatives, hindsight
from firstk.replay.scoring.results import BookingReplay, Replay
from firstk.replay.scoring.rooming import Rooming


@attrs.frozen(eq=False)
class Comparison:
    played: Bools
    """For each arrival of the log."""
    replays: dict[str, Replay]
    predicted_walks: dict[str, float] = attrs.Factory(dict)


def by_windows(
    log: Log,
    past: Chronology,
    scored: Bools,
    window: int,
    rules: list[str],
    setup: Setup,
    lower_is_better: bool,
    progress: Progress | None,
) -> Comparison:
    """Each scored round has policies of its own, fitted as it begins."""
    rounds, fitters = np.flatnonzero(scored).tolist(), {rule: FITTERS[rule] for rule in rules}
    plays: dict[str, list[Play]] = {rule: [] for rule in rules}
    latest: dict[str, Policy] = {}
    for done, outcomes in enumerate(
        rolling_plays(past, rounds, setup.rooms, window, fitters, log.draws(setup.seed), lower_is_better), 1
    ):
        for rule, (policy, play) in outcomes.items():
            latest[rule] = policy
            plays[rule].append(play)
        if progress is not None:
            progress(done, len(rounds))
    played = scored[log.history.round_of]
    part, capacities = log.take(played), np.full(len(rounds), setup.rooms)
    first_come = joined(plays["first_come"]).accepted
    replays = {rule: Replay(part, latest[rule], joined(plays[rule]), first_come, capacities) for rule in rules}
    return Comparison(played, replays)


def by_calendars(log: Log, scored: Bools, rules: list[str], setup: Setup, progress: Progress | None) -> Comparison:
    """The scored rounds start empty, and all others are the calendars' history."""
    in_scored = scored[log.history.round_of]
    if not (played := in_scored & bookable(log)).any():
        raise InputError(f"{log.source}: every scored arrival comes after its first night. Check --round and --time.")
    outcomes, part = CalendarRun(log, played, ~in_scored, setup).play(rules, progress), log.take(played)
    first_come, bookings = outcomes["first_come"].play.accepted, part.bookings
    capacities = np.full(len(part.labels if bookings is None else bookings.pools), setup.rooms)
    if bookings is None:
        replays = {rule: Replay(part, own.policy, own.play, first_come, capacities) for rule, own in outcomes.items()}
        return Comparison(played, replays)
    house, asked = setup.house, np.empty(part.arrivals, np.int64)
    asked[part.arrival_order] = typed(part.stays(), house.types).type
    rooms = np.repeat(house.rooms, len(bookings.pools))
    prophet = hindsight(Alternatives.in_house(bookings, house, asked), part.history.values, bookings.kept, rooms)
    compared = Comparison(played, {})
    for rule, each in outcomes.items():
        compared.replays[rule] = BookingReplay(
            part, each.policy, each.play, first_come, capacities, bookings, prophet,
            walk_cost=(setup.walk_cost or 0.0) if setup.overbooks(rule) else None,
            rooming=Rooming(house, asked, each.given) if any(house.types) else None,
        )  # fmt: skip
        if setup.overbooks(rule):
            compared.predicted_walks[rule] = each.predicted_walks
    return compared


def as_auto(log: Log, past: Chronology, compared: Comparison, capacity: int, lower_is_better: bool) -> Replay:
    """Each round as the rule played it that the scored rounds, as far as they were over when it began, spoke for."""
    accepted = {rule: np.zeros(log.arrivals, bool) for rule in compared.replays}
    for rule, each in compared.replays.items():
        accepted[rule][compared.played] = each.play.accepted
    scored, plays = log.history.totals(compared.played) > 0, []
    starts = compared.replays["first_come"].log.history.starts
    for place, round in enumerate(np.flatnonzero(scored).tolist()):
        known, rows = past.before(round, MOST_ROUNDS, among=scored)
        scores = Scores.of(known, capacity, {rule: each[rows] for rule, each in accepted.items()}, lower_is_better)
        chosen, own = compared.replays[choose(scores).rule], slice(starts[place], starts[place + 1])
        plays.append(Play(chosen.play.reasons[own], chosen.play.thresholds[own]))
    return Replay(chosen.log, chosen.policy, joined(plays), chosen.first_come_accepted, chosen.capacities)
