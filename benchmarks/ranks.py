"""Mean ranks, the Nemenyi test, and the critical-difference diagram (Demšar, 2006)."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import rankdata, studentized_range


def mean_ranks(scores: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """Rank the methods on each series, 1 for the highest score. Ties share their mean rank."""
    ranks = rankdata(-np.array(list(scores.values())), axis=0).mean(axis=1)
    return dict(zip(scores, ranks.tolist(), strict=True))


def critical_difference(n_methods: int, n_series: int, alpha: float = 0.05) -> float:
    """Mean ranks that differ by less than this do not differ significantly."""
    quantile = float(studentized_range.ppf(1 - alpha, n_methods, np.inf)) / math.sqrt(2)
    return quantile * math.sqrt(n_methods * (n_methods + 1) / (6 * n_series))


def groups(ranks: Sequence[float], difference: float) -> list[tuple[float, float]]:
    """The best and worst rank of each largest group of methods that the test cannot tell apart."""
    found: list[tuple[float, float]] = []
    for best in sorted(ranks):
        worst = max(rank for rank in ranks if rank - best < difference)
        if worst > best and not (found and worst == found[-1][1]):
            found.append((best, worst))
    return found


def draw(ranks: Mapping[str, float], n_series: int, path: Path) -> None:
    """Save the diagram, with the best method on the right as in the paper."""
    names = sorted(ranks, key=ranks.__getitem__)
    last = len(names)
    difference = critical_difference(last, n_series)
    bars = groups(list(ranks.values()), difference)
    figure = Figure(figsize=(8.5, 3.2), layout="constrained")
    axes = figure.subplots()
    first_label = 0.45 * len(bars) + 0.7
    for place, name in enumerate(names):
        right = place < last / 2
        depth = first_label + (place if right else last - 1 - place)
        edge = 0.8 if right else last + 0.2
        colour = "tab:blue" if name.startswith("segstream") else "0.25"
        axes.plot([ranks[name], ranks[name], edge], [0, depth, depth], color=colour, linewidth=1)
        label = f"  {name} ({ranks[name]:.2f})  "
        axes.text(edge, depth, label, color=colour, ha="left" if right else "right", va="center")
    for level, ends in enumerate(bars, start=1):
        axes.plot(ends, [0.45 * level] * 2, color="black", linewidth=3.5, solid_capstyle="round")
    axes.set(xlim=(last + 0.2, 0.8), ylim=(first_label + last / 2, 0), yticks=[])
    axes.set_xticks(range(1, last + 1))
    axes.xaxis.tick_top()
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.set_title(f"Mean rank by Covering on {n_series} series", fontsize=11)
    axes.set_xlabel(f"A bar joins methods within the critical difference of {difference:.2f}")
    figure.savefig(path, dpi=110)
