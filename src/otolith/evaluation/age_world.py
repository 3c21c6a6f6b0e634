"""An operating model with ages, conditioned on a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otolith.advice.settings import AdviceSettings
from otolith.errors import NotApplicableError, spans
from otolith.evaluation import age_surveys, observation
from otolith.evaluation.observation import Sampler
from otolith.evaluation.settings import EvaluationSettings
from otolith.models.base import DescribesErrors, JointErrors
from otolith.numerics.arrays import Array
from otolith.projection.by_age import AgeYear, Biology, Layout
from otolith.projection.history import History
from otolith.projection.outlook import Outlook
from otolith.reference_points.inputs import resampled_years
from otolith.reference_points.long_term.recruitment import ReplicateCurves
from otolith.reference_points.points import ReferencePoints
from otolith.results import Fit

CALIBRATION_YEARS = 10
LARGEST_STEP = 0.1


class Pool(NamedTuple):
    """Years to draw from, along the first axis of each array."""

    biology: Biology
    stock_weight: Array

    @classmethod
    def of(cls, outlook: Outlook, years: list[int]) -> "Pool":
        ages = len(outlook.history.stock.ages)
        parts = []
        for by_year in zip(*(outlook[year] for year in years), strict=True):
            parts.append(np.reshape([values.ravel() for values in by_year], (len(years), -1, ages)))
        without_fleets, by_fleet = [part[:, 0] for part in parts[:4]], parts[4:]
        biology = Biology(*without_fleets, *by_fleet)
        return cls(biology, np.array([outlook.values("stock_weight", year).ravel() for year in years]))

    def with_mean(self) -> "Pool":
        """With the average as one more, last year."""
        return Pool(Biology(*map(_with_mean, self.biology)), _with_mean(self.stock_weight))

    def rows(self, picks: np.ndarray | slice) -> Biology:
        return Biology(*(part[picks] for part in self.biology))


def _with_mean(values: Array) -> Array:
    return np.concatenate([values, values.mean(axis=0, keepdims=True)])


class AgeWorld:
    """`assessed` is the real assessment, which differs from `fit` if the truth has another M.

    Attributes:
        pool, patterns: the years of biology and of selectivity, each followed by their average.
        seen_biology, seen_numbers: the assessment's average biology, and its numbers over the truth's.
    """

    def __init__(
        self, fit: Fit, assessed: Fit, reference: ReferencePoints, advice: AdviceSettings, settings: EvaluationSettings
    ) -> None:
        self.fit, self.assessed, self.settings, self.history = fit, assessed, settings, History(fit)
        history, stock, rng = self.history, self.history.stock, np.random.default_rng(0)
        self.first_year = max(stock.caught_years[-1] + 1, history.terminal.year)
        self.years, fished = resampled_years(history, advice)
        outlook = Outlook(history, self.years, 0, rng)
        self.pool = Pool.of(outlook, self.years).with_mean()
        self.known = Pool.of(outlook, list(range(history.terminal.year, self.first_year + 1)))
        self.patterns = _with_mean(self._patterns(fished))
        self.averaged = {"biology", "selectivity"} if "biology" in settings.without else set(advice.msy_averaged)
        self.layout = Layout(stock.plus_group, history.fbar_weights)
        curves = _curves(reference, "recruitment" not in settings.without)
        self.lag, self.curves = reference.lag, _levelled(curves, float(np.nanmax(fit.trajectories["ssb"].estimate)))
        self.same_year = _fished_before_spawning(self.pool.biology) and advice.affected_ssb != "next-year"
        self.recruitment_years = advice.recruitment_years

        real = History(assessed)
        self.seen_biology = Pool.of(Outlook(real, self.years, 0, rng), self.years).with_mean().rows(slice(-1, None))
        true = history.terminal.numbers
        self.seen_numbers = np.divide(real.terminal.numbers, true, out=np.ones_like(true), where=true > 0)

        self.errors = JointErrors(history.terminal.covariance)
        if isinstance(fit.model, DescribesErrors):
            self.errors = fit.model.joint_errors(fit)
        self.catch_series = age_surveys.catch_series(history)
        self.samplers, self.least_recorded_f = self._samplers(outlook), observation.least_recorded_f(fit)
        self.warnings = self._step_in_biology(outlook, advice)
        weights = ", ".join(f"{name} {share:.0%}" for name, share in self.curves.weights.items())
        self.description = [
            f"Each replicate draws numbers and F in {history.terminal.year} from the {fit.model.name} fit.",
            f"Its recruitment follows a curve of its own ({weights}), and deviations go on from the last.",
            f"Biology is resampled from {spans(self.years)}, and selectivity from {spans(fished)}.",
        ]

    def _step_in_biology(self, outlook: Outlook, advice: AdviceSettings) -> list[str]:
        """If weights or maturity have a trend, resampling them moves SSB at once, with no change in the fish."""
        latest = self.history.fished_years[-advice.average_years :]
        lately = Pool.of(outlook, latest).biology.mature_weight.mean(axis=0)
        numbers = self.history.terminal.numbers
        step = (numbers @ self.pool.biology.mature_weight[-1]) / (numbers @ lately) - 1
        if not abs(step) > LARGEST_STEP:
            return []
        return [
            f"The weights and maturity of {spans(self.years)} make SSB {abs(step):.0%} "
            f"{'higher' if step > 0 else 'lower'} than those of {spans(latest)} would, which moves every risk. "
            "If the change will last, shorten advice.msy_biology_years."
        ]

    def _patterns(self, years: list[int]) -> Array:
        """By year, fleet and age, F when mean F is 1."""
        history = self.history
        f = history.f.on(years)
        level = np.where(f @ history.fbar_weights > 0, f @ history.fbar_weights, 1.0)
        return np.array([history.fleet_shares([year]) for year in years]) * (f / level[:, None])[:, None]

    def _samplers(self, outlook: Outlook) -> dict[str, Sampler]:
        fit, history, last_catch = self.fit, self.history, self.first_year - 1
        assert fit.numbers_at_age is not None
        samplers = {}
        for name, ages in self.catch_series.items():
            series = fit.observations.get(name)
            fitted = series if series is not None and series.observed.ages == ages else None
            samplers[name] = observation.of_catch(fitted, len(ages), last_catch)
        for survey in history.stock.surveys:
            series = fit.observations.get(survey.name)
            observed = [] if series is None else observation.observed_years(series)
            every = observation.interval(observed, self.first_year)
            years = [y for y in observed if np.isfinite(fit.numbers_at_age.on([y]) + history.f.on([y])).all()]
            years = years[-CALIBRATION_YEARS:]
            if series is not None and every and years and series.observed.ages == survey.ages:
                past, f = Pool.of(outlook, years), history.f.on(years) @ history.fbar_weights
                numbers = fit.numbers_at_age.on(years)
                state = AgeYear(0, numbers, self._patterns(years), past.biology, self.layout, f, f, {})
                followed = age_surveys.index(history.stock, survey, state, f, past.stock_weight)
                samplers[survey.name] = observation.calibrated(series, years, followed, every)
        correlations: Mapping[str, Array] = self.errors.correlations
        return {
            name: replace(own, correlation=correlations.get(name, own.correlation)) for name, own in samplers.items()
        }


def _fished_before_spawning(biology: Biology) -> bool:
    return bool((biology.f_before[-1] * biology.mature_weight[-1] > 0).any())


def _levelled(curves: ReplicateCurves, highest_ssb: float) -> ReplicateCurves:
    """On a straight line a stock would grow without limit, so it levels off at the highest SSB ever estimated."""
    is_line = curves.beta * highest_ssb < 0.01
    names = np.where(is_line, "segmented", curves.names)
    return replace(curves, names=names, beta=np.where(is_line, 1 / highest_ssb, curves.beta))


def _curves(reference: ReferencePoints, varying: bool) -> ReplicateCurves:
    """Those behind the simulated reference points, or else the one best curve with no deviations."""
    if reference.replicate_curves is None or (curve := reference.curve) is None:
        raise NotApplicableError("There are too few years of SSB and recruitment to simulate recruitment from.")
    if varying:
        return reference.replicate_curves
    return ReplicateCurves(
        np.array([curve.name]), np.exp(curve.log_alpha[:1]), curve.beta[:1], np.zeros(1), np.zeros(1)
    )
