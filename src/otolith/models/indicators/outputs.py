"""From an optimum to a `Fit`."""

from dataclasses import replace

import numpy as np

from otolith.data import Dataset
from otolith.models.base import Run
from otolith.models.indicators import adequacy, exhibits
from otolith.models.indicators.checks import doubts, failure_of, improprieties, singular, unused_years
from otolith.models.indicators.criteria import Criterion, Likelihood
from otolith.models.indicators.equations import systematic
from otolith.models.indicators.estimation import Solution, covariance_of
from otolith.models.indicators.inputs import Sample
from otolith.models.indicators.scores import Calibration, possible
from otolith.models.indicators.settings import IndicatorSettings
from otolith.models.indicators.structure import Structure
from otolith.numerics.arrays import Array
from otolith.results import Estimate, Fit, Observations


def as_fit(
    settings: IndicatorSettings,
    data: Dataset,
    sample: Sample,
    structure: Structure,
    target: Criterion,
    solution: Solution,
    how: Run,
) -> Fit:
    fitted = target.sample
    covariance, flat = covariance_of(target, solution)
    errors = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan)) * np.abs(structure.unit)
    natural, names = structure.natural(solution.vector), np.array(structure.names)
    years = int(fitted.used.sum())
    fit = Fit(
        model=settings,
        data=data,
        estimates={structure.names[i]: Estimate(natural[i], errors[i]) for i in np.flatnonzero(structure.shown)},
        parameter_facts=structure.facts,
        at_bound=tuple(names[solution.at_bound].tolist()),
        statistics=dict.fromkeys(("chi_square", "degrees_of_freedom", "p_value"), np.nan)
        | {
            "parameters": int(structure.free.sum()),
            "observations": int(fitted.seen.sum()),
            "years_fitted": years,
            "scaled_by": sample.names[structure.scaler],
        },
        warnings=tuple(unused_years(sample, fitted)),
    )
    fit = fit.with_failure(failure_of(structure, solution, flat))
    if not np.isfinite(solution.value) or singular(structure, solution):
        return fit

    calibration = _calibration(settings, structure, sample, solution.vector, covariance, how)
    trajectories, scores = calibration.trajectories(sample, how.errors)
    functional = settings.abundance == "functional"
    value, weight = solution.value, target.weight if isinstance(target, Likelihood) else np.nan
    if functional:
        used = scores["bartlett"].estimate[0, sample.seen.all(axis=1)]
        (value, test), weight = adequacy.functional_fit(target, structure, solution, used), 1.0
    else:
        test = adequacy.goodness_of_fit(target, structure, solution)
    log_units = np.broadcast_to(np.log(sample.spread), fitted.filled.shape)
    if settings.log:
        log_units = log_units + (sample.centre + sample.spread * fitted.filled)
    log_likelihood = -value - weight * float(log_units[fitted.seen].sum())

    at, vector = structure.at, solution.vector
    chosen = "bartlett" if functional else settings.estimator
    abundance = np.nan_to_num(scores["bartlett" if functional else "regression"].estimate[:1])
    expected = systematic(vector[None], sample, abundance)[0]
    sd = np.sqrt(possible(vector[at.error_variances])) * sample.spread
    observations = {}
    for survey, predicted, seen, spread in zip(
        data.surveys, calibration.natural(expected).T, sample.seen.T, sd, strict=True
    ):
        rows = slice(survey.years.start - data.years.start, survey.years.stop - data.years.start)
        observed = survey.index.with_values(np.where(seen[rows, None], survey.index.values, np.nan))
        observations[survey.name] = Observations(observed, predicted[rows, None], float(spread), settings.log)

    improper = improprieties(structure, solution)
    free_abundances = years - 2 if functional else 0
    statistics = {
        **fit.statistics,
        **test._asdict(),
        "p_value": test.p_value,
        "parameters": fit.statistics["parameters"] + free_abundances,
        "admissible": not improper,
    }
    fit = replace(
        fit,
        objective=-log_likelihood if isinstance(target, Likelihood) else 2 * solution.value / (years - 1),
        log_likelihood=log_likelihood,
        statistics=statistics,
        warnings=(*fit.warnings, *improper, *doubts(structure, solution, sample, test, years)),
        trajectories={"abundance": trajectories[chosen]},
        observations=observations,
        optimum=calibration.stored(),
    )
    if not how.errors:
        return fit
    gains = adequacy.gains_from_freeing(target, structure, solution)
    return exhibits.add(fit, structure, sample, fitted, calibration, trajectories, scores, gains)


def _calibration(
    settings: IndicatorSettings, structure: Structure, sample: Sample, vector: Array, covariance: Array, how: Run
) -> Calibration:
    scaler, unit = structure.scaler, structure.abundance_unit
    shift = unit * sample.centre[scaler] / sample.spread[scaler]
    scales = sample.centre, sample.spread, sample.origin, sample.period
    lags, serial = settings.memory
    calibration = Calibration(vector, covariance, *scales, scaler, unit, shift, lags, settings.log, serial)
    if how.start is not None and how.start.optimum and how.start.statistics.get("scaled_by") not in sample.names:
        # The scaling indicator was left out, so the earlier fit supplies the level that it gave.
        return replace(calibration, shift=shift + Calibration.of(how.start).level - calibration.level)
    return calibration
