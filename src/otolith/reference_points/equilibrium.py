"""The stock at equilibrium under a constant F, with no noise: the per-recruit points and the deterministic MSY points.

Arrays have an entry for each draw of the fit's uncertainty, and draw 0 is the estimate. Given only one F, a function
works on the estimate alone.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from otolith.biology.catch import baranov_catch
from otolith.biology.cohort import numbers_per_recruit
from otolith.biology.delay_difference import biomass_per_recruitment, yield_per_recruitment
from otolith.biology.recruitment import ALL_CURVES, equilibrium_recruits
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.numerics.arrays import Array
from otolith.numerics.roots import last_true
from otolith.projection.by_delay_difference import drawn_curve, last_catch_year
from otolith.projection.draws import lognormal_draws
from otolith.projection.history import History
from otolith.projection.stock_recruit import FEWEST_PAIRS, Curve, fit_curve
from otolith.projection.targets import HIGHEST_F
from otolith.reference_points.inputs import pairs_of
from otolith.reference_points.points import DETERMINISTIC_MSY, Point, PointTable
from otolith.reference_points.settings import PointSettings
from otolith.results import BiomassState, Fit, Trajectory
from otolith.results.formatting import amount, figure

DRAWS = 400
"""Reference points have draws of their own, so that the target F depends on neither the seed nor `draws`."""
FURTHEST_EXTRAPOLATION = 3
"""A Bmsy is not believed if it is over this many times the largest stock ever estimated."""

_RIVAL_AIC = 2
"""A curve whose AIC is within this of the best fits about as well."""
_RIVAL_FMSY_FACTOR = 1.25
"""Fmsy is not determined if such a curve gives one that is higher or lower by this factor."""
_WIDEST_FMSY_INTERVAL = 3
"""Nor is it if the top of its interval is this many times the bottom."""
_MOST_TIMES_F35SPR = 1.5
"""Nor if it is over this many times F35%SPR."""
_F01_SHARE_OF_SLOPE = 0.1
_SLOPE_STEP = 1e-7
_F_GRID = np.append(0.0, np.geomspace(0.01, HIGHEST_F, 16))
"""A search finds the first step of this grid that holds its point, and then halves that step again and again."""


class YieldAndSize(NamedTuple):
    """The yield of a stock at equilibrium and its size, in total or per recruit."""

    yields: Array
    size: Array


class Equilibrium(Protocol):
    """What any kind of stock must give for its deterministic points to be found.

    Attributes:
        size_quantity: the name of the quantity that stands for stock size: "ssb" or "biomass".
        past_size: the fit's estimates of that.
        latest_f: mean F in the fit's last year, by draw.
        curve: the stock-recruit curve, unless there are too few years for one.
        rival_curves: any others that fit about as well.
        lag: the years from spawning to recruitment.
    """

    size_quantity: str
    past_size: Trajectory
    latest_f: Array
    curve: Curve | None
    rival_curves: list[Curve]
    lag: int

    def per_recruit(self, f: Array) -> YieldAndSize:
        """Yield and stock size per recruit at this mean F."""


class AgeEquilibrium:
    """The `Equilibrium` of a stock with ages, under the mean biology and selectivity of its last years.

    Attributes:
        curves: by name, each kind of curve fitted to the `pairs`. There are none if the pairs are too few.
    """

    size_quantity = "ssb"

    def __init__(self, fit: Fit, settings: PointSettings) -> None:
        self.history = history = History(fit)
        self.past_size = fit.trajectories[self.size_quantity]
        years = history.fished_years[-settings.average_years :]
        history.refuse_unusable(years)
        self.m = history.mean("natural_mortality", years)
        self.mature_weight, self.f_before_spawning, self.m_before_spawning = history.mean_spawning(years)
        catch_weight, landed_weight = history.yield_weights(years)
        self.yield_weight = catch_weight
        if settings.yield_ == "landings" and history.has_discards(years):
            self.yield_weight = landed_weight

        # Everything comes from one stream of random numbers, so the order of these steps decides the intervals.
        rng = np.random.default_rng(0)
        _, latest_f_at_age = history.last_state(DRAWS, rng)
        self.latest_f = latest_f_at_age @ history.fbar_weights
        self.selectivity = history.selectivity(years, latest_f_at_age)
        self.pairs = pairs = pairs_of(history, settings)
        self.lag = pairs.lag
        self.curves: dict[str, Curve] = {}
        if len(pairs.years) >= FEWEST_PAIRS:
            self.curves = {name: fit_curve(name, pairs.spawners, pairs.recruits, DRAWS, rng) for name in ALL_CURVES}
        self.curve, self.rival_curves = _curve_and_rivals(self.curves, settings.stock_recruit)

    def per_recruit(self, f: Array) -> YieldAndSize:
        f_at_age = f[:, None] * self.selectivity[: len(f)]
        numbers = numbers_per_recruit(f_at_age + self.m, plus_group=self.history.stock.plus_group)
        catch = baranov_catch(numbers, f_at_age, self.m)
        ssb_at_age = spawning_biomass_at_age(
            numbers, f_at_age, self.m, self.mature_weight, self.f_before_spawning, self.m_before_spawning
        )
        return YieldAndSize(yields=catch @ self.yield_weight, size=ssb_at_age.sum(axis=1))


def _curve_and_rivals(curves: dict[str, Curve], choice: str) -> tuple[Curve | None, list[Curve]]:
    """The curve that the user chose, or else the one with the lowest AIC and any others that fit about as well."""
    if not curves:
        return None, []
    if choice != "best":
        return curves[choice], []
    best = min(curves.values(), key=lambda curve: curve.aic)
    rivals = [curve for curve in curves.values() if curve is not best and curve.aic < best.aic + _RIVAL_AIC]
    return best, rivals


class BiomassEquilibrium:
    """The `Equilibrium` of a delay-difference stock, with the model's own growth, M and recruitment curve."""

    size_quantity = "biomass"

    def __init__(self, fit: Fit, settings: PointSettings) -> None:
        assert isinstance(fit.terminal, BiomassState)
        self.terminal = terminal = fit.terminal
        self.past_size = fit.trajectories[self.size_quantity]
        self.lag = terminal.lag
        drawn = lognormal_draws(terminal.mean, terminal.covariance, DRAWS, np.random.default_rng(0)).T
        self.latest_f = last_catch_year(terminal, drawn).latest_f
        self.curve: Curve | None = drawn_curve(terminal, drawn)
        self.rival_curves: list[Curve] = []

    def per_recruit(self, f: Array) -> YieldAndSize:
        terminal = self.terminal
        return YieldAndSize(
            yields=yield_per_recruitment(f, terminal.natural_mortality, terminal.rho, terminal.omega),
            size=biomass_per_recruitment(f, terminal.natural_mortality, terminal.rho, terminal.omega),
        )


def yield_and_size(equilibrium: Equilibrium, curve: Curve, f: Array) -> YieldAndSize:
    """The whole stock's yield and size at this mean F, with recruitment on the curve."""
    per_recruit = equilibrium.per_recruit(f)
    recruits = equilibrium_recruits(curve.name, per_recruit.size, curve.log_alpha[: len(f)], curve.beta[: len(f)])
    return YieldAndSize(yields=per_recruit.yields * recruits, size=per_recruit.size * recruits)


def add_deterministic_points(points: PointTable, equilibrium: Equilibrium, settings: PointSettings) -> None:
    """Add F0.1, Fmax and the Fs by spawners per recruit, and then Fmsy, Bmsy and MSY."""
    _add_yield_per_recruit_points(points, equilibrium)
    for name, percentage in settings.spr_points.items():
        f = _f_leaving(percentage, equilibrium)
        points.add(name, Point.of(f), f"leaves {percentage:g}% of the unfished stock per recruit")
    _add_msy_points(points, equilibrium)


def _slope(function: Callable[[Array], Array], f: Array) -> Array:
    return (function(f + _SLOPE_STEP) - function(f)) / _SLOPE_STEP


def _f_where_slope_falls_to(level: Array | float, function: Callable[[Array], Array], draws: int) -> Array:
    """In each draw, the lowest F at which a function rises no faster than this. It is NaN if there is none."""
    return last_true(lambda f: _slope(function, f) > level, _F_GRID, draws)


def _add_yield_per_recruit_points(points: PointTable, equilibrium: Equilibrium) -> None:
    def yield_per_recruit(f: Array) -> Array:
        return equilibrium.per_recruit(f).yields

    draws = len(equilibrium.latest_f)
    slope_at_origin = _slope(yield_per_recruit, np.zeros(draws))
    f01 = _f_where_slope_falls_to(_F01_SHARE_OF_SLOPE * slope_at_origin, yield_per_recruit, draws)
    points.add("f01", Point.of(f01), "yield per recruit rises a tenth as fast as at F = 0")

    fmax = _f_where_slope_falls_to(0.0, yield_per_recruit, draws)
    basis = "the highest yield per recruit"
    if np.isnan(fmax[0]):
        basis = f"none exists: yield per recruit rises up to F = {HIGHEST_F:g}"
    points.add("fmax", Point.of(fmax), basis)


def _f_leaving(percentage: float, equilibrium: Equilibrium) -> Array:
    """In each draw, the F that leaves this percentage of the unfished stock per recruit."""
    draws = len(equilibrium.latest_f)
    unfished = equilibrium.per_recruit(np.zeros(draws)).size
    size_left = unfished * percentage / 100
    return last_true(lambda f: equilibrium.per_recruit(f).size > size_left, _F_GRID, draws)


def _fmsy(equilibrium: Equilibrium, curve: Curve, draws: int) -> Array:
    return _f_where_slope_falls_to(0.0, lambda f: yield_and_size(equilibrium, curve, f).yields, draws)


def _add_msy_points(points: PointTable, equilibrium: Equilibrium) -> None:
    curve = equilibrium.curve
    if curve is None:
        for name in DETERMINISTIC_MSY:
            points.add(
                name, np.nan, "no curve", why_undetermined="there are too few years to fit a stock-recruit curve"
            )
        return
    drawn_fmsy = _fmsy(equilibrium, curve, len(equilibrium.latest_f))
    at_fmsy = yield_and_size(equilibrium, curve, drawn_fmsy)
    fmsy = Point.of(drawn_fmsy)
    bmsy = Point.of(at_fmsy.size)
    msy = Point.of(at_fmsy.yields)

    basis = f"deterministic equilibrium with {curve.name} recruitment"
    why = _why_msy_is_undetermined(points, equilibrium, curve, fmsy, bmsy)
    points.add("fmsy", fmsy, basis, why_undetermined=why)
    points.add("bmsy", bmsy, basis, why_undetermined=why)
    points.add("msy", msy, basis, why_undetermined=why)


def _why_msy_is_undetermined(
    points: PointTable, equilibrium: Equilibrium, curve: Curve, fmsy: Point, bmsy: Point
) -> str:
    """The first reason not to believe the deterministic MSY points, if there is one."""
    if curve.doubt:
        return curve.doubt
    if np.isnan(fmsy.estimate):
        return "equilibrium yield has no maximum"
    if fmsy.estimate == 0:
        return "the stock cannot replace itself even unfished"
    for rival in equilibrium.rival_curves:
        rival_fmsy = float(_fmsy(equilibrium, rival, draws=1)[0])
        curves_agree = fmsy.estimate / _RIVAL_FMSY_FACTOR < rival_fmsy < fmsy.estimate * _RIVAL_FMSY_FACTOR
        if not curves_agree:
            both = f"{figure(fmsy.estimate)} and {figure(rival_fmsy)}"
            return f"the {curve.name} and {rival.name} curves fit equally well, with Fmsy {both}"
    is_precise = fmsy.high < _WIDEST_FMSY_INTERVAL * fmsy.low  # false too if an end is unknown
    if not is_precise:
        return f"the interval of Fmsy spans more than a factor of {_WIDEST_FMSY_INTERVAL}"
    if fmsy.estimate > _MOST_TIMES_F35SPR * points["f35spr"]:
        return f"Fmsy ({figure(fmsy.estimate)}) is over {_MOST_TIMES_F35SPR} times F35%SPR"
    if bmsy.estimate > FURTHEST_EXTRAPOLATION * np.nanmax(equilibrium.past_size.estimate):
        return f"Bmsy ({amount(bmsy.estimate, points.unit)}) is over {FURTHEST_EXTRAPOLATION} times any stock seen"
    return ""
