"""A surplus production operating model.

Such a fit knows B/Bmsy and F/Fmsy far better than B and F. So each replicate's B and F are given on the assessment's
scale, as its own ratios times the estimated Bmsy and Fmsy, and only its catch is absolute.
"""

import numpy as np

from otolith.advice.percentile_rule import PercentileRule, decision_at
from otolith.advice.production_start import terminal_of
from otolith.biology.production import Production, mean_season
from otolith.data import CATCH, Dataset
from otolith.data.dataset import EFFORT
from otolith.data.timed import SAME_TIME
from otolith.diagnostics import production_list
from otolith.errors import NotApplicableError
from otolith.evaluation import observation
from otolith.evaluation.observation import LARGEST_LOG_SD_ERROR, Sampler
from otolith.evaluation.operating_models.base import OperatingModel
from otolith.evaluation.random_streams import RandomStreams
from otolith.numerics.arrays import Array
from otolith.projection.by_production import ProductionPopulation, ProductionYear, seasonal_factors
from otolith.projection.delta_method import CURVE, LOG_B, LOG_F, LOG_SD, SEASONS, advanced, values_of
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.population import EveryYear, from_year
from otolith.projection.targets import STATUS_QUO
from otolith.results import Fit
from otolith.settings import SettingError


class ProductionOperatingModel(OperatingModel):
    """Its shortcut takes the percentiles of the rule to be as far from the medians as in the real assessment."""

    def _condition(self) -> None:
        if self.settings.future_m != 1:
            raise self._has_no_m("future_m")
        self._refuse_recruitment_years()
        self._refuse_unacceptable()
        self.terminal = terminal_of(self.fit)
        self.curve = Production(*self.terminal.mean[CURVE])
        self.first_year = int(self.terminal.time + SAME_TIME)
        self.samplers = self._samplers()

        # The first catch and the rule's percentiles are the manager's, and so come from the real assessment.
        self.assessed_terminal = terminal = terminal_of(self.assessed)
        first_decision = decision_at(terminal, self.first_year, float(values_of(terminal).f))
        self.first_catch = first_decision.meeting(self.advice_settings.intermediate or STATUS_QUO).median_catch
        rule = PercentileRule(self.advice_settings)
        at_first_tac, _ = advanced(terminal, self.first_year + 1 - terminal.time)
        self.precaution = rule.precaution(at_first_tac)
        # The error of the catch changes slowly with F, so a few values of F are enough to interpolate between.
        self._rates = float(values_of(terminal).points.fmsy) * np.linspace(0.001, 2, 21)
        self._shares = [rule.share_of_median_catch(at_first_tac, f) for f in self._rates]

    def _has_no_m(self, setting: str) -> SettingError:
        return SettingError(f"evaluation.{setting}", f"{self.fit.model.name} has no M. Use recruitment_multiplier.")

    def _refitted_with_m_times(self, factor: float) -> Fit:
        raise self._has_no_m("true_m")

    def _refuse_unacceptable(self) -> None:
        """Draws from such wide errors are stocks that the data would never allow."""
        failed = [f"{check.text} {check.remedy}" for check in production_list.precision(self.fit) if not check.passed]
        if failed and "state" not in self.settings.without:
            raise NotApplicableError(
                f"ICES would not accept this fit, and replicates cannot be drawn from it. {' '.join(failed)} "
                "Or take its estimates as the truth, with evaluation.without=state."
            )

    def _samplers(self) -> dict[str, Sampler]:
        samplers = {}
        for name, sd in self.terminal.observation_sd.items():
            if name == CATCH:
                samplers[name] = _sampler(self.first_year - 1, 1, 1.0, sd)
                continue
            years = self.fit.observations[name].observed.years_with_values
            interval = observation.sampling_interval(years, self.first_year)
            catchability = self.terminal.catchability[name]
            if name == EFFORT:  # its catchability is F over effort, and not the series over what it follows
                catchability = 1 / catchability
            if interval is not None:
                samplers[name] = _sampler(years[-1], interval, catchability, sd)
        return samplers

    def as_applied(self, rule: HarvestRule) -> HarvestRule:
        return self.precaution.applied_to(rule)

    def catch_share(self, f: Array) -> Array | float:
        return np.interp(f, self._rates, self._shares)

    def assessment_error(self) -> float:
        """The best index's own error. The errors of scale last from year to year, and the replicates have those."""
        return round(min(sd for name, sd in self.terminal.observation_sd.items() if name != CATCH), 3)

    def replicates(self, streams: RandomStreams) -> "ProductionReplicates":
        return ProductionReplicates(self, streams)

    def description(self) -> list[str]:
        return [
            f"Each replicate draws biomass, F and the production curve from the {self.fit.model.name} fit.",
            "Its biomass and F are shown as its own B/Bmsy and F/Fmsy times the estimated Bmsy and Fmsy.",
        ]


def _sampler(last_year: int, interval: int, catchability: float, sd: float) -> Sampler:
    return Sampler(last_year, interval, np.log([catchability]), np.ones(1), np.array([sd]), np.eye(1))


class ProductionReplicates:
    """The `Replicates` of a surplus production stock.

    Attributes:
        drawn: a row of replicates for each element of the terminal state's mean.
        biomass_error, f_error: each replicate's last biomass and F over the estimates.
    """

    def __init__(self, model: ProductionOperatingModel, streams: RandomStreams) -> None:
        self.model = model
        terminal = model.terminal
        settings = model.settings
        log_errors = streams.log_errors(terminal.covariance, on="state" not in settings.without).T
        log_errors[LOG_SD] = np.clip(log_errors[LOG_SD], -LARGEST_LOG_SD_ERROR, LARGEST_LOG_SD_ERROR)
        self.drawn = terminal.mean[:, None] + log_errors
        self.biomass_error = np.exp(log_errors[LOG_B])
        self.f_error = np.exp(log_errors[LOG_F])

        future_curve = Production(*self.drawn[CURVE])
        future_curve = future_curve._replace(log_m=future_curve.log_m + np.log(settings.recruitment_multiplier))
        if "recruitment" in settings.without:
            future_curve = future_curve._replace(log_sd=np.full(streams.count, -np.inf))
        steps = round(1 / terminal.step)
        normal = streams.normal((settings.years + 2) * steps).reshape(-1, steps, streams.count)
        noise = from_year(model.first_year, normal * np.exp(future_curve.log_sd) * np.sqrt(terminal.step))
        self.truth = ProductionPopulation(self._first_year(future_curve, noise[model.first_year]), noise)

    def _first_year(self, future_curve: Production, noise: Array) -> ProductionYear:
        model = self.model
        step = model.terminal.step
        curve = Production(*self.drawn[CURVE])
        f = np.exp(self.drawn[LOG_F]) * mean_season(self.drawn[SEASONS], step)

        # If the data run on into this year, the stock is taken back to 1 January along its median path.
        steps_observed = round((model.terminal.time - model.first_year) / step)
        log_biomass = self.drawn[LOG_B]
        for _ in range(steps_observed):
            change = curve.next_log_biomass(log_biomass, f, step) - log_biomass
            log_biomass = log_biomass - np.clip(change, -step, step)
        is_future = np.arange(len(noise)) >= steps_observed

        own_points = curve.points(stochastic=False)
        estimated_points = model.curve.points(stochastic=False)
        f_unit = own_points.fmsy / estimated_points.fmsy
        return ProductionYear(
            model.first_year,
            log_biomass,
            future_curve,
            seasons=seasonal_factors(self.drawn[SEASONS], step),
            noise=noise * is_future[:, None],
            previous_f=f / f_unit,
            latest_f=f / f_unit,
            biomass_unit=own_points.bmsy / estimated_points.bmsy,
            f_unit=f_unit,
        )

    def as_assessed(self, state: ProductionYear, error: Array) -> ProductionPopulation:
        """A forecast on the estimated curve, with no noise. The assessment keeps its error in the scale of biomass."""
        assessed = self.model.assessed_terminal
        # A rival truth differs from the assessment by this much in logs, as its replicates do by their own errors.
        offset = assessed.mean - self.model.terminal.mean
        log_biomass = state.log_biomass + offset[LOG_B] + np.log(error / self.biomass_error)
        f = state.previous_f * state.f_unit * np.exp(offset[LOG_F]) / (error * self.f_error)
        seasons = seasonal_factors(assessed.mean[SEASONS, None], assessed.step)
        no_noise = np.zeros_like(seasons)
        seen = ProductionYear(state.year, log_biomass, Production(*assessed.mean[CURVE]), seasons, no_noise, f, f)
        return ProductionPopulation(seen, EveryYear(no_noise))

    def followed(self, state: ProductionYear, f: Array) -> dict[str, Array]:
        """The data fix an index's last value far better than biomass, so its catchability offsets the error in that."""
        model = self.model
        biomass = np.exp(state.log_path(f))
        bycatch = observation.BYCATCH * np.exp(model.curve.log_m)
        followed = {}
        for name in model.samplers:
            if name == CATCH:
                followed[name] = np.maximum(state.catch(f), bycatch)
            elif name == EFFORT:
                followed[name] = f * state.f_unit / self.f_error
            else:
                step_of_survey = round(model.terminal.timing[name] / model.terminal.step)
                followed[name] = biomass[step_of_survey] / self.biomass_error
        return {name: values[:, None] for name, values in followed.items()}

    def samplers(self) -> dict[str, Sampler]:
        return self.model.samplers

    def data(self, last_year: int) -> Dataset:
        return self.model.assessed.data
