"""What the report says. The template lays it out, and escapes all of it."""

from __future__ import annotations

import importlib.resources
import os
from typing import Any, NamedTuple

import jinja2
import numpy as np

from firstk.fitting import evaluate, fit, trade_off
from firstk.fitting.auto import DEFAULT_RULE, LARGEST_WINDOW
from firstk.forecast import Forecast
from firstk.forecast.history import History
from firstk.policy import Policy, floor_percent
from firstk.replay.backtesting.backtest import Backtest
from firstk.replay.backtesting.verdict import roughly
from firstk.replay.report import charts, turned_away
from firstk.replay.report.summary import Summary
from firstk.replay.scoring.diagnostics import FALSE_ALARM_RATE
from firstk.replay.scoring.results import BookingReplay, Replay
from firstk.replay.scoring.rooming import Upgrades, allowed
from firstk.theory import gamma


class _Row(NamedTuple):
    name: str
    value: float
    share: float
    range: tuple[float, float] | None = None


def render(result: Replay | Backtest) -> str:
    summary = Summary(result)
    backtest, shown, name, unit = summary.backtest, summary.shown, summary.name, summary.unit
    lines = {"prophet": shown.round_prophets, name: shown.round_values}
    if backtest is not None and name == "adaptive" and backtest.best_static not in (None, "first_come"):
        lines[str(backtest.best_static)] = backtest.replays[str(backtest.best_static)].round_values
    lines.setdefault("first_come", shown.round_first_come)
    capacity, scores = int(shown.capacities[-1]), shown.policy.lower_is_better
    baselines = [rule for rule in (DEFAULT_RULE, "last_year") if backtest and rule in backtest.rules]
    context = {
        "source": os.path.basename(result.log.source) or result.log.source,
        "summary": summary,
        "backtest": backtest,
        "shown": shown,
        "name": name,
        "unit": unit,
        "capacity": capacity,
        "won_and_lost": len(shown.labels) > 1
        and charts.won_and_lost(shown.labels, shown.round_values - shown.round_first_come, unit),
        "kinds": turned_away.kinds(shown, unit),
        "gaps": {name: shown} | {rule: backtest.replays[rule] for rule in baselines if backtest},
        "rules": _rules(result, name),
        "over_time": charts.over_time(shown.labels, lines, "best k accepted" if scores else "value", unit),
        "upgrades": _upgrades(shown),
        "figures": result.log.figures,
        "assured": _assured(summary),
        "warnings": backtest.warnings if backtest else shown.log.warnings,
        **(_of_bookings(shown, name, unit) if isinstance(shown, BookingReplay) else _of_single_units(shown)),
        **(_of_theory(result, shown, capacity) if shown.within_theory and capacity else {}),
    }
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["percent"] = lambda share: f"{share:.1%}"
    environment.filters["floor_percent"] = floor_percent
    environment.filters["roughly"] = roughly
    environment.filters["count"] = lambda number: f"{number:,.0f}"
    environment.filters["amount"] = lambda value, sign="": f"{value:{sign},{'.0f' if shown.prophet >= 1000 else '.4g'}}"
    template = importlib.resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(context)


def _rules(result: Replay | Backtest, name: str) -> list[_Row]:
    if isinstance(result, Backtest):
        rows = [_Row(rule, each.value, each.share, (each.low, each.high)) for rule, each in result.rules.items()]
    else:
        rows = [_Row(name, result.value, result.share)]
        if (mixed := result.shuffled) is not None:
            span = mixed.low, mixed.high
            rows.append(_Row("the same in random orders", mixed.share * result.prophet, mixed.share, span))
        rows.append(_Row("first_come", result.first_come, result.share_of(result.first_come)))
    return sorted(rows, key=lambda row: -row.share)


def _assured(summary: Summary) -> Policy | None:
    """The policy whose assured share the report gives. Of a backtest, it is the default rule's last."""
    backtest, shown = summary.backtest, summary.shown
    if backtest is not None:
        shown = backtest.replays.get(DEFAULT_RULE, shown)
    holds = shown.within_theory and (shown.capacities == shown.policy.capacity).all()
    return shown.policy if holds and shown.policy.assurance is not None else None


def _of_bookings(shown: BookingReplay, name: str, unit: str) -> dict[str, Any]:
    lines = {"capacity": shown.capacities.astype(np.float64), name: shown.filled(shown.play.accepted)}
    lines.setdefault("first_come", shown.filled(shown.first_come_accepted))
    return {
        "occupancy": charts.over_time(shown.labels, lines, "units filled", unit),
        "filled": {
            rule: np.minimum(units, shown.capacities).sum() / max(1, shown.capacities.sum())
            for rule, units in lines.items()
        },
    }


def _upgrades(shown: Replay) -> dict[tuple[str, str], Upgrades]:
    """By the type asked for and the type given."""
    if not isinstance(shown, BookingReplay) or (rooming := shown.rooming) is None:
        return {}
    names, pairs = rooming.house.types, np.argwhere(allowed(rooming.house)).tolist()
    found = {(names[a], names[g]): shown.upgrades_among((rooming.asked == a) & (rooming.given == g)) for a, g in pairs}
    return {pair: each for pair, each in found.items() if each.stays}


def _of_single_units(shown: Replay) -> dict[str, Any]:
    """The typical round is, among the busier half, the one whose share is nearest the overall one."""
    counts = shown.log.history.counts
    distance = np.abs(shown.round_values / np.maximum(shown.round_prophets, 1e-300) - shown.share)
    example = int(np.where(counts >= np.median(counts), distance, np.inf).argmin())
    return {"example": example, "one_round": charts.one_round(shown, example)}


def _of_theory(result: Replay | Backtest, shown: Replay, capacity: int) -> dict[str, Any]:
    history, policy, own = result.log.history, shown.policy, shown.policy.schedule is None
    if isinstance(result, Backtest):  # the window before the last scored round
        last = max(1, result.log.labels.index(shown.labels[-1]))
        history = history.window(max(0, last - (result.window or LARGEST_WINDOW)), last)
        own = own and result.method != "calendar"
    forecast = Forecast.from_history(History(history.values, history.starts))
    marked = policy if own else fit(forecast, capacity, DEFAULT_RULE)
    points = trade_off(forecast, capacity, 60, lower_is_better=policy.lower_is_better)
    return {
        "marked": marked,
        "trade_off": charts.trade_off(points, marked, evaluate(marked, forecast)),
        "gamma": gamma(capacity),
        "diagnostics": sorted(result.diagnostics, key=lambda finding: not finding.flagged),
        "false_alarm_rate": FALSE_ALARM_RATE,
    }
