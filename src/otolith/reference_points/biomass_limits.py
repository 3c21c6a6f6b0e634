"""Blim and Bpa."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from otolith.numerics.arrays import Array
from otolith.projection.stock_recruit import Curve, Pairs
from otolith.reference_points.equilibrium import AgeEquilibrium, Equilibrium
from otolith.reference_points.points import Ledger
from otolith.reference_points.settings import PointSettings
from otolith.results import Fit, Trajectory

LOWEST = "the lowest SSB estimated"
BREAKPOINT = "the breakpoint of the segmented curve"
GOOD = "the mean of the three lowest SSBs that gave above-median recruitment"
LARGE = "the lowest SSB that gave one of the largest tenth of year classes"
BELOW_LOWEST = "the Blim whose Bpa is the lowest SSB estimated"
SHORT_NAMES = {
    LOWEST: "Lowest SSB",
    BREAKPOINT: "Breakpoint",
    GOOD: "Lowest with good recruitment",
    LARGE: "Lowest with a large year class",
    BELOW_LOWEST: "Lowest SSB as Bpa",
}

PATTERNS = {
    1: "rare, very large year classes",
    2: "recruitment is impaired at low SSB, and levels off",
    3: "recruitment rises with SSB, with no clear plateau",
    4: "recruitment rises as SSB falls",
    5: "no sign of impaired recruitment",
    6: "F has been low, with no sign of impaired recruitment",
}
_DEFENSIBLE = {
    1: (LARGE, GOOD, LOWEST),
    2: (BREAKPOINT, GOOD),
    3: (GOOD, BREAKPOINT),
    4: (BELOW_LOWEST, LOWEST),
    5: (LOWEST, GOOD),
    6: (BELOW_LOWEST, LOWEST),
}
"""By type, the candidates that a group might take. The first is proposed."""

SIGNIFICANCE = 0.05
PLATEAU_SHARE = 0.25
"""A plateau needs this share of the pairs above the breakpoint."""
SPASMODIC_SHARE = 0.35
"""In a spasmodic stock, the largest tenth of year classes hold over this share of all recruits."""
WIDE_RANGE = 3.0
"""SSB has had a wide range if its highest is this many times its lowest."""
NEAR = 1.4
"""The lowest SSB is shown to be safe only by good year classes from SSBs within this multiple of it."""


@dataclass(frozen=True)
class Proposal:
    """`values` holds every candidate for Blim by its description; `chosen` and `defensible` are among its keys."""

    values: dict[str, float]
    chosen: str
    defensible: tuple[str, ...]
    reason: str

    def below(self, bmsy: float) -> "Proposal":
        """Without the candidates above Bmsy. If all are, the lowest stays, and caps F until SSB is above it."""
        ranked = sorted(self.defensible, key=self.values.__getitem__)
        kept = [name for name in ranked if self.values[name] < bmsy] or ranked[:1]
        if self.chosen in kept:
            return replace(self, defensible=tuple(kept))
        return Proposal(self.values, kept[-1], tuple(kept), f"{self.reason}; {self.chosen} is above Bmsy")


def propose_blim(
    pairs: Pairs, segmented: Curve, lowest: float, margin: float, lightly_fished: bool, stock_type: int | None = None
) -> Proposal:
    """`lowest` is the lowest SSB estimated, and `margin` the ratio of Bpa to Blim."""
    spawners, recruits, breakpoint = pairs.spawners, pairs.recruits, float(1 / segmented.beta[0])
    kind = stock_type or pattern_of(pairs, breakpoint, lightly_fished)
    values = {
        LOWEST: lowest,
        BREAKPOINT: breakpoint,
        GOOD: float(np.sort(spawners[recruits >= np.median(recruits)])[:3].mean()),
    }
    if kind == 1:
        values[LARGE] = float(spawners[recruits >= np.quantile(recruits, 0.9)].min())
    if kind in (4, 6):
        values[BELOW_LOWEST] = lowest / margin
    reason = f"type {kind}, {'as set' if stock_type else PATTERNS[kind]}"
    if kind == 5 and not stock_type and values[GOOD] > NEAR * lowest:
        reason = "type 5, no clear relation, but few good year classes near the lowest SSB"
        return Proposal(values, GOOD, _DEFENSIBLE[kind], reason)
    return Proposal(values, _DEFENSIBLE[kind][0], _DEFENSIBLE[kind], reason)


def pattern_of(pairs: Pairs, breakpoint: float, lightly_fished: bool) -> int:
    spawners = pairs.spawners
    wide = spawners.max() >= WIDE_RANGE * spawners.min()
    if _explains_recruitment(pairs, np.log(np.minimum(spawners, breakpoint))):
        return 2 if np.mean(spawners > breakpoint) >= PLATEAU_SHARE else 3
    if _is_spasmodic(pairs):
        return 6 if lightly_fished else 1
    if not wide:
        return 6 if lightly_fished else 5
    return 4 if _explains_recruitment(pairs, -np.log(spawners)) else 5


def _is_spasmodic(pairs: Pairs) -> bool:
    ordered = np.sort(pairs.recruits)[::-1]
    held = np.interp(len(ordered) / 10, np.arange(len(ordered) + 1), np.append(0, ordered.cumsum()))
    return bool(held > SPASMODIC_SHARE * ordered.sum())


def _explains_recruitment(pairs: Pairs, predictor: Array) -> bool:
    """Whether log recruitment rises with the predictor, by a one-sided t test that allows for autocorrelation.

    Runs of good and poor years make the pairs worth fewer independent ones, by Bartlett's factor.
    """
    log_recruits = np.log(pairs.recruits)
    if min(predictor.std(), log_recruits.std()) < 1e-6:
        return False
    r = float(np.clip(np.corrcoef(predictor, log_recruits)[0, 1], -0.999999, 0.999999))
    residuals = log_recruits - predictor * r * log_recruits.std() / predictor.std()
    shared = np.clip(pairs.autocorrelation(residuals) * pairs.autocorrelation(predictor), 0, 1)
    freedom = np.maximum(len(predictor) * (1 - shared) / (1 + shared) - 2, 1)
    p = stdtr(freedom, -r * np.sqrt(freedom / (1 - r**2)))
    return bool(p < SIGNIFICANCE)


Z05 = 1.645
"""The 95th percentile of a standard normal, as ICES rounds it."""
LEAST_LOG_SE = 0.2
"""An assessment's own standard errors leave out error in the model, so none smaller than this is believed."""
BLIM_SHARE_OF_BMSY = 0.3


def latest_log_se(size: Trajectory) -> float:
    year = size.last_year or 0
    log_se = size.se[year - size.first_year] / size.at(year)
    return float(np.fmax(log_se, LEAST_LOG_SE)) if np.isfinite(log_se) else LEAST_LOG_SE


def enter_biomass_limits(
    ledger: Ledger, fit: Fit, steady: Equilibrium, settings: PointSettings, bmsy: float
) -> Proposal:
    """Enter Blim and Bpa, in order with `bmsy` and with any agreed points, and give the candidates for Blim."""
    log_se = latest_log_se(fit.trajectories[steady.size])
    margin = float(np.exp(Z05 * log_se))
    proposal = _proposal(ledger, fit, steady, settings, margin).below(bmsy)
    blim, basis = proposal.values[proposal.chosen], f"{proposal.chosen} ({proposal.reason})"
    if not settings.blim:
        if settings.bpa:
            blim, basis = settings.bpa / margin, f"the agreed Bpa over {margin:.2f}"
        elif settings.btrigger and blim >= settings.btrigger:
            blim, basis = (
                settings.btrigger / margin,
                f"the agreed Btrigger over {margin:.2f}, as {proposal.chosen} is above it",
            )
    ledger.enter("blim", blim, f"provisional: {basis}")

    bpa, basis = ledger["blim"] * margin, f"Blim x exp({Z05} x {log_se:.2f})"
    if settings.btrigger and bpa > settings.btrigger:
        bpa, basis = settings.btrigger, f"the agreed Btrigger, as {basis} is above it"
    if not settings.bpa:
        ledger.enter("bpa", bpa, f"provisional: {basis}")
    return proposal


def _proposal(ledger: Ledger, fit: Fit, steady: Equilibrium, settings: PointSettings, margin: float) -> Proposal:
    size = fit.trajectories[steady.size]
    if isinstance(steady, AgeEquilibrium) and steady.curves:
        first, last = settings.stock_recruit_years or (size.first_year, size.years.stop)
        sizes = size.on(range(max(first, size.first_year), min(last + 1, size.years.stop)))
        lightly_fished = bool(np.nanquantile(fit.trajectories["fbar"].estimate, 0.9) < ledger["f35spr"])
        lowest, segmented = float(sizes[sizes > 0].min()), steady.curves["segmented"]
        return propose_blim(steady.pairs, segmented, lowest, margin, lightly_fished, settings.stock_type)
    lowest_name, share_name = "the lowest stock size estimated", f"{BLIM_SHARE_OF_BMSY:.0%} of Bmsy"
    values = {lowest_name: float(size.estimate[size.estimate > 0].min())}
    if ledger.usable("bmsy"):
        values[share_name] = BLIM_SHARE_OF_BMSY * ledger["bmsy"]
        if values[lowest_name] * margin > ledger["bmsy"]:
            return Proposal(values, share_name, (share_name,), "the stock has never been much below Bmsy")
    return Proposal(values, lowest_name, tuple(values), "there is no stock-recruit pattern to judge")
