"""Figures 1 to 3 of the paper, drawn from the product's own bounds."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from firstk.errors import InputError
from firstk.fitting.paper.results import binomial_acceptance
from firstk.theory.bounds import adversarial_guarantee, bound_from_utilization
from firstk.theory.formulas import demand_guarantee, gamma


def draw_figures(folder: str | os.PathLike[str]) -> list[Path]:
    paths = [Path(folder, f"figure{number}.png") for number in (1, 2, 3)]
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, draw in zip(paths, (_guarantees, _binomial_demand, _from_utilization), strict=True):
            figure = Figure(figsize=(9, 4.8), layout="constrained")
            draw(figure)
            for axes in figure.axes:
                axes.grid(alpha=0.25)
                axes.legend(framealpha=1, edgecolor="white")
            figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return paths


def _guarantees(figure: Figure) -> None:
    axes, ks = figure.add_subplot(), list(range(1, 31))
    axes.plot(ks, [gamma(k) for k in ks], "o-", ms=6, label="utilization: $\\gamma_k$ (Theorem 2)")
    axes.plot(ks, [demand_guarantee(k) for k in ks], ".--", label="demand: min($\\gamma_k$, k/(k+1)) (Theorem 3)")
    axes.plot(ks, [adversarial_guarantee(k) for k in ks], ".-", label="any order (Chawla, Devanur, Lykouris)")
    earlier = [1 - np.sqrt((1 + 1 / np.sqrt(k)) / (2 * (k + 1))) for k in ks]
    axes.plot(ks, earlier, ".-", label="demand, earlier bound (Cominetti et al.)")
    axes.set(
        xlabel="capacity k",
        ylabel="guaranteed share of the prophet's value",
        title="Figure 1: guarantees of static thresholds",
    )


def _binomial_demand(figure: Figure) -> None:
    figure.suptitle("Figure 2: E AR(Bin(n, k/n)), with min($\\gamma_k$, k/(k+1)) dashed")
    for place, ks in enumerate(((1, 2, 3, 4), (5, 6, 7, 8)), 1):
        axes = figure.add_subplot(1, 2, place)
        for k in ks:
            (line,) = axes.plot(range(k, 43), [binomial_acceptance(k, n) for n in range(k, 43)], ".-", label=f"k = {k}")
            axes.axhline(demand_guarantee(k), ls="--", lw=1, color=line.get_color())
        axes.set(xlabel="applicants n", ylabel="chance of a unit", xlim=(0, 58))


def _from_utilization(figure: Figure) -> None:
    axes = figure.add_subplot()
    for k in (1, 3, 10, 100):
        used = np.sort([*np.linspace(0, 0.99, 200), *(1 - np.geomspace(1e-2, 1e-6, 30)), gamma(k)])
        (line,) = axes.plot(
            used,
            [bound_from_utilization(k, u).guarantee for u in used],
            label=f"k = {k}",
            zorder=3 - k / 1000,
        )
        axes.plot([gamma(k)], [gamma(k)], "o", color=line.get_color(), zorder=4)
    axes.set(
        xlabel="expected utilization",
        ylabel="guaranteed share of the prophet's value",
        title="Figure 3: the guarantee from utilization alone, which peaks at $\\gamma_k$",
    )
