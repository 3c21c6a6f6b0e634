"""Blim and Bpa, and the pattern of the stock-recruit pairs from which Blim is proposed.

ICES knows six types of pattern, and working groups judge by eye which one a stock shows. The rules here stand in for
the eye, and are the same for every stock.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from otolith.numerics.arrays import Array
from otolith.projection.stock_recruit import Pairs
from otolith.reference_points.equilibrium import AgeEquilibrium
from otolith.reference_points.points import PointTable
from otolith.reference_points.settings import PointSettings
from otolith.results import Trajectory

NORMAL_95TH_PERCENTILE = 1.645
"""As ICES rounds it."""
LEAST_LOG_SE = 0.2
"""An assessment's own standard errors leave out error in the model, so none smaller than this is believed."""

_BLIM_SHARE_OF_BMSY = 0.3
_SIGNIFICANCE = 0.05
_PLATEAU_SHARE = 0.25
"""A plateau needs this share of the pairs above the breakpoint."""
_LARGE_YEAR_CLASSES = 0.1
"""The share of the year classes that count as large."""
_SPASMODIC_SHARE = 0.35
"""In a spasmodic stock, the large year classes hold over this share of all recruits."""
_GOOD_YEAR_CLASSES_AVERAGED = 3
_WIDE_RANGE = 3.0
"""SSB has had a wide range if its highest is this many times its lowest."""
_NEAR_THE_LOWEST = 1.4
"""The lowest SSB is shown to be safe only by good year classes from SSBs within this multiple of it."""
_YEARS_OF_LOW_F = 0.9
"""A stock has been lightly fished if F was below F35%SPR in this share of its years."""
_NO_VARIATION = 1e-6
_HIGHEST_CORRELATION = 0.999999
"""A perfect correlation would give an infinite t."""


class Candidate(NamedTuple):
    """One way to choose Blim, with its description and a shorter name for plots."""

    description: str
    short_name: str


LOWEST_SSB = Candidate("the lowest SSB estimated", "Lowest SSB")
BREAKPOINT = Candidate("the breakpoint of the segmented curve", "Breakpoint")
GOOD_RECRUITMENT = Candidate(
    "the mean of the three lowest SSBs that gave above-median recruitment", "Lowest with good recruitment"
)
LARGE_YEAR_CLASS = Candidate(
    "the lowest SSB that gave one of the largest tenth of year classes", "Lowest with a large year class"
)
LOWEST_AS_BPA = Candidate("the Blim whose Bpa is the lowest SSB estimated", "Lowest SSB as Bpa")
LOWEST_SIZE = Candidate("the lowest stock size estimated", "Lowest stock size")
SHARE_OF_BMSY = Candidate(f"{_BLIM_SHARE_OF_BMSY:.0%} of Bmsy", "Share of Bmsy")


class StockType(NamedTuple):
    """One of ICES's patterns, and the candidates that a working group might take for it. The first is proposed."""

    number: int
    pattern: str
    candidates: tuple[Candidate, ...]


_SPASMODIC = StockType(1, "rare, very large year classes", (LARGE_YEAR_CLASS, GOOD_RECRUITMENT, LOWEST_SSB))
_PLATEAU = StockType(2, "recruitment is impaired at low SSB, and levels off", (BREAKPOINT, GOOD_RECRUITMENT))
_NO_PLATEAU = StockType(3, "recruitment rises with SSB, with no clear plateau", (GOOD_RECRUITMENT, BREAKPOINT))
_INVERSE = StockType(4, "recruitment rises as SSB falls", (LOWEST_AS_BPA, LOWEST_SSB))
_NO_RELATION = StockType(5, "no sign of impaired recruitment", (LOWEST_SSB, GOOD_RECRUITMENT))
_LIGHTLY_FISHED = StockType(6, "F has been low, with no sign of impaired recruitment", (LOWEST_AS_BPA, LOWEST_SSB))
_STOCK_TYPES = {
    kind.number: kind for kind in (_SPASMODIC, _PLATEAU, _NO_PLATEAU, _INVERSE, _NO_RELATION, _LIGHTLY_FISHED)
}


@dataclass(frozen=True)
class BlimProposal:
    """The candidates for Blim, and which of them is proposed.

    Attributes:
        values: the stock size of every candidate.
        defensible: those that suit this stock, which include the `chosen` one.
        reason: the reading of the data that led to the choice.
    """

    values: dict[Candidate, float]
    chosen: Candidate
    defensible: tuple[Candidate, ...]
    reason: str

    def below(self, bmsy: float) -> "BlimProposal":
        """The proposal with only the candidates below Bmsy as defensible, in rising order."""
        rising = sorted(self.defensible, key=lambda candidate: self.values[candidate])
        kept = tuple(candidate for candidate in rising if self.values[candidate] < bmsy)
        if not kept:
            kept = (rising[0],)  # Fpa will then hold F down until SSB is above it
        if self.chosen in kept:
            return replace(self, defensible=kept)
        reason = f"{self.reason}; {self.chosen.description} is above Bmsy"
        return replace(self, chosen=kept[-1], defensible=kept, reason=reason)


def latest_log_se(size: Trajectory) -> float:
    """The standard error of the logarithm of the latest stock size, but at least `LEAST_LOG_SE`."""
    year = size.last_year or 0
    log_se = size.se[year - size.first_year] / size.at(year)
    if not np.isfinite(log_se):
        return LEAST_LOG_SE
    return max(float(log_se), LEAST_LOG_SE)


def _bpa_over_blim(size: Trajectory) -> float:
    """The margin by which a stock that is estimated at Bpa has a 95% chance of being above Blim."""
    return float(np.exp(NORMAL_95TH_PERCENTILE * latest_log_se(size)))


def add_biomass_limits(points: PointTable, proposal: BlimProposal, size: Trajectory) -> None:
    """Add Blim and Bpa, in order with any agreed points. `size` is the fit's stock size."""
    blim, basis = _blim(points, proposal, _bpa_over_blim(size))
    points.add("blim", blim, basis, provisional=True)
    if "bpa" in points.agreed:
        return
    bpa = points["blim"] * _bpa_over_blim(size)
    basis = f"Blim x exp({NORMAL_95TH_PERCENTILE} x {latest_log_se(size):.2f})"
    if "btrigger" in points.agreed and bpa > points["btrigger"]:
        bpa = points["btrigger"]
        basis = f"the agreed Btrigger, as {basis} is above it"
    points.add("bpa", bpa, basis, provisional=True)


def _blim(points: PointTable, proposal: BlimProposal, bpa_over_blim: float) -> tuple[float, str]:
    """The estimate of Blim, and its basis. One that is only listed beside an agreed Blim is left as proposed."""
    proposed = proposal.values[proposal.chosen]
    description = proposal.chosen.description
    if "blim" not in points.agreed:
        if "bpa" in points.agreed:
            return points["bpa"] / bpa_over_blim, f"the agreed Bpa divided by {bpa_over_blim:.2f}"
        if "btrigger" in points.agreed and proposed >= points["btrigger"]:
            basis = f"the agreed Btrigger divided by {bpa_over_blim:.2f}, as {description} is above it"
            return points["btrigger"] / bpa_over_blim, basis
    return proposed, f"{description} ({proposal.reason})"


def proposal_without_pairs(points: PointTable, size: Trajectory) -> BlimProposal:
    """The lowest stock size estimated, unless its Bpa would be above the deterministic Bmsy."""
    lowest = float(size.estimate[size.estimate > 0].min())
    values = {LOWEST_SIZE: lowest}
    if points.is_usable("bmsy"):
        values[SHARE_OF_BMSY] = _BLIM_SHARE_OF_BMSY * points["bmsy"]
        if lowest * _bpa_over_blim(size) > points["bmsy"]:
            reason = "the stock has never been much below Bmsy"
            return BlimProposal(values, chosen=SHARE_OF_BMSY, defensible=(SHARE_OF_BMSY,), reason=reason)
    reason = "there is no stock-recruit pattern to judge"
    rising = sorted(values, key=lambda candidate: values[candidate])
    return BlimProposal(values, chosen=LOWEST_SIZE, defensible=tuple(rising), reason=reason)


def proposal_from_pairs(points: PointTable, equilibrium: AgeEquilibrium, settings: PointSettings) -> BlimProposal:
    """The Blim that suits the pattern of a fit's stock-recruit pairs."""
    ssb = equilibrium.past_size
    years = ssb.years
    if settings.stock_recruit_years is not None:
        first, last = settings.stock_recruit_years
        years = range(max(first, years.start), min(last + 1, years.stop))
    sizes = ssb.on(years)
    past_f = equilibrium.history.fit.trajectories["fbar"].estimate
    return propose_blim(
        equilibrium.pairs,
        breakpoint=float(1 / equilibrium.curves["segmented"].beta[0]),
        lowest_ssb=float(sizes[sizes > 0].min()),
        bpa_over_blim=_bpa_over_blim(ssb),
        lightly_fished=bool(np.nanquantile(past_f, _YEARS_OF_LOW_F) < points["f35spr"]),
        stock_type=settings.stock_type,
    )


def propose_blim(
    pairs: Pairs,
    *,
    breakpoint: float,
    lowest_ssb: float,
    bpa_over_blim: float,
    lightly_fished: bool,
    stock_type: int | None = None,
) -> BlimProposal:
    """The candidates for Blim under ICES's stock type, which is judged from the pairs unless its number is given."""
    if stock_type is None:
        kind = _stock_type_of(pairs, breakpoint, lightly_fished)
        reading = kind.pattern
    else:
        kind = _STOCK_TYPES[stock_type]
        reading = "as set"

    gave_good_recruitment = np.sort(pairs.spawners[pairs.recruits >= np.median(pairs.recruits)])
    values = {
        LOWEST_SSB: lowest_ssb,
        BREAKPOINT: breakpoint,
        GOOD_RECRUITMENT: float(gave_good_recruitment[:_GOOD_YEAR_CLASSES_AVERAGED].mean()),
    }
    if LARGE_YEAR_CLASS in kind.candidates:
        is_large = pairs.recruits >= np.quantile(pairs.recruits, 1 - _LARGE_YEAR_CLASSES)
        values[LARGE_YEAR_CLASS] = float(pairs.spawners[is_large].min())
    if LOWEST_AS_BPA in kind.candidates:
        values[LOWEST_AS_BPA] = lowest_ssb / bpa_over_blim

    chosen = kind.candidates[0]
    lowest_is_shown_safe = values[GOOD_RECRUITMENT] <= _NEAR_THE_LOWEST * lowest_ssb
    if stock_type is None and kind is _NO_RELATION and not lowest_is_shown_safe:
        chosen = GOOD_RECRUITMENT
        reading = "no clear relation, but few good year classes near the lowest SSB"
    reason = f"ICES's stock type {kind.number}, {reading}"
    return BlimProposal(values, chosen=chosen, defensible=kind.candidates, reason=reason)


def _stock_type_of(pairs: Pairs, breakpoint: float, lightly_fished: bool) -> StockType:
    """The first of ICES's patterns that the pairs fit."""
    spawners = pairs.spawners
    segmented_curve = np.log(np.minimum(spawners, breakpoint))
    if _recruitment_rises_with(segmented_curve, pairs):
        has_a_plateau = np.mean(spawners > breakpoint) >= _PLATEAU_SHARE
        return _PLATEAU if has_a_plateau else _NO_PLATEAU

    is_spasmodic = _is_spasmodic(pairs.recruits)
    has_a_wide_range = spawners.max() >= _WIDE_RANGE * spawners.min()
    if lightly_fished and (is_spasmodic or not has_a_wide_range):
        return _LIGHTLY_FISHED
    if is_spasmodic:
        return _SPASMODIC
    if has_a_wide_range and _recruitment_rises_with(-np.log(spawners), pairs):
        return _INVERSE
    return _NO_RELATION


def _is_spasmodic(recruits: Array) -> bool:
    """Whether a few large year classes hold much of all the recruitment."""
    largest_first = np.sort(recruits)[::-1]
    running_total = np.append(0, largest_first.cumsum())
    # The number of large year classes is seldom whole, so the last of them counts in part.
    large_count = _LARGE_YEAR_CLASSES * len(recruits)
    in_the_large = np.interp(large_count, np.arange(len(running_total)), running_total)
    return bool(in_the_large > _SPASMODIC_SHARE * recruits.sum())


def _recruitment_rises_with(predictor: Array, pairs: Pairs) -> bool:
    """Whether log recruitment rises with the predictor, by a one-sided t test that allows for autocorrelation."""
    log_recruits = np.log(pairs.recruits)
    if min(predictor.std(), log_recruits.std()) < _NO_VARIATION:
        return False
    correlation = np.corrcoef(predictor, log_recruits)[0, 1]
    correlation = np.clip(correlation, -_HIGHEST_CORRELATION, _HIGHEST_CORRELATION)
    slope = correlation * log_recruits.std() / predictor.std()
    residuals = log_recruits - slope * predictor

    # Runs of good and poor years make the pairs worth fewer independent ones, by Bartlett's factor.
    persistence = np.clip(pairs.autocorrelation(residuals) * pairs.autocorrelation(predictor), 0, 1)
    independent_pairs = len(predictor) * (1 - persistence) / (1 + persistence)
    degrees_of_freedom = np.maximum(independent_pairs - 2, 1)
    t = correlation * np.sqrt(degrees_of_freedom / (1 - correlation**2))
    p_value = stdtr(degrees_of_freedom, -t)
    return bool(p_value < _SIGNIFICANCE)
