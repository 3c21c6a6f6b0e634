"""The indicator model's public face."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from otolith.data import AgeTable, Dataset, Indicators, Stock, Survey
from otolith.errors import InputError, NotApplicableError
from otolith.models.base import Design, Run
from otolith.models.indicators import exhibits, inference, simulation
from otolith.models.indicators.adequacy import ChiSquare
from otolith.models.indicators.criteria import criterion
from otolith.models.indicators.equations import moments
from otolith.models.indicators.estimation import solve, warm_start
from otolith.models.indicators.identification import refuse_unidentified
from otolith.models.indicators.inputs import refuse_collinear, standardise
from otolith.models.indicators.outputs import as_fit
from otolith.models.indicators.scores import Calibration, require_admissible
from otolith.models.indicators.selection import select
from otolith.models.indicators.settings import IndicatorSettings
from otolith.models.indicators.structure import build
from otolith.results import Exhibit, Fit, Simulation
from otolith.settings import SettingError


class IndicatorModel(IndicatorSettings):
    """Indicator j in year i is y = μ_j + λ_j x_i + e, for one true abundance x and normal errors e."""

    name: ClassVar[str] = "indicators"
    title: ClassVar[str] = "Structural model of abundance indicators (Myers & Rosenberg 1985)"
    design: ClassVar[type[Design] | None] = simulation.IndicatorDesign

    def prepare(self, data: Dataset) -> Indicators:
        indicators = select(data, self)
        sample = standardise(indicators, self)[0]
        fitted = sample.calibration(self)
        refuse_unidentified(build(self, indicators, sample), fitted, self)
        refuse_collinear(fitted, self.abundance == "trend")
        return indicators

    def run(self, data: Dataset, how: Run) -> Fit:
        if how.start is None or not isinstance(how.start.model, IndicatorModel) or not isinstance(data, Indicators):
            return super().run(data, how)
        return super(IndicatorModel, self._without_absent(data, how.start)).run(data, how)

    def _without_absent(self, data: Indicators, earlier: Fit) -> Self:
        """The settings for data that lack some of an earlier fit's indicators, keeping its units of abundance."""
        names = list(data.series())
        if not (absent := [name for name in earlier.data.series() if name not in names]):
            return self
        marks = [mark for name in absent for mark in (f"[{name}]", f"[{name},", f",{name}]", f", {name}]")]
        fixed = {key: value for key, value in self.fixed.items() if not any(mark in key for mark in marks)}
        scale_by = earlier.statistics["scaled_by"]
        if scale_by in absent:
            scale_by = names[0]
            fixed[f"loading[{scale_by}]"] = earlier.estimates[f"loading[{scale_by}]"].estimate
        return self.plain(
            indicators=None,
            correlated=[pair for pair in self.correlated if not set(pair) & set(absent)],
            known_errors=[name for name in self.known_errors if name in names],
            serial_errors=[name for name in self.serial_errors if name in names],
            efficiency_trends=[name for name in self.efficiency_trends if name in names],
            scale_by=scale_by,
            fixed=fixed,
        )

    def _fit_once(self, data: Dataset, how: Run) -> Fit:
        sample, notes = standardise(data, self)
        structure, target = build(self, data, sample), criterion(self, sample.calibration(self))
        solution = solve(target, structure, how, warm_start(structure, how))
        fit = as_fit(self, data, sample, structure, target, solution, how)
        return replace(fit, warnings=(*notes, *fit.warnings))

    def _fit(self, data: Dataset, how: Run) -> Fit:
        fit = self._fit_once(data, how)
        if how.start is not None or not how.errors or not (self.bootstrap_replicates or self.alternatives):
            return fit
        extra, notes = {}, []
        if self.bootstrap_replicates and fit.converged:
            try:
                table = self.bootstrap(fit, self.bootstrap_replicates, how.seed)
                extra["bootstrap"] = Exhibit("Bootstrap intervals", table, "table", "95% percentile intervals.")
            except NotApplicableError as error:
                notes.append(f"There are no bootstrap intervals. {error}")
        if self.alternatives:
            fits = {label: self._fit_alternative(label, data) for label in self.alternatives}
            if not any(other.model == self.plain() for other in fits.values()):
                fits = {"this fit": fit} | fits
            caption = "Each is tested against the closest simpler model above it. Compare AIC only on the same data."
            extra["comparison"] = Exhibit("Models compared", self.compare(fits), "table", caption)
            extra["comparison_estimates"] = Exhibit("Estimates by model", inference.estimates_side_by_side(fits))
        return replace(fit, exhibits={**fit.exhibits, **extra}, warnings=(*fit.warnings, *notes))

    def _fit_alternative(self, label: str, data: Dataset) -> Fit:
        model = self.alternative(label)
        try:
            return model._fit_once(model.prepare(data), Run(errors=False))
        except InputError as error:
            raise SettingError(f"alternatives.{label}", str(error)) from None

    def score(self, fit: Fit, data: Dataset, *, extend_trend: bool = False) -> pd.DataFrame:
        """Abundance in the years of `data` by both estimators, from the parameters of `fit` without a refit.

        Some of the fit's indicators may be absent. Outside the fit's own years its trend is not assumed to hold,
        as the paper advises, unless `extend_trend` is set. Lags and serial errors also draw on the fit's data.
        """
        calibration, names = _calibration(fit), list(fit.data.series())
        new = select(data, fit.model.plain(indicators=None))
        if unknown := [name for name in new.series() if name not in names and fit.model.indicators is None]:
            raise InputError(f"The fit has not calibrated {', '.join(unknown)}; it knows {', '.join(names)}.")
        if isinstance(data, Stock) and new.surveys[0].covers != fit.data.surveys[0].covers:
            raise InputError("These data default to other ages than the fit's. Set `ages` in the model, and refit.")
        years = range(min(new.years.start, fit.data.years.start), max(new.years.stop, fit.data.years.stop))
        sample, dropped = calibration.sample(new, names, years)
        if dropped:
            raise InputError(f"{dropped[0].partition(';')[0]}, which a log model cannot score. Mark it missing.")
        if not sample.used.any():
            raise InputError(f"There is nothing to score: the data have no values of {', '.join(names)}.")
        wanted = np.isin(years, new.years)
        sample = replace(
            sample,
            values=np.where(wanted[:, None], sample.values, calibration.sample(fit.data, names, years)[0].values),
        )
        with np.errstate(all="ignore"):
            trajectories = calibration.trajectories(sample, on_trend=np.isin(years, fit.data.years) | extend_trend)[0]
        table = exhibits.score_table(years, trajectories).rename(columns={"series": "estimator"})
        return table[table.year.isin(new.years)].reset_index(drop=True)

    def combined_index(self, fit: Fit, name: str = "combined") -> Survey:
        """Bartlett's estimate with its CV, as a survey for the other models, timed like the scaling indicator."""
        calibration = _calibration(fit)
        require_admissible(fit, "An index for other models cannot be made")
        sample = calibration.sample(fit.data, list(fit.data.series()), fit.data.years)[0]
        with np.errstate(all="ignore"):
            table = exhibits.combined_index(calibration, calibration.trajectories(sample)[0]["bartlett"]).table
        like = fit.data.surveys[calibration.scaler]
        age = like.covers[0] if like.covers and like.covers[0] == like.covers[1] else None
        index, cv = (table.set_index("year")[column] for column in ("combined", "combined_cv"))
        if age is not None and like.measure in ("numbers", "biomass"):
            by_age = {"index": index.to_frame(age), "cv": cv.to_frame(age)}
            return Survey(name, timing=like.timing, measures=like.measures, plus_group=False, **by_age)
        return Survey(name, index, like.timing, like.measures, like.covers, cv=cv)

    def bootstrap(self, fit: Fit, replicates: int = 1000, seed: int = 0) -> pd.DataFrame:
        """95% percentile intervals of the parameters from resampled years, with the number of refits that failed."""
        _calibration(fit)
        with np.errstate(all="ignore"):
            return inference.bootstrap(fit, replicates, seed)

    @staticmethod
    def likelihood_ratio(simpler: Fit, fuller: Fit) -> ChiSquare:
        """The test of a model against a fuller one: `chi_square`, `degrees_of_freedom` and `p_value`."""
        return inference.likelihood_ratio(simpler, fuller)

    @staticmethod
    def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
        """χ² and AIC of labelled fits, each tested against the closest earlier one that it contains."""
        return inference.comparison(fits)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        _calibration(fit)
        with np.errstate(all="ignore"):
            return simulation.from_fit(fit, rng)

    def one_step_residuals(self, fit: Fit) -> dict[str, AgeTable]:
        """Each value given the earlier years and the indicators before it in its own year."""
        calibration = _calibration(fit)
        if self.abundance == "functional":
            raise NotApplicableError("The functional case has no distribution of abundance to predict from.")
        sample = calibration.sample(fit.data, list(fit.data.series()), fit.data.years)[0]
        mean, covariance, group, _ = moments(calibration.vector[None], sample, calibration.memory)
        errors = ((sample.filled - mean[0]) * sample.seen)[:, :, None]
        try:
            residuals = np.linalg.solve(np.linalg.cholesky(covariance[0])[group], errors)[:, :, 0]
        except np.linalg.LinAlgError:
            raise NotApplicableError("A negative variance leaves some years without a valid prediction.") from None
        residuals[~sample.seen] = np.nan
        return {
            survey.name: survey.index.with_values(AgeTable.yearly(fit.data.years[0], column).on(survey.years))
            for survey, column in zip(fit.data.surveys, residuals.T, strict=True)
        }


def _calibration(fit: Fit) -> Calibration:
    if not isinstance(fit.model, IndicatorModel) or not fit.converged:
        raise NotApplicableError(f"This needs a converged indicators fit, not {fit.model.name}: {fit.status}.")
    return Calibration.of(fit)
