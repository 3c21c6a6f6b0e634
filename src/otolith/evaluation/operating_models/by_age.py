"""An operating model with ages, conditioned on a fit."""

from dataclasses import replace

import numpy as np

from otolith.data import Stock
from otolith.data.rescaling import with_mortality_times
from otolith.errors import InputError, NotApplicableError, spans
from otolith.evaluation import observation
from otolith.evaluation.observation import Sampler
from otolith.evaluation.operating_models.age_replicates import AVERAGE, AgeConditions, AgeReplicates, BiologyPool
from otolith.evaluation.operating_models.age_surveys import catch_series, index_followed
from otolith.evaluation.operating_models.base import OperatingModel
from otolith.evaluation.random_streams import RandomStreams
from otolith.models.base import DescribesErrors, JointErrors
from otolith.numerics.arrays import Array
from otolith.projection.by_age import AgeYear, Layout
from otolith.projection.history import History, Years
from otolith.projection.outlook import Outlook
from otolith.reference_points.inputs import resampled_years
from otolith.reference_points.long_term.recruitment import LEAST_BEND, ReplicateCurves
from otolith.reference_points.points import ReferencePoints
from otolith.reference_points.procedure import reference_points
from otolith.results import Fit
from otolith.settings import SettingError

CALIBRATION_YEARS = 10
"""A survey's catchability is read from the fit's predictions in this many of its last years."""
LARGEST_STEP = 0.1
"""Resampling weights and maturity may move SSB by this share at once without a warning."""


class AgeOperatingModel(OperatingModel):
    """Its future is drawn from the same curves and years as the simulated reference points."""

    def _condition(self) -> None:
        self.history = history = History(self.fit)
        self.first_year = history.usual_intermediate_year
        self.first_catch = self._assumed_catch()
        self.biology_years, self.selectivity_years = resampled_years(history, self.advice_settings)
        self.layout = Layout(history.stock.plus_group, history.fbar_weights)
        self.errors = JointErrors(history.terminal.covariance)
        if isinstance(self.fit.model, DescribesErrors):
            self.errors = self.fit.model.joint_errors(self.fit)
        self.outlook = _outlook(history, self.biology_years)
        self.samplers = self._samplers()
        self.conditions = self._conditions(self._reference_points())

    def _refitted_with_m_times(self, factor: float) -> Fit:
        fit = self.assessed
        stock = fit.data
        assert isinstance(stock, Stock)
        if "natural_mortality" not in stock.tables or "natural_mortality" in fit.estimates:
            raise SettingError("evaluation.true_m", f"{fit.model.name} estimates M here. Use future_m.")
        return fit.model.fit(with_mortality_times(stock, factor))

    def _reference_points(self) -> ReferencePoints:
        """Those of the advice, unless a hypothesis gives the truth other stock-recruit pairs."""
        settings = self.advice_settings
        recruitment_years = self.settings.recruitment_years
        if self.fit is self.assessed and not recruitment_years:
            return reference_points(self.fit, settings)
        changes: dict[str, object] = dict.fromkeys(settings.agreed)  # they were agreed for the assessment's scale
        changes["blim"] = self.blim
        changes["stock_recruit_years"] = recruitment_years or settings.stock_recruit_years
        try:
            return reference_points(self.fit, settings.replace(**changes))
        except InputError as error:
            if recruitment_years:
                raise SettingError("evaluation.recruitment_years", f"no curve can be fitted. {error}") from None
            raise

    def _conditions(self, reference: ReferencePoints) -> AgeConditions:
        history = self.history
        averaged = set(self.advice_settings.msy_averaged)
        if "biology" in self.settings.without:
            averaged = {"biology", "selectivity"}
        patterns = self._patterns(self.selectivity_years)
        real = History(self.assessed)
        true_numbers = history.terminal.numbers
        seen_numbers = np.divide(
            real.terminal.numbers, true_numbers, out=np.ones_like(true_numbers), where=true_numbers > 0
        )
        seen_pool = BiologyPool.of(_outlook(real, self.biology_years), self.biology_years).with_average()
        recruitment_years = self.advice_settings.recruitment_years
        if isinstance(recruitment_years, tuple):
            recruitment_years = recruitment_years[1] - recruitment_years[0] + 1
        return AgeConditions(
            history=history,
            layout=self.layout,
            first_year=self.first_year,
            judged_in_same_year=self.advice.judged_in_same_year,
            errors=self.errors,
            curves=self._curves(reference),
            lag=reference.lag,
            biology_years=self.biology_years,
            biology=BiologyPool.of(self.outlook, self.biology_years).with_average(),
            known_biology=BiologyPool.of(self.outlook, range(history.terminal.year, self.first_year + 1)),
            patterns=np.concatenate([patterns, patterns.mean(axis=0, keepdims=True)]),
            averaged=frozenset(averaged),
            samplers=self.samplers,
            least_recorded_f=observation.least_recorded_f(self.fit),
            assessed_data=self.assessed.data,
            seen_biology=seen_pool.rows([AVERAGE]),
            seen_numbers=seen_numbers,
            seen_recruitment_years=recruitment_years,
        )

    def _curves(self, reference: ReferencePoints) -> ReplicateCurves:
        """Those behind the simulated reference points, or without that noise the one best curve."""
        curves = reference.replicate_curves
        best = reference.curve
        if curves is None or best is None:
            raise NotApplicableError("There are too few years of SSB and recruitment to simulate recruitment from.")
        if "recruitment" in self.settings.without:
            no_noise = np.zeros(1)
            curves = ReplicateCurves(
                np.array([best.name]), np.exp(best.log_alpha[:1]), best.beta[:1], no_noise, no_noise
            )
        # On a straight line a stock would grow without limit, so it levels off at the highest SSB ever estimated.
        highest_ssb = float(np.nanmax(self.fit.trajectories["ssb"].estimate))
        is_line = curves.beta * highest_ssb < LEAST_BEND
        names = np.where(is_line, "segmented", curves.names)
        return replace(curves, names=names, beta=np.where(is_line, 1 / highest_ssb, curves.beta))

    def _patterns(self, years: Years) -> Array:
        """By year, fleet and age, F when mean F is 1."""
        return np.concatenate([self.history.pattern_of(self.history.f.on([year]), [year]) for year in years])

    def _samplers(self) -> dict[str, Sampler]:
        samplers = {}
        for name, ages in catch_series(self.history).items():
            series = self.fit.observations.get(name)
            if series is not None and series.observed.ages != ages:
                series = None
            samplers[name] = observation.catch_sampler(series, len(ages), self.first_year - 1)
        for survey in self.history.stock.surveys:
            sampler = self._survey_sampler(survey.name)
            if sampler is not None:
                samplers[survey.name] = sampler
        for name, correlation in self.errors.correlations.items():
            if name in samplers:
                samplers[name] = replace(samplers[name], correlation=correlation)
        return samplers

    def _survey_sampler(self, name: str) -> Sampler | None:
        """None if the survey has ended, or the model has not fitted it as it stands."""
        history = self.history
        survey = history.stock.survey(name)
        series = self.fit.observations.get(name)
        numbers = self.fit.numbers_at_age
        if series is None or numbers is None or series.observed.ages != survey.ages:
            return None
        observed = series.observed.years_with_values
        interval = observation.sampling_interval(observed, self.first_year)
        estimated = [year for year in observed if np.isfinite(numbers.on([year]) + history.f.on([year])).all()]
        years = estimated[-CALIBRATION_YEARS:]
        if interval is None or not years:
            return None
        # The past years stand where the replicates usually do, along the first axis.
        pool = BiologyPool.of(self.outlook, years)
        f = history.f.on(years) @ history.fbar_weights
        past = AgeYear(0, numbers.on(years), self._patterns(years), pool.biology, self.layout, f, f)
        followed = index_followed(history.stock, survey, past, f, pool.stock_weight)
        return observation.calibrated_sampler(series, years, followed, interval)

    def replicates(self, streams: RandomStreams) -> AgeReplicates:
        return AgeReplicates(self.conditions, self.settings, streams)

    def description(self) -> list[str]:
        weights = ", ".join(f"{name} {share:.0%}" for name, share in self.conditions.curves.weights.items())
        return [
            f"Each replicate draws numbers and F in {self.history.terminal.year} from the {self.fit.model.name} fit.",
            f"Its recruitment follows a curve of its own ({weights}), and deviations go on from the last.",
            f"Biology is resampled from {spans(self.biology_years)}, and selectivity from "
            f"{spans(self.selectivity_years)}.",
        ]

    def warnings(self) -> list[str]:
        """If weights or maturity have a trend, resampling them moves SSB at once, with no change in the fish."""
        latest_years = self.history.fished_years[-self.advice_settings.average_years :]
        lately = BiologyPool.of(self.outlook, latest_years).biology.mature_weight.mean(axis=0)
        resampled = self.conditions.biology.biology.mature_weight[AVERAGE]
        numbers = self.history.terminal.numbers
        step = (numbers @ resampled) / (numbers @ lately) - 1
        if not abs(step) > LARGEST_STEP:
            return []
        direction = "higher" if step > 0 else "lower"
        return [
            f"The weights and maturity of {spans(self.biology_years)} make SSB {abs(step):.0%} {direction} than those "
            f"of {spans(latest_years)} would, which moves every risk. If the change will last, shorten "
            "advice.msy_biology_years."
        ]


def _outlook(history: History, years: Years) -> Outlook:
    """The estimates alone: with no draws, the random numbers are not used."""
    return Outlook(history, years, 0, np.random.default_rng(0))
