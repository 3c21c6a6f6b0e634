"""A surplus production operating model.

Such a fit knows B/Bmsy and F/Fmsy far better than B and F. So each replicate's B and F are given on the assessment's
scale, as its own ratios times the estimated Bmsy and Fmsy, and only its catch is absolute.
"""

from dataclasses import dataclass, replace

import numpy as np

from otolith.biology.production import Production, mean_season, season_weights
from otolith.data import CATCH, Dataset
from otolith.data.dataset import EFFORT
from otolith.evaluation import sampling
from otolith.evaluation.sampling import Sampler
from otolith.evaluation.settings import EvaluationSettings
from otolith.evaluation.world import Chance
from otolith.numerics.arrays import Array
from otolith.results import Fit, ProductionState


@dataclass(frozen=True)
class ProductionYear:
    """`log_b` is absolute. `noise` and `seasons`, which multiplies F, are by step and replicate.

    Attributes:
        b_unit, f_unit: the replicate's Bmsy and Fmsy over the assessment's.
    """

    year: int
    log_b: Array
    curve: Production
    seasons: Array
    noise: Array
    previous_f: Array
    latest_f: Array
    b_unit: Array | float = 1.0
    f_unit: Array | float = 1.0

    def path(self, f: Array) -> Array:
        """Log biomass before each step and after the last. Above the carrying capacity a step does not overshoot it."""
        logs, rates = [self.log_b], f * self.f_unit * self.seasons
        for rate, noise in zip(rates, self.noise, strict=True):
            lowest = np.minimum(logs[-1], self.curve.log_k) - (rate + 1) / len(rates)
            logs.append(np.maximum(self.curve.next_log_biomass(logs[-1], rate, 1 / len(rates)), lowest) + noise)
        return np.array(logs)

    def catch(self, f: Array, *, landed: bool = False) -> Array:
        return f * self.f_unit * (np.exp(self.path(f)[:-1]) * self.seasons).mean(axis=0)

    def size(self, f: Array) -> Array:
        return np.exp(self.log_b) / self.b_unit

    def observe(self, f: Array) -> dict[str, Array]:
        return {"biomass": self.size(f), "fbar": f}


class ProductionWorld:
    def __init__(self, fit: Fit, settings: EvaluationSettings) -> None:
        assert isinstance(fit.terminal, ProductionState)
        self.fit, self.settings, self.terminal = fit, settings, fit.terminal
        self.first_year, self.steps = int(self.terminal.catch_end + 1e-6), round(1 / self.terminal.step)
        self.curve = Production(*self.terminal.mean[2:6])
        self.samplers = {}
        for name, sd in self.terminal.observation_sd.items():
            years = sampling.observed_years(fit.observations[name])
            if name == CATCH:
                self.samplers[name] = _sampler(self.first_year - 1, 1, 1.0, sd)
            elif every := sampling.interval(years, self.first_year):
                self.samplers[name] = _sampler(years[-1], every, self.terminal.catchability[name], sd)
        self.description = [
            f"Each replicate draws biomass, F and the production curve from the {fit.model.name} fit.",
            "Its biomass and F are shown as its own B/Bmsy and F/Fmsy times the estimated Bmsy and Fmsy.",
        ]


def _sampler(last_year: int, every: int, catchability: float, sd: float) -> Sampler:
    return Sampler(last_year, every, np.log([catchability]), np.ones(1), np.array([sd]), np.eye(1))


class Belief:
    """A forecast on the estimated curve, with no noise."""

    same_year = False

    def advance(self, state: ProductionYear, f: Array) -> ProductionYear:
        return replace(state, year=state.year + 1, log_b=state.path(f)[-1], previous_f=f)


class ProductionTruth:
    same_year = False

    def __init__(self, world: ProductionWorld, chance: Chance) -> None:
        self.world, terminal, settings = world, world.terminal, world.settings
        self.drawn = terminal.mean[:, None] + chance.joint(terminal.covariance, on="state" not in settings.without).T
        self.curve = Production(*self.drawn[2:6])
        own, estimated = self.curve.points(stochastic=False), world.curve.points(stochastic=False)
        self.b_unit, self.f_unit = own.bmsy / estimated.bmsy, own.fmsy / estimated.fmsy
        normal = chance.normal((settings.years + 2) * world.steps).reshape(-1, world.steps, chance.count)
        self.future = self.curve._replace(log_m=self.curve.log_m + np.log(settings.recruitment_multiplier))
        if "recruitment" in settings.without:
            self.future = self.future._replace(log_sd=self.curve.log_sd - np.inf)
        self.noise = normal * np.exp(self.future.log_sd) * np.sqrt(terminal.step)

    def _seasons(self, coefficients: Array) -> Array:
        step = self.world.terminal.step
        weights = season_weights(np.arange(self.world.steps, dtype=float) * step)
        return np.exp(weights @ coefficients) / mean_season(coefficients, step)

    def start(self) -> ProductionYear:
        """If the data run on into the intermediate year, the stock is taken back to its start along the median path."""
        world, (log_b, log_f), step = self.world, self.drawn[:2], self.world.terminal.step
        f, back = (
            np.exp(log_f) * mean_season(self.drawn[6:], step),
            round((world.terminal.time - world.first_year) / step),
        )
        for _ in range(back):
            log_b = 2 * log_b - self.curve.next_log_biomass(log_b, f, step)
        noise = self.noise[0] * (np.arange(world.steps) >= back)[:, None]
        seasons, f = self._seasons(self.drawn[6:]), f / self.f_unit
        return ProductionYear(world.first_year, log_b, self.future, seasons, noise, f, f, self.b_unit, self.f_unit)

    def advance(self, state: ProductionYear, f: Array) -> ProductionYear:
        log_b = np.maximum(state.path(f)[-1], self.curve.log_k - 30)
        noise = self.noise[state.year + 1 - self.world.first_year]
        return replace(state, year=state.year + 1, log_b=log_b, noise=noise, previous_f=f, latest_f=f)

    def belief(self, state: ProductionYear, error: Array) -> tuple[Belief, ProductionYear]:
        log_b, f = np.log(state.size(state.previous_f) * error), state.previous_f / error
        seasons = self._seasons(self.world.terminal.mean[6:, None])
        return Belief(), ProductionYear(state.year, log_b, self.world.curve, seasons, 0 * seasons, f, f)

    def followed(self, state: ProductionYear, f: Array) -> dict[str, Array]:
        """Indices and effort follow B and F on the assessment's scale, so its catchabilities hold for any replicate."""
        world, path = self.world, state.path(f)
        found = {CATCH: state.catch(f)}
        for name in world.samplers.keys() - {CATCH}:
            if name == EFFORT:  # its catchability is F over effort
                found[name] = f / world.terminal.catchability[name] ** 2
            else:
                found[name] = np.exp(path[round(world.terminal.timing[name] * world.steps)]) / self.b_unit
        return {name: values[:, None] for name, values in found.items()}

    def samplers(self) -> dict[str, Sampler]:
        return self.world.samplers

    def data(self, last_year: int) -> Dataset:
        return self.world.fit.data
