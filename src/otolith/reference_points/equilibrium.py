"""Yield and stock size per recruit, and the stock-recruit curve, for the estimate and for each draw."""

import numpy as np

from otolith.biology.catch import baranov_catch
from otolith.biology.cohort import numbers_per_recruit
from otolith.biology.delay_difference import biomass_per_recruitment, yield_per_recruitment
from otolith.biology.recruitment import ALL_CURVES, equilibrium_recruits
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.numerics.arrays import Array
from otolith.projection.by_delay_difference import drawn_curve, last_catch_year
from otolith.projection.draws import lognormal_draws
from otolith.projection.history import History
from otolith.projection.stock_recruit import FEWEST_PAIRS, Curve, fit_curve
from otolith.reference_points.inputs import pairs_of
from otolith.reference_points.settings import PointSettings
from otolith.results import BiomassState, Fit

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
