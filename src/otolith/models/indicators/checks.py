"""Whether a fit can be believed, and what to try if not."""

import numpy as np

from otolith.errors import spans
from otolith.models.indicators import adequacy
from otolith.models.indicators.equations import covariance as implied_covariance
from otolith.models.indicators.estimation import Solution
from otolith.models.indicators.inputs import Sample
from otolith.models.indicators.structure import Structure
from otolith.results import Cause, FitFailure

_REMEDIES = (
    "If it is sampling error, hold it at zero or a small value (indicators.bound_variances=true, or "
    "indicators.fixed). If an indicator is not linear in abundance or not normal, leave it out or try "
    "indicators.log=true. If the model is barely identified, add an indicator."
)


def singular(structure: Structure, solution: Solution) -> bool:
    """Least squares, unlike the likelihood, can end where Σ is not positive definite."""
    vectors, at = solution.vector[None], structure.at
    implied = implied_covariance(vectors, vectors[:, at.variance, None], len(at.loadings))
    return bool(np.linalg.eigvalsh(implied).min() < 1e-12) and not structure.memory.links_years


def failure_of(structure: Structure, solution: Solution, flat: np.ndarray) -> FitFailure | None:
    at, vector = structure.at, solution.vector
    if not np.isfinite(solution.value):
        remedy = "They give no valid covariance of the indicators. Change indicators.fixed."
        return FitFailure(Cause.NO_START, "impossible fixed values", remedy)
    if singular(structure, solution):
        return FitFailure(
            Cause.BREAKDOWN,
            "impossible covariance",
            "The best fit implies a covariance that no indicators can have. Fit by maximum likelihood, and hold no "
            "more than one error variance at zero.",
        )
    if not solution.converged:
        return FitFailure(
            Cause.NO_OPTIMUM,
            "no optimum found",
            "A variance or loading runs off without limit, as when an indicator is unrelated to the rest. Set "
            "indicators.bound_variances=true, scale by the most reliable indicator, or leave out the weakest.",
        )
    if vector[at.variance] <= 0 and (structure.memory.lags or vector[at.variance] + vector[at.trend] ** 2 <= 0):
        return FitFailure(
            Cause.BREAKDOWN,
            "no common abundance",
            "The variance of abundance is not positive: the indicators do not rise and fall together. Look at "
            "their correlations, and leave out any that contradicts the rest.",
        )
    if flat.any():
        return FitFailure(
            Cause.NOT_DETERMINED,
            "parameters not determined",
            f"These data do not separate {', '.join(np.array(structure.names)[flat])}. Add an indicator, or hold "
            "one of these with indicators.fixed.",
        )
    return None


def improprieties(structure: Structure, solution: Solution) -> list[str]:
    at, natural = structure.at, structure.natural(solution.vector)
    notes = [
        f"{structure.names[slot]} is negative ({natural[slot]:.4g}), which no variance can be, so the yearly "
        f"abundances and their errors are not to be trusted. {_REMEDIES}"
        for slot in (*at.error_variances, at.variance)
        if natural[slot] < 0
    ]
    phi = solution.vector[at.error_autocorrelations]
    if not notes and np.linalg.eigvalsh(solution.vector[at.errors] * (1 - np.outer(phi, phi)))[0] < -1e-9:
        notes.append(
            "The error covariances imply impossible correlations, so the yearly abundances and their errors are not "
            "to be trusted. Remove a pair from indicators.correlated, or hold its covariance with indicators.fixed."
        )
    return notes


def doubts(structure: Structure, solution: Solution, sample: Sample, test: adequacy.ChiSquare, years: int) -> list[str]:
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


def unused_years(sample: Sample, fitted: Sample) -> list[str]:
    notes = []
    if partial := set(sample.years[sample.used]) - set(fitted.years[fitted.used]):
        notes.append(
            f"Some indicators are missing in {spans(partial)}. These years get an abundance but do not set the "
            "parameters; indicators.years='all' uses them too."
        )
    if not sample.used.all():
        notes.append(f"No indicator has a value in {spans(sample.years[~sample.used])}.")
    return notes
