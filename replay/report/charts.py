"""The report's charts, as inline SVG. Each is drawn twice, so that its text is legible on a phone too."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from firstk.basics.arrays import Floats, Ints
from firstk.fitting import Evaluation, TradeOff
from firstk.fitting.playing.outcomes import SOLD_OUT
from firstk.policy import Policy
from firstk.replay.scoring.results import Replay

INK, BLUE, ORANGE, GREEN, GREY = "#1c2430", "#0b62a8", "#d1600a", "#1a8a68", "#8a929c"

_MOST_POINTS = 1500
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a label may hold dollar signs
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebee",
}


def _svgs(name: str, draw: Callable[[Axes, bool], None]) -> Markup:
    parts = []
    for size, width in (("wide", 8.6), ("narrow", 3.7)):
        with matplotlib.rc_context({**_STYLE, "svg.hashsalt": name + size}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
            figure = Figure(figsize=(width, 3.3), layout="constrained")
            draw(figure.add_subplot(), size == "narrow")
            figure.legend(
                loc="outside upper left",
                ncols=2 if size == "narrow" else 5,
                frameon=False,
                columnspacing=1.0,
                handlelength=1.2,
                handletextpad=0.5,
            )
            text = io.StringIO()
            figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        svg = text.getvalue()
        # Inside HTML the namespaces are implied, and the ids of groups would clash between charts.
        box = re.search(r'viewBox="[^"]*"', svg)
        body = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index(">", svg.index("<svg")) + 1 :])
        parts.append(f'<svg class="{size}" role="img" aria-label="{name}" {box[0] if box else ""}>{body}')
    return Markup("".join(parts))


def _short(number: float, _: object = None) -> str:
    for size, suffix in ((1e12, "T"), (1e9, "bn"), (1e6, "M"), (1e4, "k")):
        if abs(number) >= size:
            return f"{number / (1e3 if suffix == 'k' else size):.6g}{suffix}"
    return f"{number:,.6g}"


def _runs(labels: Sequence[str], most: int) -> Ints:
    """Many rounds are drawn in runs, so that they can be told apart. Weeks hide the weekdays' zigzag."""
    run = -(-len(labels) // most)
    return np.arange(0, len(labels), run if run <= 2 else -(-run // 7) * 7)


def _means(values: Floats, starts: Ints) -> Floats:
    return np.asarray(np.add.reduceat(values, starts) / np.diff(starts, append=len(values)))


def _by_round(axes: Axes, labels: Sequence[str], starts: Ints, unit: str, narrow: bool) -> None:
    def label(place: float, _: object) -> str:
        text = labels[int(place)] if 0 <= place < len(labels) else ""
        text = text[-10:] if text[-11:-10] == "/" else text  # a calendar's night
        return "".join(c if c.isprintable() else " " for c in (text if len(text) <= 12 else text[:11] + "…"))

    axes.set_xlabel(unit if len(starts) == len(labels) else f"{unit} (means of {starts[1]})")
    axes.xaxis.set_major_locator(MaxNLocator(3 if narrow else 7, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(label))
    axes.yaxis.set_major_formatter(FuncFormatter(_short))


def won_and_lost(labels: Sequence[str], gains: Floats, unit: str) -> Markup:
    def draw(axes: Axes, narrow: bool) -> None:
        starts = _runs(labels, 120 if narrow else 400)
        edges = np.append(starts, len(labels)) - 0.5
        for name, part, colour in (("won", np.maximum(gains, 0), BLUE), ("lost", np.minimum(gains, 0), ORANGE)):
            axes.stairs(_means(part, starts), edges, fill=True, color=colour, label=name)
        axes.axhline(0, color=INK, lw=0.8)
        axes.set_ylabel("beyond first come")
        _by_round(axes, labels, starts, unit, narrow)

    return _svgs(f"What each {unit} won or lost against first come", draw)


def over_time(labels: Sequence[str], lines: Mapping[str, Floats], what: str, unit: str) -> Markup:
    """The first of `lines` is the limit of the others."""
    starts = _runs(labels, 120)

    def draw(axes: Axes, narrow: bool) -> None:
        for place, (name, values) in enumerate(lines.items()):
            colour = GREY if name == "first_come" else (INK, BLUE, ORANGE)[min(place, 2)]
            if len(labels) <= 2:
                axes.bar(starts + (place - (len(lines) - 1) / 2) * 0.2, values, 0.18, color=colour, label=name)
            else:
                axes.plot(starts, _means(values, starts), color=colour, lw=1.5, label=name)
        axes.set_ylim(0, 1.03 * axes.get_ylim()[1])
        axes.set_ylabel(what)
        _by_round(axes, labels, starts, unit, narrow)

    return _svgs(f"The {what} by {unit}", draw)


def trade_off(points: Sequence[TradeOff], marked: Policy, outcome: Evaluation) -> Markup:
    """Against expected demand, since many cuts can share one threshold; the ticks name the thresholds."""
    demands = np.array([point.demand for point in points])
    curves = [("units sold", [p.utilization for p in points], outcome.utilization, GREEN)]
    curves.append(("chance of selling out", [p.stockout for p in points], outcome.stockout, ORANGE))
    if outcome.prophet and outcome.share is not None:
        curves.insert(
            0,
            ("share of the prophet", [(p.value or 0) / outcome.prophet for p in points], outcome.share, BLUE),
        )

    def draw(axes: Axes, narrow: bool) -> None:
        chosen = max(outcome.demand, demands.min() / 2)
        for name, shares, at_chosen, colour in curves:
            axes.plot(demands, shares, color=colour, lw=1.8, label=name)
            axes.plot([chosen], [at_chosen], "o", color=colour, mec="white", ms=8, zorder=3)
        axes.axvline(chosen, color=INK, lw=1, ls="--", label="chosen point")
        axes.set_xscale("log")
        axes.invert_xaxis()
        axes.minorticks_off()
        ticks = [points[place] for place in np.linspace(0, len(points) - 1, 4 if narrow else 9).astype(int)]
        axes.set_xticks(
            [point.demand for point in ticks],
            [f"{_threshold(point.threshold)}\n({point.demand:,.{0 if point.demand >= 10 else 1}f})" for point in ticks],
        )
        axes.set_xlabel("threshold (applicants who pass)")
        axes.set_ylim(0, 1.04)
        axes.yaxis.set_major_formatter(PercentFormatter(1))

    return _svgs("Value, units sold and the chance of selling out, by threshold", draw)


def _threshold(threshold: float) -> str:
    return "any" if threshold > 1e300 else _short(float(f"{threshold:.4g}"))


def one_round(replay: Replay, round: int) -> Markup:
    history = replay.log.history
    rows = slice(history.starts[round], history.starts[round + 1])
    values, reasons, accepted = history.values[rows], replay.play.reasons[rows], replay.play.accepted[rows]
    places, late = np.arange(1, len(values) + 1), reasons == SOLD_OUT
    thresholds = np.where(late | (replay.play.thresholds[rows] > 1e300), np.nan, replay.play.thresholds[rows])
    kinds = (
        ("accepted", accepted, BLUE, "o"),
        ("rejected", ~accepted & ~late, GREY, "."),
        ("came after selling out", late, ORANGE, "x"),
    )
    positive = values[values > 0]

    def draw(axes: Axes, narrow: bool) -> None:
        for name, members, colour, marker in kinds:
            some = np.flatnonzero(members)[:: 1 + members.sum() // _MOST_POINTS]
            axes.plot(places[some], values[some], marker, color=colour, ms=5 if len(values) < 300 else 3, label=name)
        step = 1 + len(values) // _MOST_POINTS
        axes.plot(places[::step], thresholds[::step], color=INK, lw=1, drawstyle="steps-mid", label="threshold")
        if len(positive) and positive.max() > 50 * np.median(positive):
            axes.set_yscale("symlog", linthresh=float(np.quantile(positive, 0.05)))
        # An early threshold can stand far above every value, and must not squash them.
        axes.set_ylim(
            0,
            1.5 * values.max() if axes.get_yscale() == "symlog" else min(axes.get_ylim()[1], 1.5 * values.max()) or 1,
        )
        axes.set_xlabel("arrival, in order")
        axes.set_ylabel("score" if replay.policy.lower_is_better else "value")
        axes.xaxis.set_major_locator(MaxNLocator(5 if narrow else 10, integer=True))
        axes.yaxis.set_major_formatter(FuncFormatter(_short))

    return _svgs("One round's arrivals, coloured by decision", draw)
