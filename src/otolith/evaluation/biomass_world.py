"""A delay-difference operating model."""

from dataclasses import dataclass

import numpy as np

from otolith.advice.biomass_dynamics import BiomassYear, first_year, scattered_about
from otolith.data import CATCH, Dataset, Survey
from otolith.evaluation import observation
from otolith.evaluation.observation import Sampler
from otolith.evaluation.operating_model import Chance
from otolith.evaluation.settings import EvaluationSettings
from otolith.numerics.arrays import Array
from otolith.projection.stock_recruit import Curve, model_curve
from otolith.results import BiomassState, Fit


def _quantities(survey: Survey, biomass: Array, recruitment: Array, z: Array) -> dict[str, Array]:
    """What an index may follow."""
    return {"biomass": biomass, "surviving": biomass * np.exp(-survey.time * z), "recruitment": recruitment}


class BiomassWorld:
    """`assessed` is the real assessment, which differs from `fit` if the truth has another M.

    Attributes:
        follows: by survey, which quantity its predictions are in proportion to.
    """

    def __init__(self, fit: Fit, assessed: Fit, settings: EvaluationSettings) -> None:
        assert isinstance(fit.terminal, BiomassState) and isinstance(assessed.terminal, BiomassState)
        self.fit, self.settings, self.terminal, self.assessed = fit, settings, fit.terminal, assessed
        self.seen, self.first_year = assessed.terminal, fit.terminal.year + 1
        self.samplers, self.follows = {CATCH: observation.of_catch(None, 1, fit.terminal.year)}, dict[str, str]()
        self.least_recorded_f, self.warnings = observation.least_recorded_f(fit), list[str]()
        for survey in fit.data.surveys:
            observed = observation.observed_years(fit.observations[survey.name])
            if every := observation.interval(observed, self.first_year):
                self._calibrate(survey, [year for year in observed if year < self.first_year], every)
        self.description = [
            f"Each replicate draws biomass in {fit.terminal.year} and mean recruitment from the {fit.model.name} fit.",
            f"Recruitment is lognormal about its {fit.terminal.curve} mean, with the fit's standard deviation.",
        ]

    def _calibrate(self, survey: Survey, years: list[int], every: int) -> None:
        series, paths = self.fit.observations[survey.name], self.fit.trajectories
        biomass, recruitment, f = (
            np.array([paths[q].at(y) for y in years]) for q in ("biomass", "recruitment", "fbar")
        )
        quantities = _quantities(survey, biomass, recruitment, f + self.terminal.natural_mortality)
        predicted = series.observed.with_values(series.predicted).on(years)[:, 0]
        best = min(quantities, key=lambda name: float(np.nanstd(np.log(predicted / quantities[name]))))
        self.follows[survey.name] = best
        self.samplers[survey.name] = observation.calibrated(series, years, quantities[best][:, None], every)


@dataclass(frozen=True)
class Belief:
    """A forecast with the assessment's mean recruitment."""

    terminal: BiomassState
    curve: Curve
    same_year: bool = False

    def advance(self, state: BiomassYear, f: Array) -> BiomassYear:
        recruitment = self.curve.recruits(state.biomass[-self.terminal.lag]) + 0 * f
        return state.following(f, recruitment, (self.terminal.rho, self.terminal.omega))


class BiomassTruth:
    same_year = False

    def __init__(self, world: BiomassWorld, chance: Chance) -> None:
        self.world, self.terminal, without = world, world.terminal, world.settings.without
        self.log_error = chance.joint(self.terminal.covariance, on="state" not in without).T
        self.drawn = self.terminal.mean[:, None] * np.exp(self.log_error)
        self.curve = model_curve(self.terminal.curve, self.drawn[4:])
        self.sd = 0.0 if "recruitment" in without else self.terminal.recruitment_sd
        self.noise = chance.normal(world.settings.years + 2)

    def start(self) -> BiomassYear:
        state = first_year(self.terminal, self.drawn)
        return self.advance(state, state.latest_f)

    def advance(self, state: BiomassYear, f: Array) -> BiomassYear:
        terminal, settings = self.terminal, self.world.settings
        mean = self.curve.recruits(state.biomass[-terminal.lag])
        recruitment = scattered_about(mean, self.sd, self.noise[state.year - terminal.year])
        after = state.following(f, recruitment * settings.recruitment_multiplier, (terminal.rho, terminal.omega))
        return after._replace(m=terminal.natural_mortality * settings.future_m, latest_f=f)

    def belief(self, state: BiomassYear, error: Array) -> tuple[Belief, BiomassYear]:
        seen, factor = self.world.seen, error * self.world.seen.mean[0] / self.terminal.mean[0]
        biomass, f = [year * factor for year in state.biomass], state.previous_f / factor
        blurred = BiomassYear(
            state.year, biomass, state.recruitment * factor, state.previous_survival, seen.natural_mortality, f, f
        )
        return Belief(seen, model_curve(seen.curve, seen.mean[4:, None])), blurred

    def followed(self, state: BiomassYear, f: Array) -> dict[str, Array]:
        found = {CATCH: state.catch(np.maximum(f, self.world.least_recorded_f))[:, None]}
        for name, quantity in self.world.follows.items():
            survey = self.world.fit.data.survey(name)
            found[name] = _quantities(survey, state.size(f), state.recruitment, f + state.m)[quantity][:, None]
        return found

    def samplers(self) -> dict[str, Sampler]:
        """A replicate with more fish has indices that see less of them, by the slope of one error on the other."""
        return {
            name: sampler if name == CATCH else sampler.shifted(-self._error_of_scale(), 0.0)
            for name, sampler in self.world.samplers.items()
        }

    def _error_of_scale(self) -> float:
        """The part of the error in biomass that the last two years share."""
        covariance = self.terminal.covariance
        return float(self.log_error[0, 0] * covariance[0, 1] / covariance[0, 0]) if covariance[0, 0] > 0 else 0.0

    def data(self, last_year: int) -> Dataset:
        return self.world.assessed.data
