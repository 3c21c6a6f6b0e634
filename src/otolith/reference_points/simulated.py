"""ICES's procedure by simulation: from Blim and Bpa to Flim, Fmsy and its range, MSY Btrigger, Fp05 and Fpa."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otolith.biology.recruitment import ALL_CURVES
from otolith.numerics.arrays import Array
from otolith.projection.targets import HIGHEST_F
from otolith.reference_points.biomass_limits import LEAST_LOG_SE, NORMAL_95TH_PERCENTILE, latest_log_se
from otolith.reference_points.equilibrium import FURTHEST_EXTRAPOLATION, AgeEquilibrium
from otolith.reference_points.inputs import advice_error, conditions_of
from otolith.reference_points.long_term.noise import NO_ERROR, AdviceError
from otolith.reference_points.long_term.readings import RANGE_SHARE, YieldCurve, f_at_risk
from otolith.reference_points.long_term.recruitment import resampled_curves
from otolith.reference_points.long_term.simulation import Future, SimulatedYears, Simulation
from otolith.reference_points.points import FMSY_RANGE, SIMULATED_MSY, PointTable
from otolith.reference_points.settings import PointSettings
from otolith.results.formatting import amount, figure

RISK_AT_FP05 = 0.05
_RISK_AT_FLIM = 0.5
_RISK_GRID = np.append(0.0, np.geomspace(0.02, HIGHEST_F, 126))
"""Steps of 4.5% in F, among which seven runs find the one that holds a given risk."""
_FPA_OVER_FLIM = float(np.exp(-NORMAL_95TH_PERCENTILE * LEAST_LOG_SE))
_FPA_FORMULA = f"Flim x exp(-{NORMAL_95TH_PERCENTILE} x {LEAST_LOG_SE})"
"""ICES's former definition of Fpa, which serves where Fp05 cannot."""
_YEARS_AT_FMSY = 5
"""MSY Btrigger can rise above Bpa only after F has been at or below Fmsy for this many years."""
_MOST_STRAIGHT_LINES = 0.25
"""With more of the replicates than this on straight lines, medians reflect stocks that grow without limit."""

_PILOT_GRID = np.geomspace(0.03, HIGHEST_F, 20)
_PILOT_REPLICATES = 100
_YIELD_PAST_THE_RANGE = 0.8
"""The grid of target Fs ends where yield has fallen below this share of its highest."""
_TARGET_COUNT = 41
_WIDE_GRID = 1.5
"""A grid that reaches this F would be too coarse at low F if its steps were equal."""


@dataclass(frozen=True, eq=False)
class ConstantFRuns:
    """A simulation fished at each of a grid of constant Fs, with advice error.

    Attributes:
        recruitment: its stock-recruit curves, in words.
        why_no_fmsy: the reason why the runs determine no Fmsy, if they do not.
    """

    simulation: Simulation
    recruitment: str
    years: SimulatedYears
    yield_curve: YieldCurve
    why_no_fmsy: str


class SimulatedStock:
    """One fit's stock, ready to be simulated with any stock-recruit curves.

    The random draws are always the same, so that the points depend on no seed.

    Attributes:
        user_chose_curves: whether the settings name the curves, which are then never replaced.
        curve_names: those curves, or else all.
        runs_before_blim: the runs with those curves, unless one of them is to break at Blim and has to wait for it.
    """

    def __init__(self, equilibrium: AgeEquilibrium, settings: PointSettings) -> None:
        self.history = equilibrium.history
        self.pairs = equilibrium.pairs
        self.settings = settings
        self.conditions = conditions_of(self.history, settings)
        self.error = advice_error(settings)
        rng = np.random.default_rng(0)
        self.future = Future.draw(self.conditions, settings.msy_replicates, rng, landings=settings.yield_ == "landings")

        chosen: Sequence[str] = settings.msy_curves
        if not chosen and settings.stock_recruit != "best":
            chosen = [settings.stock_recruit]
        self.user_chose_curves = bool(chosen)
        self.curve_names = ["segmented" if name == "segmented-at-blim" else name for name in chosen or ALL_CURVES]
        self.runs_before_blim = None
        if "segmented-at-blim" not in chosen:
            self.runs_before_blim = self.constant_f_runs(self.curve_names)

    @property
    def greatest_bmsy(self) -> float:
        """Median SSB at the low end of the Fmsy range, or infinity if that cannot be known before Blim."""
        runs = self.runs_before_blim
        if runs is None or runs.why_no_fmsy:
            return np.inf
        lower, _ = runs.yield_curve.fmsy_range()
        lowest_f = float(np.fmin(lower, runs.yield_curve.fmsy))
        return runs.yield_curve.ssb_at(lowest_f)

    def simulation(self, curve_names: Sequence[str], blim: float | None = None) -> Simulation:
        """The stock with these curves fitted to its pairs. Given `blim`, the segmented curve breaks there."""
        curves = resampled_curves(
            self.pairs,
            curve_names,
            self.settings.msy_replicates,
            np.random.default_rng(1),
            breakpoint=blim,
            autocorrelation=self.settings.msy_autocorrelation,
        )
        return Simulation(self.conditions, self.pairs, curves, self.future)

    def constant_f_runs(self, curve_names: Sequence[str], blim: float | None = None) -> ConstantFRuns:
        """That simulation, fished at Fs from zero to well past the Fmsy range."""
        simulation = self.simulation(curve_names, blim)
        years = simulation.run(_target_grid(simulation, self.error), self.error)
        yield_curve = YieldCurve.of(years)
        share_of_lines = simulation.curves.share_of_lines(self.pairs)
        why_no_fmsy = ""
        if share_of_lines > _MOST_STRAIGHT_LINES:
            why_no_fmsy = f"recruitment does not level off at high SSB in {share_of_lines:.0%} of the simulated stocks"
        elif not yield_curve.highest_yield > 0:
            why_no_fmsy = "there is no yield at any F"
        return ConstantFRuns(
            simulation=simulation,
            recruitment=_curves_in_words(simulation.curves.weights, breaks_at_blim=blim is not None),
            years=years,
            yield_curve=yield_curve,
            why_no_fmsy=why_no_fmsy,
        )


def _curves_in_words(weights: dict[str, float], *, breaks_at_blim: bool) -> str:
    """Such as "40% ricker, 60% segmented", or only the name if every replicate has the same curve."""
    labels = {name: name for name in weights}
    if breaks_at_blim and "segmented" in labels:
        labels["segmented"] = "segmented at Blim"
    if len(labels) == 1:
        return next(iter(labels.values()))
    return ", ".join(f"{weight:.0%} {labels[name]}" for name, weight in weights.items())


def _target_grid(simulation: Simulation, error: AdviceError) -> Array:
    """Target Fs from zero to well past the Fmsy range, as a pilot run with a few replicates places it."""
    pilot = simulation.first_replicates(_PILOT_REPLICATES).run(_PILOT_GRID, error)
    yields = pilot.quantile("yield", 0.5)
    last_high_yield = np.flatnonzero(yields >= _YIELD_PAST_THE_RANGE * yields.max())[-1]
    highest_f = _PILOT_GRID[min(last_high_yield + 1, len(_PILOT_GRID) - 1)]
    steps = np.linspace(0, 1, _TARGET_COUNT)
    if highest_f >= _WIDE_GRID:
        steps = steps**2
    return highest_f * steps


@dataclass(frozen=True, eq=False)
class UncappedPoints:
    """What one choice of stock-recruit curves gives, before Fmsy and its range are capped at Fpa.

    Attributes:
        runs: their yield curve gives Fmsy and its range.
        why_no_fmsy: the reason why these curves determine no Fmsy, if they do not.
        why_curves_were_replaced: what was wrong with the fitted curves, if these stand in for them.
    """

    runs: ConstantFRuns
    btrigger: float
    btrigger_basis: str
    fp05: float
    why_no_fmsy: str
    why_curves_were_replaced: str = ""


def add_simulated_points(points: PointTable, stock: SimulatedStock) -> UncappedPoints:
    """Add all the points that come from simulation, to a table that already holds Blim and Bpa."""
    blim = points["blim"]
    blim_is_beyond_the_pairs = blim > stock.pairs.spawners.max()
    flim = _add_flim(points, stock, blim_is_beyond_the_pairs)

    runs = stock.runs_before_blim or stock.constant_f_runs(stock.curve_names, blim)
    uncapped = _uncapped_points(points, stock, runs)
    fault = uncapped.why_no_fmsy or _fmsy_above_flim(uncapped, flim)
    # A curve that breaks at Blim always levels off, but is no better if no pair lies on its plateau.
    if fault and not stock.user_chose_curves and not blim_is_beyond_the_pairs:
        runs = stock.constant_f_runs(["segmented"], blim)
        uncapped = replace(_uncapped_points(points, stock, runs), why_curves_were_replaced=fault)

    if uncapped.why_no_fmsy:
        points.add("btrigger", points["bpa"], "Bpa", provisional=True)
    else:
        points.add("btrigger", uncapped.btrigger, uncapped.btrigger_basis, provisional=True)
    _add_fp05_and_fpa(points, uncapped)
    _add_msy_points(points, stock, uncapped)
    return uncapped


def add_points_without_simulation(points: PointTable, why: str) -> None:
    """List the simulated points as unknown for this reason, and find what can be found without them."""
    if "flim" in points.agreed and "fpa" not in points.agreed:
        # It is Fpa that holds the target F below Flim.
        points.add("fpa", points["flim"] * _FPA_OVER_FLIM, f"the agreed {_FPA_FORMULA}, as there is no Fp05")
    for name in (*SIMULATED_MSY, *FMSY_RANGE, "fp05", "fpa", "flim"):
        if name not in points:
            points.add(name, np.nan, "not simulated", why_undetermined=why)
    if "btrigger" not in points.agreed:
        points.add("btrigger", points["bpa"], "Bpa", provisional=True)


def _add_flim(points: PointTable, stock: SimulatedStock, blim_is_beyond_the_pairs: bool) -> float:
    """Add the estimate of Flim, and return it even if another is agreed."""
    blim = points["blim"]
    simulation = stock.simulation(["segmented"], blim)
    flim = f_at_risk(lambda f: simulation.run([f], NO_ERROR).risk(blim)[0], _RISK_AT_FLIM, _RISK_GRID)
    why = _why_no_f_has_risk(_RISK_AT_FLIM, flim)
    if blim_is_beyond_the_pairs:
        why = "Blim is above every SSB in the stock-recruit pairs"
    basis = "half the years below Blim, with recruitment segmented at Blim and no advice error"
    points.add("flim", flim, basis, why_undetermined=why)
    return flim


def fp05_of(simulation: Simulation, error: AdviceError, btrigger: float, blim: float) -> float:
    """The target F at which the harvest rule leaves SSB below Blim in 5% of years."""
    return f_at_risk(lambda f: simulation.run([f], error, btrigger).risk(blim)[0], RISK_AT_FP05, _RISK_GRID)


def _why_no_f_has_risk(risk: float, f_found: float) -> str:
    """Why the search for the F with this risk ended at zero or infinity, if it did."""
    if f_found == 0:
        return f"even without fishing, the risk of SSB below Blim is over {risk:.0%}"
    if np.isinf(f_found):
        return f"the risk of SSB below Blim stays under {risk:.0%} up to F = {HIGHEST_F:g}"
    return ""


def _fmsy_above_flim(uncapped: UncappedPoints, flim: float) -> str:
    """The fault in words, if Fmsy would be above Flim even after its cap.

    Smooth curves can promise good recruitment at sizes never seen, which Blim is there to rule out.
    """
    fmsy = min(uncapped.runs.yield_curve.fmsy, uncapped.fp05)
    if 0 < flim < fmsy:
        return f"Fmsy ({figure(fmsy)}) would be above Flim ({figure(flim)})"
    return ""


def _uncapped_points(points: PointTable, stock: SimulatedStock, runs: ConstantFRuns) -> UncappedPoints:
    btrigger, btrigger_basis = _btrigger(points, stock, runs)
    btrigger_in_use = points.agreed.get("btrigger", btrigger)
    fp05 = fp05_of(runs.simulation, stock.error, btrigger_in_use, points["blim"])

    # Yield that has no maximum is no fault if Fp05 will cap Fmsy anyway.
    fmsy = runs.yield_curve.fmsy
    why_no_fmsy = runs.why_no_fmsy
    if not why_no_fmsy and fmsy == runs.yield_curve.highest_f and fp05 > fmsy:
        why_no_fmsy = f"yield still rises at F = {figure(fmsy)}"
    return UncappedPoints(runs, btrigger=btrigger, btrigger_basis=btrigger_basis, fp05=fp05, why_no_fmsy=why_no_fmsy)


def _btrigger(points: PointTable, stock: SimulatedStock, runs: ConstantFRuns) -> tuple[float, str]:
    """MSY Btrigger and its basis. It is Bpa, until years of fishing at Fmsy show how low the stock goes under it."""
    fmsy = points.agreed.get("fmsy", runs.yield_curve.fmsy)
    trajectories = stock.history.fit.trajectories
    last_year = stock.history.fished_years[-1]
    recent_f = trajectories["fbar"].on(range(last_year - _YEARS_AT_FMSY + 1, last_year + 1))
    if not (recent_f <= fmsy).all():
        return points["bpa"], f"Bpa, as F has not been at or below Fmsy for {_YEARS_AT_FMSY} years"

    ssb = trajectories["ssb"]
    latest_ssb = ssb.at(ssb.last_year or 0)
    return trigger_at_fmsy(
        bpa=points["bpa"],
        at_fmsy=float(runs.simulation.run([fmsy], NO_ERROR).quantile("ssb", 0.05)[0]),
        latest=latest_ssb * float(np.exp(-NORMAL_95TH_PERCENTILE * latest_log_se(ssb))),
        previous=stock.settings.previous_btrigger or 0.0,
    )


def trigger_at_fmsy(bpa: float, at_fmsy: float, latest: float, previous: float) -> tuple[float, str]:
    """MSY Btrigger and its basis, by ICES's decision tree for a stock that has been fished at or below Fmsy.

    Args:
        at_fmsy: the 5th percentile of SSB in the long term at Fmsy.
        latest: the 5th percentile of the latest SSB.
        previous: the trigger under review, or 0 if there is none.
    """
    if at_fmsy <= bpa:
        return bpa, "Bpa, which is above the 5th percentile of SSB at Fmsy"
    if at_fmsy <= previous:
        return previous, "the previous trigger, which is above the 5th percentile of SSB at Fmsy"
    if at_fmsy <= latest:
        return at_fmsy, "the 5th percentile of SSB at Fmsy"
    choices = [(bpa, "Bpa"), (latest, "the 5th percentile of the latest SSB"), (previous, "the previous trigger")]
    greatest, name = max(choices)
    return greatest, f"{name}, as the stock has yet to reach its size at Fmsy"


def _add_fp05_and_fpa(points: PointTable, uncapped: UncappedPoints) -> None:
    """Fpa is Fp05 where that will do, and otherwise comes from Flim."""
    fp05 = uncapped.fp05
    why = uncapped.why_no_fmsy or _why_no_f_has_risk(RISK_AT_FP05, fp05)
    basis = "5% of years below Blim, under the harvest rule with advice error"
    points.add("fp05", fp05, basis, why_undetermined=why)
    if "fpa" in points.agreed:
        return
    if "flim" in points.agreed and fp05 > points["flim"]:
        points.add("fpa", points["flim"] * _FPA_OVER_FLIM, f"the agreed {_FPA_FORMULA}, as Fp05 is above it")
    elif uncapped.why_no_fmsy and fp05 > 0 and points.is_usable("flim"):
        points.add("fpa", points["flim"] * _FPA_OVER_FLIM, f"{_FPA_FORMULA}, as Fp05 is not determined")
    else:
        points.add("fpa", fp05, "Fp05", why_undetermined=why)


def _add_msy_points(points: PointTable, stock: SimulatedStock, uncapped: UncappedPoints) -> None:
    """Add Fmsy and its range, none of them above Fpa, and the SSB and yield at that Fmsy."""
    why = uncapped.why_no_fmsy
    if not why and points["fpa"] == 0:
        why = _why_no_f_has_risk(RISK_AT_FP05, 0.0)
    fmsy = _add_fmsy(points, uncapped, why)
    _add_fmsy_range(points, uncapped.runs.yield_curve, why)

    bmsy, msy = _median_ssb_and_yield(uncapped.runs, fmsy, stock.error)
    largest_ssb = np.nanmax(stock.history.fit.trajectories["ssb"].estimate)
    if not why and bmsy > FURTHEST_EXTRAPOLATION * largest_ssb:
        why = f"SSB at Fmsy ({amount(bmsy, points.unit)}) is over {FURTHEST_EXTRAPOLATION} times any seen"
    points.add("bmsy_simulated", bmsy, "median SSB at the simulated Fmsy", why_undetermined=why)
    points.add("msy_simulated", msy, "median yield at the simulated Fmsy", why_undetermined=why)


def _median_ssb_and_yield(runs: ConstantFRuns, f: float, error: AdviceError) -> tuple[float, float]:
    """Those at a constant F. An agreed range can put Fmsy beyond the grid, and it then needs a run of its own."""
    if f <= runs.yield_curve.highest_f:
        return runs.yield_curve.ssb_at(f), runs.yield_curve.yield_at(f)
    years = runs.simulation.run([f], error)
    return float(years.quantile("ssb", 0.5)[0]), float(years.quantile("yield", 0.5)[0])


def _add_fmsy(points: PointTable, uncapped: UncappedPoints, why_undetermined: str) -> float:
    """Add the simulated Fmsy and return it. If Fpa caps it, its value before the cap is listed too."""
    yield_curve = uncapped.runs.yield_curve
    fmsy = yield_curve.fmsy
    basis = f"the highest median yield in simulation, with recruitment {uncapped.runs.recruitment}"
    if points["fpa"] < fmsy:  # an unknown Fpa is NaN, and caps nothing
        points.add("fmsy_unconstrained", fmsy, basis, why_undetermined=uncapped.why_no_fmsy)
        if yield_curve.ssb_at(fmsy) <= points["blim"]:
            points.add_conflict(("fmsy_unconstrained",), "median SSB there is below Blim")
        fmsy = points["fpa"]
        basis = "capped at Fpa"

    # Unless Fmsy is agreed too, this estimate is the target, and so it must lie within any agreed range.
    lowest = points.agreed.get("fmsy_lower", 0.0)
    highest = points.agreed.get("fmsy_upper", np.inf)
    if "fmsy" not in points.agreed and not lowest <= fmsy <= highest:
        fmsy = min(max(fmsy, lowest), highest)
        basis = "the nearest end of the agreed Fmsy range"
    points.add("fmsy_simulated", fmsy, basis, why_undetermined=why_undetermined)
    return fmsy


def _add_fmsy_range(points: PointTable, yield_curve: YieldCurve, why_undetermined: str) -> None:
    fpa = points["fpa"]
    lower, upper = yield_curve.fmsy_range()
    lower_basis = upper_basis = f"{RANGE_SHARE:.0%} of the highest yield"
    if fpa < np.fmin(upper, yield_curve.highest_f):  # an upper end that was not found lies beyond the grid
        upper = fpa
        upper_basis = "capped at Fpa"
    if fpa < yield_curve.fmsy:
        lower, _ = yield_curve.fmsy_range(msy=yield_curve.yield_at(fpa))
        lower_basis = f"{RANGE_SHARE:.0%} of the yield at the capped Fmsy"

    for name, f, basis in (("fmsy_lower", lower, lower_basis), ("fmsy_upper", upper, upper_basis)):
        why = why_undetermined
        if not why and np.isnan(f):
            why = "yield is too flat to find this end of the range"
        points.add(name, f, basis, why_undetermined=why)
