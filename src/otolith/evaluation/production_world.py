"""A surplus production operating model.

Such a fit knows B/Bmsy and F/Fmsy far better than B and F. So each replicate's B and F are given on the assessment's
scale, as its own ratios times the estimated Bmsy and Fmsy, and only its catch is absolute.
"""

from dataclasses import dataclass, replace

import numpy as np

from otolith.biology.production import Production, mean_season, season_weights
from otolith.data import CATCH, Dataset
from otolith.data.dataset import EFFORT
from otolith.data.timed import SAME_TIME
from otolith.errors import NotApplicableError
from otolith.evaluation import observation
from otolith.evaluation.observation import Sampler
from otolith.evaluation.operating_model import Chance
from otolith.evaluation.settings import EvaluationSettings
from otolith.numerics.arrays import Array
from otolith.results import Fit, ProductionState
from otolith.results.acceptance import own_items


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
        """Log biomass before each step and after the last. Fast growth does not overshoot the carrying capacity."""
        logs, step, log_k = [self.log_b], 1 / len(self.seasons), self.curve.log_k
        for rate, noise in zip(f * self.f_unit * self.seasons, self.noise, strict=True):
            now = logs[-1]
            lowest, highest = np.minimum(now, log_k), np.maximum(now, log_k)
            grown = np.fmin(np.fmax(now + step * self.curve.growth(now), lowest), highest)
            logs.append(grown - step * (rate + np.exp(2 * self.curve.log_sd) / 2) + noise)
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
        _refuse_unacceptable(fit, settings)
        self.first_year, self.steps = int(self.terminal.time + SAME_TIME), round(1 / self.terminal.step)
        self.curve = Production(*self.terminal.mean[2:6])
        self.samplers, self.warnings = {}, list[str]()
        for name, sd in self.terminal.observation_sd.items():
            years = observation.observed_years(fit.observations[name])
            if name == CATCH:
                self.samplers[name] = _sampler(self.first_year - 1, 1, 1.0, sd)
            elif every := observation.interval(years, self.first_year):
                q = self.terminal.catchability[name]
                self.samplers[name] = _sampler(years[-1], every, 1 / q if name == EFFORT else q, sd)
        self.description = [
            f"Each replicate draws biomass, F and the production curve from the {fit.model.name} fit.",
            "Its biomass and F are shown as its own B/Bmsy and F/Fmsy times the estimated Bmsy and Fmsy.",
        ]


def _refuse_unacceptable(fit: Fit, settings: EvaluationSettings) -> None:
    """Draws from such wide errors are stocks that the data would never allow."""
    failed = [f"{finding} {remedy}" for passed, finding, remedy in own_items(fit) if not passed]
    if failed and "state" not in settings.without:
        raise NotApplicableError(
            f"ICES would not accept this fit, and replicates cannot be drawn from it. {' '.join(failed)} "
            "Or take its estimates as the truth, with evaluation.without=state."
        )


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
        error = chance.joint(terminal.covariance, on="state" not in settings.without).T
        error[5] = np.clip(error[5], -1, 1)  # the logarithm of a standard deviation near zero has a vast error
        self.drawn, (self.b_error, self.f_error) = terminal.mean[:, None] + error, np.exp(error[:2])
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
            log_b = log_b - np.clip(self.curve.next_log_biomass(log_b, f, step) - log_b, -step, step)
        noise = self.noise[0] * (np.arange(world.steps) >= back)[:, None]
        seasons, f = self._seasons(self.drawn[6:]), f / self.f_unit
        return ProductionYear(world.first_year, log_b, self.future, seasons, noise, f, f, self.b_unit, self.f_unit)

    def advance(self, state: ProductionYear, f: Array) -> ProductionYear:
        log_b = np.maximum(state.path(f)[-1], self.curve.log_k - 30)
        noise = self.noise[state.year + 1 - self.world.first_year]
        return replace(state, year=state.year + 1, log_b=log_b, noise=noise, previous_f=f, latest_f=f)

    def belief(self, state: ProductionYear, error: Array) -> tuple[Belief, ProductionYear]:
        """The assessment keeps its curve, and its error in the scale of biomass."""
        log_b, f = state.log_b + np.log(error / self.b_error), state.previous_f * self.f_unit / (error * self.f_error)
        seasons = self._seasons(self.world.terminal.mean[6:, None])
        return Belief(), ProductionYear(state.year, log_b, self.world.curve, seasons, 0 * seasons, f, f)

    def followed(self, state: ProductionYear, f: Array) -> dict[str, Array]:
        """The data fix an index's last value far better than biomass, so its catchability offsets the error in that."""
        world, path = self.world, state.path(f)
        found = {CATCH: np.maximum(state.catch(f), observation.BYCATCH * np.exp(world.curve.log_m))}
        for name in world.samplers.keys() - {CATCH}:
            if name == EFFORT:
                found[name] = f * self.f_unit / self.f_error
            else:
                found[name] = np.exp(path[round(world.terminal.timing[name] * world.steps)]) / self.b_error
        return {name: values[:, None] for name, values in found.items()}

    def samplers(self) -> dict[str, Sampler]:
        return self.world.samplers

    def data(self, last_year: int) -> Dataset:
        return self.world.fit.data
