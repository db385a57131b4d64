"""A night's two charts, laid out in percent of their size, so that they stretch and their text does not."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs

from firstk.adapters.http.page.wording import rough
from firstk.calendar.views.sales import Curve, Move, NightPast

_MOST_DOTS = 600
_SPANS = (8, 16, 28, 60, 120, 180, 240, 360, 480, 720, 1120)

Point = tuple[float, float | None]


@attrs.frozen
class Chart:
    """It runs from `days` before the night to the night, and from 0 to `top`. Paths and dots go by their style."""

    days: int
    top: float
    paths: dict[str, str] = attrs.Factory(dict)
    dots: dict[str, list[tuple[float, float]]] = attrs.Factory(dict)

    @property
    def x_ticks(self) -> list[tuple[int, str]]:
        return [(25 * place, f"{self.days * (4 - place) // 4}") for place in range(5)]

    @property
    def y_ticks(self) -> list[tuple[int, str]]:
        return [(100 - 25 * place, rough(self.top * (place / 4))) for place in range(5)]

    def place(self, ahead: float, height: float) -> tuple[float, float]:
        across, up = 1 - ahead / self.days, height / self.top
        return round(100 * min(max(across, 0), 1), 2), round(100 - 100 * min(max(up, 0), 1), 2)

    def draw(self, style: str, points: Sequence[Point]) -> None:
        """Steps, with a gap after each point that has no height."""
        path, drawing = [], False
        for ahead, height in points:
            x, y = self.place(ahead, height or 0.0)
            if drawing:
                path.append(f"H{x}" if height is None else f"H{x}V{y}")
            elif height is not None:
                path.append(f"M{x} {y}")
            drawing = height is not None
        self.paths[style] = "".join(path)


def days_shown(past: NightPast, days_to_go: int) -> int:
    """Far enough back for today and for nearly all the bookings of either year."""
    curves = [curve for curve in (past.curve, past.earlier) if curve is not None and curve.changes]
    starts = [
        max((days for days in curve.changes if curve.at(days) > 0.03 * max(curve.at(0), 1)), default=0)
        for curve in curves
    ]
    return next((span for span in _SPANS if span > max(days_to_go, 0, *starts)), _SPANS[-1])


def booking_curves(past: NightPast, capacity: int, days_to_go: int, days: int) -> Chart:
    demand, lines = past.demand, {}
    today = max(0, min([days_to_go, *demand.changes]))
    if past.earlier is not None:
        lines["earlier"] = _steps(past.earlier, days, 0)
        if past.earlier.imported and demand != past.curve:
            lines["demand"] = _steps(demand, days, today)
    lines["own"] = _steps(past.curve, days, today)
    chart = Chart(days, _top(max(4, capacity, *(units for line in lines.values() for _, units in line))))
    for style, line in {"limit": [(days, capacity), (0, capacity)], **lines}.items():
        chart.draw(style, line)
    chart.dots["now"] = [chart.place(*lines["own"][-1])]
    return chart


def price_history(prices: Sequence[Point], moves: Sequence[Move], days: int) -> Chart:
    """The last of `prices` is the present one. An offer that is far above the others is drawn at the top."""
    requests = [move for move in moves if move.asked and move.ahead <= days][-_MOST_DOTS:]
    rates = sorted(move.rate for move in requests)
    usual = rates[: math.ceil(0.98 * len(rates))][-1:]
    chart = Chart(days, _top(max([*usual, *(price or 0.0 for _, price in prices)]) or 4))
    chart.draw("own", prices)
    for style, taken in (("refused", False), ("taken", True)):
        chart.dots[style] = [chart.place(move.ahead, move.rate) for move in requests if bool(move.units) == taken]
    chart.dots["now"] = [chart.place(ahead, price) for ahead, price in prices[-1:] if price is not None]
    return chart


def _steps(curve: Curve, first: int, last: int) -> list[tuple[int, int]]:
    days = {first, last, *(days for days in curve.changes if last < days < first)}
    return [(each, curve.at(each)) for each in sorted(days, reverse=True)]


def _top(highest: float) -> float:
    """Four round steps that reach it."""
    quarter = min(max(highest, 1e-9), 1e300) / 4
    size = 10.0 ** math.floor(math.log10(quarter))
    steps = (1, 2, 3, 4, 5, 6, 8, 10) if size == 1 else (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
    return 4 * size * next((step for step in steps if step * size >= quarter), 10)
