"""One fit, from prepared data to its `Fit`."""

from dataclasses import replace

import numpy as np

from otolith.data import Dataset
from otolith.errors import spans
from otolith.models.base import Run
from otolith.models.indicators import adequacy, exhibits
from otolith.models.indicators.criteria import Likelihood, criterion
from otolith.models.indicators.estimation import Solution, covariance_of, solve
from otolith.models.indicators.moments import covariance as implied_covariance
from otolith.models.indicators.sample import Sample, standardise
from otolith.models.indicators.scores import Calibration, possible
from otolith.models.indicators.settings import IndicatorSettings
from otolith.models.indicators.structure import Structure, build
from otolith.numerics.arrays import Array
from otolith.results import CONVERGED, Estimate, Fit, Observations

_REMEDIES = (
    "If it is sampling error, hold it at zero or a small value (indicators.bound_variances=true, or "
    "indicators.fixed). If an indicator is not linear in abundance or not normal, leave it out or try "
    "indicators.log=true. If the model is barely identified, add an indicator."
)


def fit_indicators(settings: IndicatorSettings, data: Dataset, how: Run) -> Fit:
    sample, notes = standardise(data, settings)
    structure, fitted = build(settings, data, sample), sample.calibration(settings)
    target = criterion(settings, fitted)
    solution = solve(target, structure, how, _warm_start(structure, how))
    covariance, flat = covariance_of(target, solution)
    status, remedy = _status(structure, solution, flat)
    errors = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan)) * np.abs(structure.unit)
    natural, names = structure.natural(solution.vector), np.array(structure.names)
    years = int(fitted.used.sum())
    fit = Fit(
        model=settings,
        data=data,
        status=status,
        remedy=remedy,
        estimates={structure.names[i]: Estimate(natural[i], errors[i]) for i in np.flatnonzero(structure.shown)},
        at_bound=tuple(names[solution.at_bound].tolist()),
        statistics=dict.fromkeys(("chi_square", "degrees_of_freedom", "p_value"), np.nan)
        | {
            "parameters": int(structure.free.sum()),
            "observations": int(fitted.seen.sum()),
            "years_fitted": years,
            "scaled_by": sample.names[structure.scaler],
        },
        warnings=(*notes, *_unused_years(sample, fitted)),
    )
    if not np.isfinite(solution.value) or _singular(structure, solution):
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
    log_units = np.log(sample.spread) + settings.log * (sample.centre + sample.spread * fitted.filled)
    log_likelihood = -value - weight * float(log_units[fitted.seen].sum())

    at, vector = structure.at, solution.vector
    chosen = "bartlett" if functional else settings.estimator
    expected = vector[at.means] + np.outer(
        np.nan_to_num(scores["bartlett" if functional else "regression"].estimate[0]), vector[at.loadings]
    )
    sd = np.sqrt(possible(vector[at.error_variances])) * sample.spread
    observations = {}
    for survey, predicted, seen, spread in zip(
        data.surveys, calibration.natural(expected).T, sample.seen.T, sd, strict=True
    ):
        rows = slice(survey.years.start - data.years.start, survey.years.stop - data.years.start)
        observed = survey.index.with_values(np.where(seen[rows, None], survey.index.values, np.nan))
        observations[survey.name] = Observations(observed, predicted[rows, None], float(spread), settings.log)

    improper = _improper(structure, solution)
    statistics = {
        **fit.statistics,
        **test._asdict(),
        "p_value": test.p_value,
        "parameters": fit.statistics["parameters"] + functional * (years - 2),
        "admissible": not improper,
    }
    fit = replace(
        fit,
        objective=-log_likelihood if isinstance(target, Likelihood) else 2 * solution.value / (years - 1),
        log_likelihood=log_likelihood,
        statistics=statistics,
        warnings=(*fit.warnings, *improper, *_doubts(structure, solution, sample, test, years)),
        trajectories={"abundance": trajectories[chosen]},
        observations=observations,
        optimum=calibration.stored(),
    )
    if not how.errors:
        return fit
    gains = adequacy.gains_from_freeing(target, structure, solution)
    return exhibits.add(fit, structure, sample, fitted, calibration, trajectories, scores, gains)


def _warm_start(structure: Structure, how: Run) -> Array | None:
    if how.start is None or not how.start.converged:
        return None
    earlier = {name: estimate.estimate for name, estimate in how.start.estimates.items()}
    needed = structure.free & structure.shown
    if any(name not in earlier for name in np.array(structure.names)[needed]) or not needed[structure.at.variance]:
        return None
    natural = np.array(
        [earlier.get(name, offset) for name, offset in zip(structure.names, structure.offset, strict=True)]
    )
    return (natural - structure.offset) / structure.unit


def _calibration(
    settings: IndicatorSettings, structure: Structure, sample: Sample, vector: Array, covariance: Array, how: Run
) -> Calibration:
    scaler, unit = structure.scaler, structure.abundance_unit
    shift = unit * sample.centre[scaler] / sample.spread[scaler]
    scales = sample.centre, sample.spread, sample.origin, sample.period
    calibration = Calibration(vector, covariance, *scales, scaler, unit, shift, structure.autoregressive, settings.log)
    if how.start is not None and how.start.optimum and how.start.statistics.get("scaled_by") not in sample.names:
        # The scaling indicator was left out, so the earlier fit supplies the level that it gave.
        return replace(calibration, shift=shift + Calibration.of(how.start).level - calibration.level)
    return calibration


def _singular(structure: Structure, solution: Solution) -> bool:
    """Least squares, unlike the likelihood, can end where Σ is not positive definite."""
    vectors, at = solution.vector[None], structure.at
    implied = implied_covariance(vectors, vectors[:, at.variance, None], len(at.loadings))
    return bool(np.linalg.eigvalsh(implied).min() < 1e-12) and not structure.autoregressive


def _status(structure: Structure, solution: Solution, flat: np.ndarray) -> tuple[str, str]:
    at, vector = structure.at, solution.vector
    if not np.isfinite(solution.value):
        return "impossible fixed values", "They give no valid covariance of the indicators. Change indicators.fixed."
    if _singular(structure, solution):
        return "impossible covariance", (
            "The best fit implies a covariance that no indicators can have. Fit by maximum likelihood, and hold no "
            "more than one error variance at zero."
        )
    if not solution.converged:
        return "no optimum found", (
            "A variance or loading runs off without limit, as when an indicator is unrelated to the rest. Set "
            "indicators.bound_variances=true, scale by the most reliable indicator, or leave out the weakest."
        )
    if vector[at.variance] <= 0 and (structure.autoregressive or vector[at.variance] + vector[at.trend] ** 2 <= 0):
        return "no common abundance", (
            "The variance of abundance is not positive: the indicators do not rise and fall together. Look at "
            "their correlations, and leave out any that contradicts the rest."
        )
    if flat.any():
        return "parameters not determined", (
            f"These data do not separate {', '.join(np.array(structure.names)[flat])}. Add an indicator, or hold "
            "one of these with indicators.fixed."
        )
    return CONVERGED, ""


def _improper(structure: Structure, solution: Solution) -> list[str]:
    at, natural = structure.at, structure.natural(solution.vector)
    notes = [
        f"{structure.names[slot]} is negative ({natural[slot]:.4g}), which no variance can be, so the yearly "
        f"abundances and their errors are not to be trusted. {_REMEDIES}"
        for slot in (*at.error_variances, at.variance)
        if natural[slot] < 0
    ]
    if not notes and np.linalg.eigvalsh(solution.vector[at.errors])[0] < -1e-9:
        notes.append(
            "The error covariances imply impossible correlations, so the yearly abundances and their errors are not "
            "to be trusted. Remove a pair from indicators.correlated, or hold its covariance with indicators.fixed."
        )
    return notes


def _doubts(
    structure: Structure, solution: Solution, sample: Sample, test: adequacy.ChiSquare, years: int
) -> list[str]:
    notes = [
        f"{structure.names[slot]} ended on its bound, where standard errors and tests are only approximate."
        for slot in np.flatnonzero(solution.at_bound)
    ]
    if opposed := [n for n, loading in zip(sample.names, solution.vector, strict=False) if loading < 0]:
        notes.append(
            f"{', '.join(opposed)} falls when {sample.names[structure.scaler]} rises (a negative loading). Check that "
            "both measure abundance."
        )
    if test.p_value < 0.05:
        notes.append(
            f"The model does not fit: χ² is {test.chi_square:.2f} on {test.degrees_of_freedom} degrees of freedom "
            f"(p = {test.p_value:.2g})."
        )
    if np.isnan(test.chi_square):
        notes.append("There is no χ²: the indicators overlap in too few years to estimate their covariances freely.")
    if years < 10:
        notes.append(f"Only {years} years set the parameters, so standard errors and χ² are rough.")
    return notes


def _unused_years(sample: Sample, fitted: Sample) -> list[str]:
    notes = []
    if partial := set(sample.years[sample.used]) - set(fitted.years[fitted.used]):
        notes.append(
            f"Some indicators are missing in {spans(partial)}. These years get an abundance but do not set the "
            "parameters; indicators.years='all' uses them too."
        )
    if not sample.used.all():
        notes.append(f"No indicator has a value in {spans(sample.years[~sample.used])}.")
    return notes
