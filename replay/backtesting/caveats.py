"""What a reader of a backtest must know before trusting its figures."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from firstk.basics.times import YEAR_DAYS, day_of
from firstk.calendar.demand.unconstraining import cut_off_warning, unconstrain
from firstk.fitting.playing.trials import Chronology
from firstk.replay.backtesting.calendar_run import CalendarRun, Setup
from firstk.replay.backtesting.comparing import Comparison
from firstk.replay.backtesting.splitting import Split
from firstk.replay.reading import Log
from firstk.replay.scoring.diagnostics import ENOUGH_ROUNDS
from firstk.replay.scoring.rooming import has_upgrades


def of(log: Log, past: Chronology, plan: Split, compared: Comparison, setup: Setup, only_sales: bool) -> Iterator[str]:
    played = compared.replays["first_come"]
    if plan.method == "look_ahead":
        yield (
            "These figures look ahead. Rounds overlap in time, so a window holds arrivals from after the scored round "
            "began. Every fitted rule has this advantage, which it would lack in live use. Leave out --look-ahead."
        )
    elif plan.method == "calendar":
        yield from _of_calendars(log, plan, compared, setup)
    elif past.overlap:
        yield "Rounds overlap in time, so each is fitted on the latest rounds that were over when it began."
    if only_sales:
        yield (
            "The scored nights hold only what was sold. No rule can sell here to those who were turned away, so its "
            "measured gain over first come is understated. Go by the verdict."
        )
    if played.prophet_kind != "exact":
        why = "upgrades" if has_upgrades(setup.house) else "parties"
        yield f"With {why}, the prophet's value is the LP bound, which may split a booking. Shares are understated."
    if played.rounds < ENOUGH_ROUNDS:
        yield f"Only {played.rounds} rounds are scored, so the intervals are too narrow and the ranking is unsure."
    if plan.method != "calendar" and log.recorded is not None and log.recorded.returned_after.any():
        yield "Units came back in this ledger. The backtest plays every arrival as if it had stayed."


def _of_calendars(log: Log, plan: Split, compared: Comparison, setup: Setup) -> Iterator[str]:
    stays, nights, scored = log.stays(), log.nights[plan.scored], plan.scored[log.history.round_of]
    history, end = stays.take(~scored[log.arrival_order]), stays.time.max()
    if refused := int((scored & ~compared.played).sum()):
        yield (
            "A calendar refuses a request that comes after its first night, or over three years before its last. "
            f"Left out for that, of the prophet's value too: {refused:,}."
        )
    if len(stays.type_names) > 1 and not any(setup.house.types):
        yield (
            f"The log has {len(stays.type_names):,} room types, and one capacity lets any guest have any room, which "
            "overstates the gain. Give each type its rooms, as in --capacity standard=46,suite=22."
        )
    if setup.sold_only:
        yield (
            unconstrain(history, setup.capacity, end + 1, choices=setup.house.choices).note
            or "No demand was added: there is no history."
        )
    elif piled := cut_off_warning(history, setup.capacity, choices=setup.house.choices):
        yield piled
    if (days := max(0, nights[0] - log.nights[0])) < YEAR_DAYS:
        yield (
            f"The history begins {days} days before the first scored night, so the rules meet some seasons for the "
            "first time. With a year of history they usually earn more."
        )
    if (ahead := int((nights > end + 7).sum())) > ENOUGH_ROUNDS:
        yield (
            f"{ahead:,} scored nights were still on sale when the log ended. Their late requests and cancellations are "
            f"missing, which counts against a rule that waits for them. To leave them out: --to {day_of(end - 1)}."
        )
    if setup.overbook and np.isinf(stays.cancelled).all():
        yield "No booking of this log was cancelled, so no night is overbooked."
    elif setup.overbook and (lost := _lost_by_overbooking(log, compared, setup)) >= 0.01:
        yield (
            f"First come is overbooked too here, and would have earned {lost:,.2f} more within capacity. Against that "
            "first come, every gain is so much smaller."
        )


def _lost_by_overbooking(log: Log, compared: Comparison, setup: Setup) -> float:
    within, first_come = attrs.evolve(setup, overbook=0, walk_risk=None), compared.replays["first_come"]
    sold = CalendarRun(log, compared.played, ~compared.played, within).play(["first_come"])["first_come"].play.accepted
    return float(first_come.log.history.values[sold & first_come.stayed].sum() - first_come.value)
