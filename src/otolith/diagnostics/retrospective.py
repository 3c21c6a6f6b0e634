"""The retrospective analysis: how the estimates of a year changed as later years' data were added."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from otolith.data import CATCH, Dataset, Stock
from otolith.diagnostics.finding import Finding
from otolith.diagnostics.refitting import (
    headline_quantities,
    overlay,
    refit_check,
    refit_summary,
    refits,
    relative_change,
    succeeded,
)
from otolith.diagnostics.verdict import Check, caution_if
from otolith.errors import NotApplicableError
from otolith.results import BiomassState, Fit
from otolith.results.msy_ratios import RATIOS
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Workers

SHORT_LIVED_BAND = (-0.22, 0.30)
"""The range of Mohn's rho that ICES accepts for a short-lived stock, after Hurtado-Ferro et al. (2015)."""
SHORT_LIVED_M = 0.5
"""With this M, under 5% of an unfished year class live for six more years."""
_RECENT_YEARS = 10


@dataclass(frozen=True)
class RetrospectiveTest:
    """How a retrospective is judged. The default is the rule of thumb for a long-lived stock.

    Attributes:
        ratios: the quantities to judge, in place of stock size and F. Each peel must then end inside the full fit's
            interval of them too.
        accepted: the range of Mohn's rho that passes, unless the stock is short-lived.
        fewest_years: that must be left in the shortest peel.
    """

    ratios: tuple[str, ...] = ()
    accepted: tuple[float, float] = (-0.15, 0.20)
    fewest_years: int = 3
    remedy: str = (
        "Estimates shift one way as years are added. Look for a change in catchability, M or unreported catch."
    )


@runtime_checkable
class PeelsItsOwnData(Protocol):
    def peeled(self, fit: Fit, years: int) -> Dataset:
        """The data as they stood this many years earlier, for a model whose data do not go by whole years."""


def peeled(fit: Fit, years: int) -> Dataset:
    if isinstance(fit.model, PeelsItsOwnData):
        return fit.model.peeled(fit, years)
    return fit.data.peel(years)


def is_short_lived(fit: Fit) -> bool:
    """Whether natural mortality is high at the ages that are fished. It is False for a model that has no M."""
    stock = fit.data
    if isinstance(fit.terminal, BiomassState):
        return fit.terminal.natural_mortality >= SHORT_LIVED_M
    if not isinstance(stock, Stock) or stock.fbar_ages is None:
        return False
    table = fit.natural_mortality or stock.table("natural_mortality")
    if table is None:
        return False
    first, last = stock.fbar_ages
    recent = table.on(stock.catch.years[-_RECENT_YEARS:], range(first, last + 1))
    known = recent[np.isfinite(recent)]
    return bool(known.size and known.mean() >= SHORT_LIVED_M - 1e-9)


def retrospective(
    fit: Fit, test: RetrospectiveTest, peels: int, workers: Workers, short_lived: bool | None = None
) -> Finding:
    """Mohn's rho is the mean over peels of (peel − full) / full in the peel's last year."""
    _require_enough(fit, test, peels)
    outcomes = refits(fit, [peeled(fit, count) for count in range(1, peels + 1)], workers, "retrospective")
    good = {position + 1: peel for position, peel in succeeded(outcomes).items()}

    drawn = list(dict.fromkeys([*test.ratios, *headline_quantities(fit)]))
    always_given = [] if test.ratios else ["ssb", "fbar", "recruitment"]
    rho = {name: _mohn_rho(fit, good.values(), name) for name in dict.fromkeys([*always_given, *drawn])}

    if short_lived is None:
        short_lived = is_short_lived(fit)
    lowest, highest = SHORT_LIVED_BAND if short_lived else test.accepted
    kind = " for a short-lived stock" if short_lived else ""
    caption = f"Mohn's rho: {_listed(rho, test)}. From {lowest:+.2f} to {highest:+.2f} is usually accepted{kind}."
    fits = {"All data": fit} | {f"Peel {count}": peel for count, peel in good.items()}
    summaries = [{"peel": count, **refit_summary(outcome)} for count, outcome in enumerate(outcomes, 1)]
    return Finding(
        {"mohn_rho": rho, "accepted_rho": [lowest, highest], "peels": summaries},
        (_check(fit, test, good, rho, (lowest, highest)), *refit_check("retrospective", outcomes)),
        {"retrospective": overlay(fits, drawn, "Retrospective analysis", caption)},
    )


def _require_enough(fit: Fit, test: RetrospectiveTest, peels: int) -> None:
    if not set(test.ratios) <= set(fit.trajectories):
        raise NotApplicableError("B/Bmsy and F/Fmsy are undefined.")
    years = len(fit.data.series().get(CATCH, fit.data).years)
    most_peels = years - test.fewest_years
    if peels > most_peels:
        fewer = f" Set diagnostics.peels={most_peels} or less." if most_peels > 0 else ""
        raise NotApplicableError(f"{years} years are too few for {peels} peels.{fewer}")


def _mohn_rho(full: Fit, peels: Iterable[Fit], name: str) -> float:
    changes = np.array([relative_change(peel, full, name) for peel in peels])
    known = changes[np.isfinite(changes)]
    if not known.size:
        return np.nan
    return float(known.mean())


def _listed(rho: Mapping[str, float], test: RetrospectiveTest) -> str:
    """The values of rho that matter, for a sentence."""
    parts = []
    for name in test.ratios or rho:
        if np.isfinite(rho[name]):
            title = QUANTITIES[name]
            label = RATIOS.get(name) or title[0].lower() + title[1:]
            parts.append(f"{rho[name]:+z.2f} for {label}")
    return ", ".join(parts)


def _check(
    fit: Fit, test: RetrospectiveTest, peels: Mapping[int, Fit], rho: Mapping[str, float], accepted: tuple[float, float]
) -> Check:
    size_name, f_name = test.ratios or (fit.size_quantity or "", "fbar")
    size_rho = rho.get(size_name, np.nan)
    f_rho = rho[f_name]
    if not np.isfinite(size_rho):
        return Check(False, "Retrospective: no peel has an estimate of stock size to compare.", name="retrospective")

    lowest, highest = accepted
    size_shifts = size_rho < lowest or size_rho > highest
    f_shifts = f_rho < lowest or f_rho > highest
    astray = [count for count, peel in peels.items() if not all(_ends_within(peel, fit, r) for r in test.ratios)]
    text = f"Retrospective: Mohn's rho is {_listed(rho, test)}."
    if astray:
        text += f" Peel {', '.join(map(str, astray))} ends outside the full fit's intervals, or is undefined."
    if not (size_shifts or f_shifts or astray):
        return Check(True, text, name="retrospective")

    # The advised catch is a share of the stock, so a shift in F alone hardly moves it. ICES's list counts both ratios.
    matters = size_shifts or bool(test.ratios)
    return Check(
        False,
        text,
        test.remedy,
        name="retrospective",
        level=caution_if(matters),
        size_bias=size_rho,
        f_bias=f_rho if np.isfinite(f_rho) else None,
    )


def _ends_within(peel: Fit, full: Fit, name: str) -> bool:
    """Whether the peel's last estimate lies in the full fit's 95% interval for that year."""
    if name not in peel.trajectories:
        return False
    year = peel.trajectories[name].last_year
    if year is None:
        return False
    estimate = peel.trajectories[name].at(year)
    (low,) = full.trajectories[name].on(range(year, year + 1), "low")
    (high,) = full.trajectories[name].on(range(year, year + 1), "high")
    return not (estimate < low or estimate > high)  # a fit without an interval cannot be contradicted
