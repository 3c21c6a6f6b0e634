"""ICES's procedure, from Blim and Bpa to Flim, Fmsy and its range, MSY Btrigger, Fp05 and the caps."""

from dataclasses import dataclass, replace

import numpy as np

from otolith.biology.recruitment import ALL_CURVES
from otolith.numerics.arrays import Array
from otolith.projection.targets import HIGHEST_F
from otolith.reference_points.biomass_limits import LEAST_LOG_SE, Z05, latest_log_se
from otolith.reference_points.equilibrium import AgeEquilibrium
from otolith.reference_points.inputs import advice_error, conditions_of
from otolith.reference_points.long_term.noise import NO_ERROR, AdviceError
from otolith.reference_points.long_term.readings import YieldCurve, f_at_risk
from otolith.reference_points.long_term.recruitment import ReplicateCurves, resampled_curves
from otolith.reference_points.long_term.simulation import Future, SimulatedYears, Simulation
from otolith.reference_points.points import Ledger
from otolith.reference_points.settings import PointSettings
from otolith.results.formatting import amount, figure

AT_BLIM = "segmented-at-blim"
_PILOT_GRID = np.geomspace(0.03, HIGHEST_F, 20)
_PILOT_REPLICATES = 100
_MOST_LINES = 0.25
"""With more of the replicates than this on straight lines, medians reflect stocks that grow without limit."""


@dataclass(frozen=True, eq=False)
class Scan:
    """Runs at constant F with advice error, under the `recruitment` described. `doubt` says why they give no Fmsy."""

    simulation: Simulation
    recruitment: str
    pooled: SimulatedYears
    curve: YieldCurve
    doubt: str


class LongTerm:
    """The draws are always the same, so that the points depend on no seed.

    Attributes:
        named: the curves that the settings ask for, if any. `names` are those or else all.
        fitted: the scan with those curves, unless one of them has to wait for Blim.
    """

    def __init__(self, steady: AgeEquilibrium, settings: PointSettings) -> None:
        self.history, self.pairs, self.settings = steady.history, steady.pairs, settings
        self.conditions, self.error = conditions_of(steady.history, settings), advice_error(settings)
        rng, landings = np.random.default_rng(0), settings.yield_ == "landings"
        self.future = Future.draw(self.conditions, settings.msy_replicates, rng, landings=landings)
        self.named: tuple[str, ...] = settings.msy_curves
        if not self.named and settings.stock_recruit != "best":
            self.named = (settings.stock_recruit,)
        self.names: tuple[str, ...] = self.named or (*ALL_CURVES,)
        self.fitted = None if AT_BLIM in self.names else self.scan(self.names)

    @property
    def greatest_bmsy(self) -> float:
        """Median SSB at the low end of the Fmsy range with the fitted curves, or infinite if they give none."""
        if self.fitted is None or self.fitted.doubt:
            return np.inf
        curve = self.fitted.curve
        return curve.ssb_at(float(np.fmin(curve.fmsy_range()[0], curve.fmsy)))

    def simulation(self, names: tuple[str, ...], blim: float | None = None) -> Simulation:
        curves = resampled_curves(
            self.pairs,
            [name.removesuffix("-at-blim") for name in names],
            self.settings.msy_replicates,
            np.random.default_rng(1),
            breakpoint=blim,
            autocorrelation=self.settings.msy_autocorrelation,
        )
        return Simulation(self.conditions, self.pairs, curves, self.future)

    def scan(self, names: tuple[str, ...], blim: float | None = None) -> Scan:
        """`blim` fixes the breakpoint of the segmented curve."""
        simulation = self.simulation(names, blim)
        pooled = simulation.run(_yield_grid(simulation, self.error), self.error)
        curve, doubt = YieldCurve.of(pooled), ""
        if (lines := simulation.curves.share_of_lines(self.pairs)) > _MOST_LINES:
            doubt = f"recruitment does not level off in {lines:.0%} of the resamples"
        elif not curve.highest_yield > 0:
            doubt = "there is no yield at any F"
        return Scan(simulation, _described(simulation.curves, names), pooled, curve, doubt)


def _described(curves: ReplicateCurves, names: tuple[str, ...]) -> str:
    labels = {"segmented": "segmented at Blim"} if AT_BLIM in names else {}
    weights = {labels.get(name, name): weight for name, weight in curves.weights.items()}
    return next(iter(weights)) if len(weights) == 1 else ", ".join(f"{w:.0%} {name}" for name, w in weights.items())


def _yield_grid(simulation: Simulation, error: AdviceError) -> Array:
    """41 Fs from zero to well past the Fmsy range, as a few replicates place it. They are closer where F is low."""
    yields = simulation.first_replicates(_PILOT_REPLICATES).run(_PILOT_GRID, error).quantile("yield", 0.5)
    last_high = np.flatnonzero(yields >= 0.8 * yields.max())[-1]
    top = _PILOT_GRID[min(last_high + 1, len(_PILOT_GRID) - 1)]
    return top * np.linspace(0, 1, 41) ** (1 if top < 1.5 else 2)


SIMULATED = ("fmsy_simulated", "fmsy_lower", "fmsy_upper", "bmsy_simulated", "msy_simulated", "fp05", "fpa", "flim")
RISK_LIMIT = 0.05
_RISK_GRID = np.append(0.0, np.geomspace(0.02, HIGHEST_F, 126))
"""Steps of 4.5%, among which seven runs find a crossing."""


@dataclass(frozen=True, eq=False)
class Trial:
    """The procedure under one model of recruitment, before the caps.

    Attributes:
        doubt: why this model gives no Fmsy, if it does not.
        instead_of: the same for a model that was tried first.
    """

    scan: Scan
    btrigger: float
    btrigger_basis: str
    fp05: float
    doubt: str
    instead_of: str = ""


def enter_simulated_points(ledger: Ledger, stock: LongTerm) -> Trial:
    """The ledger must hold Blim and Bpa."""
    blim = ledger["blim"]
    broken = stock.simulation((AT_BLIM,), blim)
    flim = f_at_risk(lambda f: broken.run([f], NO_ERROR).risk(blim)[0], 0.5, _RISK_GRID)
    basis = "half the years below Blim, with recruitment segmented at Blim and no advice error"
    unseen = "Blim is above every SSB in the stock-recruit pairs" if blim > stock.pairs.spawners.max() else ""
    ledger.enter("flim", flim, basis, unseen or _no_crossing(flim, "50%"))

    trial = _trial(ledger, stock, stock.fitted or stock.scan(stock.names, blim))
    fault = trial.doubt or _above_flim(trial, flim)
    if fault and not (stock.named or unseen):
        trial = replace(_trial(ledger, stock, stock.scan((AT_BLIM,), blim)), instead_of=fault)
    _enter_limits(ledger, trial)
    _enter_capped(ledger, trial, float(np.nanmax(stock.history.fit.trajectories["ssb"].estimate)))
    return trial


def fp05_of(simulation: Simulation, error: AdviceError, btrigger: float, blim: float) -> float:
    return f_at_risk(lambda f: simulation.run([f], error, btrigger).risk(blim)[0], RISK_LIMIT, _RISK_GRID)


def _no_crossing(f: float, level: str) -> str:
    if f == 0:
        return f"even without fishing, the risk of SSB below Blim is over {level}"
    return "" if np.isfinite(f) else f"the risk of SSB below Blim stays under {level} up to F = {HIGHEST_F:g}"


def _above_flim(trial: Trial, flim: float) -> str:
    """Smooth curves can promise good recruitment at sizes never seen, which Blim is there to rule out."""
    fmsy = min(trial.scan.curve.fmsy, trial.fp05)
    return f"Fmsy ({figure(fmsy)}) would be above Flim ({figure(flim)})" if 0 < flim < fmsy else ""


def _trial(ledger: Ledger, stock: LongTerm, scan: Scan) -> Trial:
    curve, doubt = scan.curve, scan.doubt
    btrigger, basis = _btrigger(ledger, stock, scan)
    fp05 = fp05_of(scan.simulation, stock.error, ledger.agreed.get("btrigger", btrigger), ledger["blim"])
    if not doubt and curve.fmsy == curve.f[-1] and fp05 > curve.fmsy:
        doubt = f"yield still rises at F = {figure(curve.fmsy)}"
    return Trial(scan, btrigger, basis, fp05, doubt)


def _btrigger(ledger: Ledger, stock: LongTerm, scan: Scan) -> tuple[float, str]:
    """MSY Btrigger is Bpa, until years of fishing at Fmsy show how low the stock goes under it."""
    bpa, fmsy = ledger["bpa"], ledger.agreed.get("fmsy", scan.curve.fmsy)
    ssb, fbar = (stock.history.fit.trajectories[name] for name in ("ssb", "fbar"))
    last_year = stock.history.fished_years[-1]
    if not (fbar.on(range(last_year - 4, last_year + 1)) <= fmsy).all():
        return bpa, "Bpa, as F has not been at or below Fmsy for 5 years"
    at_fmsy = float(scan.simulation.run([fmsy], NO_ERROR).quantile("ssb", 0.05)[0])
    latest = ssb.at(ssb.last_year or 0) * float(np.exp(-Z05 * latest_log_se(ssb)))
    return trigger_at_fmsy(bpa, at_fmsy, latest, stock.settings.previous_btrigger or 0.0)


def trigger_at_fmsy(bpa: float, at_fmsy: float, latest: float, previous: float) -> tuple[float, str]:
    """`at_fmsy` and `latest` are 5th percentiles of SSB."""
    if at_fmsy <= bpa:
        return bpa, "Bpa, which is above the 5th percentile of SSB at Fmsy"
    if at_fmsy <= previous:
        return previous, "the previous trigger, which is above the 5th percentile of SSB at Fmsy"
    if at_fmsy <= latest:
        return at_fmsy, "the 5th percentile of SSB at Fmsy"
    value, name = max(
        (bpa, "Bpa"), (latest, "the 5th percentile of the latest SSB"), (previous, "the previous trigger")
    )
    return value, f"{name}, as the stock has yet to reach its size at Fmsy"


def _enter_limits(ledger: Ledger, trial: Trial) -> None:
    """MSY Btrigger, Fp05 and Fpa."""
    trigger, basis = (ledger["bpa"], "Bpa") if trial.doubt else (trial.btrigger, trial.btrigger_basis)
    ledger.enter("btrigger", trigger, f"provisional: {basis}")
    doubt, flim = trial.doubt or _no_crossing(trial.fp05, "5%"), ledger.agreed.get("flim", np.inf)
    ledger.enter("fp05", trial.fp05, "5% of years below Blim, under the harvest rule with advice error", doubt)
    if "fpa" in ledger.agreed:
        return
    margin, formula = np.exp(-Z05 * LEAST_LOG_SE), f"Flim x exp(-{Z05} x {LEAST_LOG_SE})"
    if trial.fp05 > flim:
        ledger.enter("fpa", flim * margin, f"the agreed {formula}, as Fp05 is above it")
    elif trial.doubt and trial.fp05 > 0 and ledger.usable("flim"):
        ledger.enter("fpa", ledger["flim"] * margin, f"{formula}, as Fp05 is not determined")
    else:
        ledger.enter("fpa", trial.fp05, "Fp05", doubt)


def _enter_capped(ledger: Ledger, trial: Trial, largest_ssb: float) -> None:
    """Fmsy and its range, none above Fpa, and the SSB and yield there."""
    curve, agreed = trial.scan.curve, ledger.agreed
    cap = np.inf if np.isnan(ledger["fpa"]) else ledger["fpa"]
    doubt = trial.doubt or ("" if cap else _no_crossing(cap, "5%"))
    fmsy, (lower, upper) = curve.fmsy, curve.fmsy_range()
    highest = f"the highest median yield in simulation, with recruitment {trial.scan.recruitment}"
    basis = {"fmsy": highest, "lower": "95% of the highest yield", "upper": "95% of the highest yield"}
    if cap < np.fmin(upper, curve.f[-1]):
        upper, basis["upper"] = cap, "capped at Fpa"
    if cap < fmsy:
        overfished = "" if curve.ssb_at(fmsy) > ledger["blim"] else "inconsistent, since median SSB there is below Blim"
        ledger.enter("fmsy_unconstrained", fmsy, highest, trial.doubt or overfished)
        fmsy, lower = cap, curve.fmsy_range(curve.yield_at(cap))[0]
        basis |= {"fmsy": "capped at Fpa", "lower": "95% of the yield at the capped Fmsy"}
    within = min(max(fmsy, agreed.get("fmsy_lower", 0.0)), agreed.get("fmsy_upper", np.inf))
    if within != fmsy and "fmsy" not in agreed:
        fmsy, basis["fmsy"] = within, "the nearest end of the agreed Fmsy range"
    ledger.enter("fmsy_simulated", fmsy, basis["fmsy"], doubt)
    for end, value in (("lower", lower), ("upper", upper)):
        unreached = "" if np.isfinite(value) else "yield is too flat to find this end of the range"
        ledger.enter(f"fmsy_{end}", value, basis[end], doubt or unreached)

    bmsy = curve.ssb_at(fmsy)
    if not doubt and bmsy > 3 * largest_ssb:
        doubt = f"SSB at Fmsy ({amount(bmsy, ledger.unit)}) is over 3 times any seen"
    ledger.enter("bmsy_simulated", bmsy, "median SSB at the simulated Fmsy", doubt)
    ledger.enter("msy_simulated", curve.yield_at(fmsy), "median yield at the simulated Fmsy", doubt)
