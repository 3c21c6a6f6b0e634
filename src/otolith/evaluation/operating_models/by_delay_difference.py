"""A delay-difference operating model."""

from dataclasses import replace

import numpy as np

from otolith.advice.by_delay_difference import has_points_on_another_scale
from otolith.data import CATCH, Dataset, Survey
from otolith.evaluation import observation
from otolith.evaluation.observation import Sampler
from otolith.evaluation.operating_models.base import OperatingModel
from otolith.evaluation.random_streams import RandomStreams
from otolith.numerics.arrays import Array
from otolith.projection.by_delay_difference import BiomassPopulation, BiomassYear, drawn_curve, last_catch_year
from otolith.projection.population import from_year
from otolith.results import BiomassState, Fit
from otolith.settings import SettingError


class BiomassOperatingModel(OperatingModel):
    """`follows` says, by survey, which of the `_index_candidates` it is in proportion to."""

    def _condition(self) -> None:
        self._refuse_recruitment_years()
        self.terminal = _terminal_of(self.fit)
        self.first_year = self.terminal.year + 1
        self.first_catch = self._assumed_catch()
        self.least_recorded_f = observation.least_recorded_f(self.fit)
        self.samplers = {CATCH: observation.catch_sampler(None, 1, self.terminal.year)}
        self.follows: dict[str, str] = {}
        for survey in self.fit.data.surveys:
            self._add_survey(survey)

    def _refitted_with_m_times(self, factor: float) -> Fit:
        fit = self.assessed
        if fit.scale_from:
            raise SettingError("evaluation.true_m", f"{fit.model.name} borrows its scale here. Use a model with ages.")
        return fit.model.replace(natural_mortality=factor * _terminal_of(fit).natural_mortality).fit(fit.data)

    def _add_survey(self, survey: Survey) -> None:
        """A survey that goes on follows whichever quantity the fit's predictions of it are in proportion to."""
        series = self.fit.observations[survey.name]
        observed = series.observed.years_with_values
        interval = observation.sampling_interval(observed, self.first_year)
        if interval is None:
            return
        years = [year for year in observed if year < self.first_year]

        def estimates(quantity: str) -> Array:
            return np.array([self.fit.trajectories[quantity].at(year) for year in years])

        z = estimates("fbar") + self.terminal.natural_mortality
        candidates = _index_candidates(survey, estimates("biomass"), estimates("recruitment"), z)
        predicted = series.observed.with_values(series.predicted).on(years)[:, 0]
        scatter = {name: float(np.nanstd(np.log(predicted / values))) for name, values in candidates.items()}
        best = min(scatter, key=scatter.__getitem__)
        self.follows[survey.name] = best
        self.samplers[survey.name] = observation.calibrated_sampler(series, years, candidates[best][:, None], interval)

    @property
    def has_provisional_blim(self) -> bool:
        return super().has_provisional_blim or has_points_on_another_scale(self.assessed, self.advice_settings)

    def replicates(self, streams: RandomStreams) -> "BiomassReplicates":
        return BiomassReplicates(self, streams)

    def description(self) -> list[str]:
        name = self.fit.model.name
        return [
            f"Each replicate draws biomass in {self.terminal.year} and mean recruitment from the {name} fit.",
            f"Recruitment is lognormal about its {self.terminal.curve} mean, with the fit's standard deviation.",
        ]


class BiomassReplicates:
    """The `Replicates` of a delay-difference stock."""

    def __init__(self, model: BiomassOperatingModel, streams: RandomStreams) -> None:
        self.model = model
        terminal = model.terminal
        settings = model.settings
        self.log_errors = streams.log_errors(terminal.covariance, on="state" not in settings.without)
        drawn = (terminal.mean * np.exp(self.log_errors)).T
        self.truth = BiomassPopulation(
            first=last_catch_year(terminal, drawn),
            terminal=terminal,
            curve=drawn_curve(terminal, drawn),
            recruitment_sd=0.0 if "recruitment" in settings.without else terminal.recruitment_sd,
            noise=from_year(model.first_year, streams.normal(settings.years + 2)),
            recruitment_factor=settings.recruitment_multiplier,
            m_factor=settings.future_m,
        )

    def as_assessed(self, state: BiomassYear, error: Array) -> BiomassPopulation:
        """A forecast with the assessment's own scale, M and mean recruitment."""
        assessed = _terminal_of(self.model.assessed)
        factor = error * assessed.mean[0] / self.model.terminal.mean[0]
        f = state.previous_f / factor  # the same catch from more fish means a lower F
        seen = replace(
            state,
            biomass=[biomass * factor for biomass in state.biomass],
            recruitment=state.recruitment * factor,
            m=assessed.natural_mortality,
            previous_f=f,
            latest_f=f,
        )
        return BiomassPopulation(seen, assessed, drawn_curve(assessed, assessed.mean[:, None]))

    def followed(self, state: BiomassYear, f: Array) -> dict[str, Array]:
        followed = {CATCH: state.catch(np.maximum(f, self.model.least_recorded_f))}
        for name, quantity in self.model.follows.items():
            survey = self.model.fit.data.survey(name)
            followed[name] = _index_candidates(survey, state.size(f), state.recruitment, f + state.m)[quantity]
        return {name: values[:, None] for name, values in followed.items()}

    def samplers(self) -> dict[str, Sampler]:
        """The indices were fitted as they are, so a replicate with more fish has indices that see less of them."""
        samplers = dict(self.model.samplers)
        for name in self.model.follows:
            samplers[name] = samplers[name].with_errors(-self._error_of_scale(), 0.0)
        return samplers

    def _error_of_scale(self) -> float:
        """The part of the first replicate's error in log biomass that the last two years share."""
        covariance = self.model.terminal.covariance
        if not covariance[0, 0] > 0:
            return 0.0
        return float(self.log_errors[0, 0] * covariance[0, 1] / covariance[0, 0])

    def data(self, last_year: int) -> Dataset:
        return self.model.assessed.data


def _terminal_of(fit: Fit) -> BiomassState:
    assert isinstance(fit.terminal, BiomassState)
    return fit.terminal


def _index_candidates(survey: Survey, biomass: Array, recruitment: Array, z: Array) -> dict[str, Array]:
    """What an index may follow: the biomass on 1 January or at the time of the survey, or recruitment."""
    return {"biomass": biomass, "surviving": biomass * np.exp(-survey.time * z), "recruitment": recruitment}
