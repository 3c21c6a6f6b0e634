"""Yield and stock size per recruit, and the stock-recruit curve, for the estimate and for each draw."""

from collections.abc import Callable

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
from otolith.reference_points.points import Ledger, Point
from otolith.reference_points.settings import PointSettings
from otolith.results import BiomassState, Fit
from otolith.results.formatting import amount, figure

DRAWS = 400
"""Reference points have draws of their own, so that the target F depends on neither the seed nor `draws`."""


class AgeEquilibrium:
    """`rivals` are the other curves that fit about as well."""

    size = "ssb"

    def __init__(self, fit: Fit, settings: PointSettings) -> None:
        history, rng = History(fit), np.random.default_rng(0)
        years = history.fished_years[-settings.average_years :]
        history.refuse_unusable(years)
        self.plus_group, self.m = history.stock.plus_group, history.mean("natural_mortality", years)
        self.spawning = history.mean_spawning(years)
        caught, landed = history.yield_weights(years)
        self.yield_weight = landed if settings.yield_ == "landings" and history.has_discards(years) else caught
        last_f = history.last_state(DRAWS, rng)[1]
        self.latest_f, self.selectivity = last_f @ history.fbar_weights, history.selectivity(years, last_f)

        self.history, self.pairs = history, pairs_of(history, settings)
        self.lag, spawners, recruits = self.pairs.lag, self.pairs.spawners, self.pairs.recruits
        names = list(ALL_CURVES) if len(spawners) >= FEWEST_PAIRS else []
        self.curves = {name: fit_curve(name, spawners, recruits, DRAWS, rng) for name in names}
        best = min(self.curves, key=lambda name: self.curves[name].aic, default="")
        self.curve = self.curves.get(best if settings.stock_recruit == "best" else settings.stock_recruit)
        close = [c for c in self.curves.values() if c.name != best and c.aic < self.curves[best].aic + 2]
        self.rivals = close if settings.stock_recruit == "best" else []

    def per_recruit(self, f: Array) -> tuple[Array, Array]:
        at_age = f[:, None] * self.selectivity[: len(f)]
        numbers = numbers_per_recruit(at_age + self.m, plus_group=self.plus_group)
        ssb = spawning_biomass_at_age(numbers, at_age, self.m, *self.spawning).sum(axis=1)
        return baranov_catch(numbers, at_age, self.m) @ self.yield_weight, ssb


class BiomassEquilibrium:
    size = "biomass"

    def __init__(self, fit: Fit, settings: PointSettings) -> None:
        terminal = fit.terminal
        assert isinstance(terminal, BiomassState)
        self.m, self.growth, self.lag = terminal.natural_mortality, (terminal.rho, terminal.omega), terminal.lag
        drawn = lognormal_draws(terminal.mean, terminal.covariance, DRAWS, np.random.default_rng(0)).T
        self.latest_f = last_catch_year(terminal, drawn).latest_f
        self.curve: Curve | None = drawn_curve(terminal, drawn)
        self.rivals: list[Curve] = []

    def per_recruit(self, f: Array) -> tuple[Array, Array]:
        return yield_per_recruitment(f, self.m, *self.growth), biomass_per_recruitment(f, self.m, *self.growth)


Equilibrium = AgeEquilibrium | BiomassEquilibrium


def equilibrium(steady: Equilibrium, curve: Curve, f: Array) -> tuple[Array, Array]:
    """Yield and stock size, with recruitment on the curve."""
    catch, size = steady.per_recruit(f)
    recruits = equilibrium_recruits(curve.name, size, curve.log_alpha[: len(f)], curve.beta[: len(f)])
    return catch * recruits, size * recruits


_GRID = np.append(0.0, np.geomspace(0.01, HIGHEST_F, 16))


def _slope(function: Callable[[Array], Array], f: Array) -> Array:
    return (function(f + 1e-7) - function(f)) / 1e-7


def _per_recruit_points(steady: Equilibrium, settings: PointSettings) -> dict[str, Array]:
    count = len(steady.latest_f)

    def yields(f: Array) -> Array:
        return steady.per_recruit(f)[0]

    at_origin, unfished = _slope(yields, np.zeros(count)), steady.per_recruit(np.zeros(count))[1]
    found = {
        "f01": last_true(lambda f: _slope(yields, f) > 0.1 * at_origin, _GRID, count),
        "fmax": last_true(lambda f: _slope(yields, f) > 0, _GRID, count),
    }
    for name, level in settings.spr_points.items():
        found[name] = last_true(lambda f: steady.per_recruit(f)[1] > unfished * level / 100, _GRID, count)  # noqa: B023
    return found


def _fmsy(steady: Equilibrium, curve: Curve, count: int) -> Array:
    return last_true(lambda f: _slope(lambda x: equilibrium(steady, curve, x)[0], f) > 0, _GRID, count)


def _msy_points(steady: Equilibrium, sizes: Array, f35spr: float, unit: str) -> tuple[dict[str, Point], str]:
    """The points, and why the data do not determine them, if they do not."""
    if (curve := steady.curve) is None:
        return dict.fromkeys(("fmsy", "bmsy", "msy"), Point(np.nan)), "there are too few years for a curve"
    fmsy = _fmsy(steady, curve, len(steady.latest_f))
    msy, bmsy = equilibrium(steady, curve, fmsy)
    f, size = Point.of(fmsy), Point.of(bmsy)
    points = {"fmsy": f, "bmsy": size, "msy": Point.of(msy)}
    if curve.doubt:
        return points, curve.doubt
    if np.isnan(f.estimate):
        return points, "equilibrium yield has no maximum"
    if f.estimate == 0:
        return points, "the stock cannot replace itself even unfished"
    for rival in steady.rivals:
        other = float(_fmsy(steady, rival, 1)[0])
        if not 0.8 * f.estimate < other < 1.25 * f.estimate:
            both = f"{figure(f.estimate)} and {figure(other)}"
            return points, f"the {curve.name} and {rival.name} curves fit equally well, with Fmsy {both}"
    if not f.high < 3 * f.low:
        return points, "the interval of Fmsy spans more than a factor of 3"
    if f.estimate > 1.5 * f35spr:
        return points, f"Fmsy ({figure(f.estimate)}) is over 1.5 times F35%SPR"
    if size.estimate > 3 * np.nanmax(sizes):
        return points, f"Bmsy ({amount(size.estimate, unit)}) is over 3 times any stock seen"
    return points, ""


def enter_deterministic_points(ledger: Ledger, steady: Equilibrium, settings: PointSettings, sizes: Array) -> None:
    """`sizes` are the fit's estimates of stock size."""
    for name, draws in _per_recruit_points(steady, settings).items():
        if name in settings.spr_points:
            basis = f"leaves {settings.spr_points[name]:g}% of the unfished stock per recruit"
        elif name == "f01":
            basis = "yield per recruit rises a tenth as fast as at F = 0"
        else:
            none = f"none exists: yield per recruit rises up to F = {HIGHEST_F:g}"
            basis = "the highest yield per recruit" if np.isfinite(draws[0]) else none
        ledger.enter(name, Point.of(draws), basis)
    points, doubt = _msy_points(steady, sizes, ledger["f35spr"], ledger.unit)
    basis = f"deterministic equilibrium with {steady.curve.name} recruitment" if steady.curve else "no curve"
    for name, point in points.items():
        ledger.enter(name, point, basis, doubt)
