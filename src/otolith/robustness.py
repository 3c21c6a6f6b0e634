"""What if the assumptions are wrong? Stock size, F, the catch and its risk under each rival, and over them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from otolith.advice import Advice, AdviceSettings
from otolith.advice.headline import risk_text
from otolith.advice.prospects import Prospect, Transfer
from otolith.diagnostics.rivals import Rival
from otolith.diagnostics.what_if import Refitter
from otolith.errors import NotApplicableError
from otolith.frameworks import framework_of
from otolith.numerics.mixtures import interval_of_mixture, quantiles_of_samples
from otolith.printing import printable
from otolith.results import Exhibit, Fit
from otolith.results.formatting import amount, figure
from otolith.results.msy_ratios import RATIOS
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Failure, attempt

COLUMNS = [
    *("rival", "description", "weight", "support", "year"),
    *("size", "size_low", "size_high", "fbar", "fbar_low", "fbar_high"),
    *("advice_year", "catch", "catch_change", "blim", "risk_below_blim", "note"),
]
"""Those of robustness.csv."""


@dataclass(frozen=True)
class WiderInterval:
    """The base case's estimate for the last year with catch, with a 95% interval that allows for the rivals."""

    year: int
    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class PooledForecast:
    """What the base case's catch leaves, over all the rivals.

    Attributes:
        year: that of the stock by which the catch is judged.
        risk_below_blim: in %, with each rival's Blim on its own scale.
        median, fifth_percentile: of stock size.
    """

    year: int
    catch: float
    risk_below_blim: float
    median: float
    fifth_percentile: float


@dataclass(frozen=True, eq=False, repr=False)
class Robustness:
    """How far the lead model's results hold if its assumptions do not.

    Attributes:
        table: a row for the base case and for each rival, as in robustness.csv.
        intervals: under "size" and "fbar", and for a production model "b_over_bmsy" and "f_over_fmsy" too.
        forecast: None if there is no catch to test.
        sentence: what the headline says of the rivals, or an empty string.
        warnings: one for each rival that had to be left out.
        exhibits: the figure of what moves the advice most.
    """

    table: pd.DataFrame
    intervals: Mapping[str, WiderInterval]
    forecast: PooledForecast | None = None
    sentence: str = ""
    warnings: tuple[str, ...] = ()
    exhibits: Mapping[str, Exhibit] = field(default_factory=dict)

    def __repr__(self) -> str:
        shown = self.table[["rival", "weight", "size", "fbar", "catch", "risk_below_blim"]]
        lines = [shown.to_string(index=False, float_format=figure, na_rep="-"), self.sentence]
        return "\n".join(filter(None, lines + [f"warning: {warning}" for warning in self.warnings]))

    def __str__(self) -> str:
        return printable(repr(self))


def quantities_of(fit: Fit) -> dict[str, str]:
    """The trajectory behind each of the wider intervals that this fit has."""
    names = {"size": fit.size_quantity or "", "fbar": "fbar"}
    if fit.is_relative:
        names |= {name: name for name in RATIOS}
    return {key: name for key, name in names.items() if name in fit.trajectories}


def robustness_of(
    rivals: Sequence[Rival], advice: Advice | None, settings: Mapping[str, AdviceSettings], seed: int
) -> Robustness:
    """`rivals` begins with the base case, whose `advice` this is. `settings` has each one's advice settings."""
    base = rivals[0].fit
    assert base is not None
    if not any(rival.fit is not None for rival in rivals[1:]):
        reasons = "".join(f" {rival.name}: {rival.why_not}" for rival in rivals[1:])
        raise NotApplicableError(f"No rival could be fitted.{reasons}")
    year = Refitter.of(base).last_catch_year
    rows = {rival.name: _estimates_row(rival, year) for rival in rivals}
    warnings = [f"The rival {rival.name} is left out. {rival.why_not}" for rival in rivals if rival.fit is None]

    forecast = None
    if advice is not None and advice.advised is not None:
        prospects = {}
        for rival in rivals:
            if rival.fit is None:
                continue
            prospect = attempt(partial(_prospect, rival, advice, settings[rival.name], seed))
            if isinstance(prospect, Failure):
                rows[rival.name]["note"] = prospect.reason
                warnings.append(
                    f"The rival {rival.name} has no forecast, and the risk leaves it out. {prospect.reason}"
                )
                continue
            if rival.fit is base:  # its figures are the official ones, to the last digit
                prospect = prospect._replace(removals=advice.advised.catch, risk=advice.advised.risk_below_blim)
            prospects[rival] = prospect
            rows[rival.name] |= _advice_row(rival, prospect, advice)
        forecast = _pooled(prospects, advice)

    table = pd.DataFrame(rows.values()).reindex(columns=COLUMNS)
    intervals = {key: _wider_interval(rivals, name, year) for key, name in quantities_of(base).items()}
    sentence = _sentence(table, forecast, advice)
    return Robustness(table, intervals, forecast, sentence, tuple(warnings), _exhibits(table, rivals, base))


def in_the_year(fit: Fit, quantity: str, year: int) -> tuple[float, float, float]:
    """The estimate and the ends of its interval."""
    if quantity not in fit.trajectories:
        return np.nan, np.nan, np.nan
    years = range(year, year + 1)
    estimate, low, high = (float(fit.trajectories[quantity].on(years, part)[0]) for part in ("estimate", "low", "high"))
    return estimate, low, high


def _estimates_row(rival: Rival, year: int) -> dict[str, object]:
    row = {"rival": rival.name, "description": rival.description, "weight": rival.weight, "support": rival.support}
    row |= {"year": year, "note": rival.why_not}
    if rival.fit is not None:
        for key, quantity in (("size", rival.fit.size_quantity or ""), ("fbar", "fbar")):
            row[key], row[f"{key}_low"], row[f"{key}_high"] = in_the_year(rival.fit, quantity, year)
    return row


def _wider_interval(rivals: Sequence[Rival], quantity: str, year: int) -> WiderInterval:
    """The interval of the weighted mixture, stretched if need be to hold the base case's own."""
    assert rivals[0].fit is not None
    estimate, own_low, own_high = in_the_year(rivals[0].fit, quantity, year)
    rows = []
    for rival in rivals:
        if rival.fit is None or not rival.weight > 0:
            continue
        centre, low, high = in_the_year(rival.fit, quantity, year)
        if not np.isfinite(low + high) and estimate > 0:  # with no errors of its own, it is as unsure as the base case
            low = own_low * centre / estimate
            high = own_high * centre / estimate
        if centre > 0:
            rows.append((centre, low, high, rival.weight))
    if not rows:  # as with an F of zero in a closed year
        return WiderInterval(year, estimate, own_low, own_high)
    low, high = interval_of_mixture(*np.transpose(rows))
    return WiderInterval(year, estimate, float(np.minimum(low, own_low)), float(np.maximum(high, own_high)))


def _prospect(rival: Rival, advice: Advice, settings: AdviceSettings, seed: int) -> Prospect:
    assert rival.fit is not None
    transfer = Transfer(advice, rival.scale, rival.what_if.catch_factor)
    with np.errstate(all="ignore"):
        return framework_of(rival.fit).prospect(rival.fit, settings, seed, transfer)


def _advice_row(rival: Rival, prospect: Prospect, advice: Advice) -> dict[str, object]:
    """A rival's catch is the part that would be reported, which is what a TAC limits."""
    assert advice.advised is not None
    catch = prospect.removals / rival.what_if.catch_factor
    change = 100 * (catch / advice.advised.catch - 1) if advice.advised.catch > 0 else np.nan
    row = {"advice_year": advice.advised.year, "catch": catch, "catch_change": change}
    # A base case without standard errors gives no risk, and its rivals' would be as hollow.
    risk = prospect.risk if np.isfinite(advice.advised.risk_below_blim) else np.nan
    return row | {"blim": prospect.blim, "risk_below_blim": risk}


def _pooled(prospects: Mapping[Rival, Prospect], advice: Advice) -> PooledForecast | None:
    assert advice.advised is not None
    weights = np.array([rival.weight for rival in prospects])
    if len(prospects) < 2 or not weights.sum() > 0:
        return None
    risk = np.average([prospect.risk for prospect in prospects.values()], weights=weights)
    median, fifth = quantiles_of_samples([prospect.sizes for prospect in prospects.values()], weights, (0.5, 0.05))
    if not np.isfinite(advice.advised.risk_below_blim):
        risk = fifth = np.nan
    year = int(advice.advised.year) + (not advice.judged_in_same_year)
    return PooledForecast(year, float(advice.advised.catch), float(risk), float(median), float(fifth))


def _sentence(table: pd.DataFrame, forecast: PooledForecast | None, advice: Advice | None) -> str:
    """An illustration has no risk in its headline, since its Blim is not agreed, so it gets the range of catches."""
    if forecast is None or advice is None:
        return ""
    counted = table[table.blim.notna()]
    which = "all rivals"
    if len(counted) < len(table):
        which = f"{len(counted) - 1} of the {len(table) - 1} rivals"
    opening = f"Over {which} to the assumptions"
    if not advice.is_illustration and np.isfinite(forecast.risk_below_blim):
        risk = risk_text(forecast.risk_below_blim, advice.draws)
        return f"{opening}, the risk of a stock below Blim in {forecast.year} is {risk}."
    if counted.catch.isna().any():
        return ""
    least = figure(counted.catch.min())
    if least == figure(counted.catch.max()):
        return f"{opening}, the catch is the same."
    return f"{opening}, the catch runs from {least} to {amount(counted.catch.max(), advice.unit)}."


def _exhibits(table: pd.DataFrame, rivals: Sequence[Rival], base: Fit) -> dict[str, Exhibit]:
    """The rivals in order of how far they move the catch, or stock size if the base case gives no catch."""
    changes = table.catch_change
    title = "What moves the advice most"
    moved = "the catch that the rule gives"
    if changes.isna().all():
        changes = 100 * (table["size"] / table["size"].iloc[0] - 1)
        title = "What moves the stock size most"
        moved = f"the last {QUANTITIES[base.size_quantity or ''].lower()}"
    labels = [f"{rival.label} ({rival.weight:.0%})" for rival in rivals]
    bars = pd.DataFrame({"rival": labels, f"Change in {moved}, %": changes}).iloc[1:].dropna()
    if bars.empty:
        return {}
    bars = bars.sort_values(bars.columns[1], key=np.abs, ascending=False, ignore_index=True)
    caption = f"{title}. In brackets is each rival's weight; the base case has {rivals[0].weight:.0%}."
    return {"rivals": Exhibit(title, bars, "bars", caption)}
