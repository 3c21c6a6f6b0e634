"""Data and settings as the numbers that the equations take, and the parameters that are left to estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otolith.biology.delay_difference import biomass_per_recruitment
from otolith.data import BiomassSeries
from otolith.errors import InputError, spans
from otolith.models.delay_difference.borrowed import SCALE_ERRORS, Priors, priors
from otolith.models.delay_difference.index_errors import Errors, index_errors
from otolith.models.delay_difference.parameters import bounded_parameters, eliminate, variance_tie
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.models.delay_difference.structure import BIOMASS, CATCHABILITY, PROCESS, RECRUITMENT, STEEPNESS, Structure
from otolith.models.delay_difference.traces import Equations, Path, equations
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import ParameterFacts, Parameters
from otolith.settings import SettingError


@dataclass(frozen=True, eq=False)
class Inputs:
    """The parameters in the order of `equations`, where θ = offset + spread @ (the free ones).

    Attributes:
        catch: by year. A year past the catch repeats the last, for the F before a timed index.
        index: (years, indices), NaN where a value is missing or not used.
        times: of each index, as a share of the year.
        shown: the parameters that this model has.
        free: those searched over; the others are fixed or follow from them.
        equal_variances: whether the default tie between the variances is in force.
    """

    structure: Structure
    years: range
    catch: Array
    index: Array
    times: Array
    errors: Errors
    rows: Array
    constants: Array
    parameters: Parameters
    shown: NDArray[np.bool_]
    free: NDArray[np.bool_]
    offset: Array
    spread: Array
    priors: Priors
    equal_variances: bool
    notes: tuple[str, ...]

    @property
    def equations(self) -> Equations:
        return equations(self.structure, len(self.years))

    @property
    def catchabilities(self) -> slice:
        return slice(CATCHABILITY, CATCHABILITY + self.structure.indices)

    @property
    def measurements(self) -> slice:
        return slice(CATCHABILITY + self.structure.indices, None)

    @property
    def borrows_scale(self) -> bool:
        return bool(self.priors.shift.any())

    def theta(self, free: Array) -> Array:
        return self.offset + self.spread @ free

    def prior_residuals(self, free: Array) -> tuple[Array, Array]:
        """How far the parameters are from those borrowed, in standard deviations; and the Jacobian."""
        weights, mean, sd, _ = self.priors
        return (weights @ self.theta(free) - mean) / sd, weights @ self.spread / sd[:, None]

    def objective(self, free: Array) -> tuple[float, Array]:
        value, gradient = self.equations.objective(self.theta(free), self.rows, self.constants)
        residuals, slopes = self.prior_residuals(free)
        return float(value[0] + residuals @ residuals / 2), gradient @ self.spread + residuals @ slopes

    def path(self, theta: Array) -> Path:
        return self.equations.path(theta, self.rows, self.constants)

    def expected(self, theta: Array, biomass: Array, recruitment: Array, f: Array) -> Array:
        """Each index in each year, were these the true histories."""
        seen = np.where(self.structure.of_recruits, recruitment[:, None], biomass[:, None])
        return np.exp(theta[self.catchabilities]) * seen * np.exp(-np.outer(self.constants[0] + f, self.times))

    def error_variances(self, theta: Array, expected: Array) -> Array:
        """Of each index in each year, where recruitment varies."""
        return np.exp(theta[self.measurements]) * (self.errors.absolute + self.errors.relative * expected**2)


def build(settings: DelayDifferenceSettings, data: BiomassSeries) -> Inputs:
    """`settings` has its biology filled in, and nothing left at 'auto'."""
    years, count = data.years, len(data.surveys)
    catch = data.catch.on(years)[:, 0]
    times = np.array([survey.time if settings.survey_timing is True else 0.0 for survey in data.surveys])
    catch[np.isnan(catch)] = data.catch.values[-1, 0] if times.any() else 0.0
    index, notes = _index(settings, data)
    seen = np.isfinite(index)

    fixed = _renamed(settings.fixed, data)
    from_prior = settings.method == "kalman" and not settings.virgin and "initial_biomass" not in fixed
    facts = _facts(settings, data, from_prior)
    names = list(facts)
    shown = np.ones(len(names), dtype=bool)
    shown[STEEPNESS] = settings.recruitment_curve != "constant"
    shown[PROCESS] = shown[CATCHABILITY + count :] = settings.method != "least-squares"
    errors, supplied = index_errors(settings, data, seen, [name in fixed for name in names[-count:]], notes)
    shown[CATCHABILITY + count :] &= ~supplied
    rows = np.column_stack(
        [
            catch,
            np.append(-1.0, catch[:-1]),
            np.where(seen, index, 1.0),
            seen,
            *errors,
            np.broadcast_to(times, index.shape),
        ]
    )

    level = np.nanmean(index, axis=0)
    absolute_levels = [
        mean / fixed[n] for mean, n in zip(level, names[CATCHABILITY:], strict=False) if fixed.get(n, 0) > 0
    ]
    typical = float(max([catch.mean(), *(biomass / 100 for biomass in absolute_levels)]))
    if typical == 0:
        raise InputError(
            "Every catch is zero, so nothing sets the size of the stock. If an index is absolute, hold its "
            "catchability with delay-difference.fixed."
        )
    parameters = bounded_parameters(settings, facts, shown, fixed, typical, level)
    ties = variance_tie(settings, shown, count)
    equal = bool(ties) and settings.variance_ratio is None and settings.recruitment_cv is None
    if settings.virgin:
        unfished = biomass_per_recruitment(0.0, settings.natural_mortality, settings.rho, settings.omega)
        ties.append(({BIOMASS: 1.0, RECRUITMENT: -1.0}, float(np.log(unfished))))
    free, offset, spread = eliminate(parameters, ~shown | ~parameters.free, ties)
    if seen.sum() < free.sum() + 2:
        raise InputError(
            f"Too few index values: {seen.sum()} cannot determine {free.sum()} parameters; it takes {free.sum() + 2}. "
            "Add years, or hold some parameters with delay-difference.fixed or delay-difference.virgin."
        )
    structure = Structure(
        of_recruits=tuple(survey.name in settings.recruitment_indices for survey in data.surveys),
        timed=bool(times.any()),
        method=settings.method,
        lognormal=settings.in_logs and settings.method == "kalman",
        exact=settings.filter == "three-state" or settings.method == "free-recruitment",
        curve=settings.recruitment_curve,
        lag=1 if settings.recruitment_curve == "constant" else max(settings.recruitment_age or 1, 1),
        from_prior=from_prior or settings.virgin,
    )
    constants = np.array([settings.natural_mortality, settings.rho, settings.omega, settings.initial_f or 0.0, typical])
    return Inputs(
        structure=structure,
        years=years,
        catch=catch,
        index=index,
        times=times,
        errors=errors,
        rows=rows,
        constants=constants,
        parameters=parameters,
        shown=shown,
        free=free,
        offset=offset,
        spread=spread,
        priors=_with_stated(priors(settings, data), _renamed(settings.priors, data), parameters, shown),
        equal_variances=equal,
        notes=tuple(notes),
    )


def _with_stated(borrowed: Priors, stated: dict[str, Any], parameters: Parameters, shown: NDArray[np.bool_]) -> Priors:
    """The user's priors as further rows. Every parameter is a logarithm, so each row is one of them."""
    if not stated:
        return borrowed
    own = Parameters(item for item, has in zip(parameters.items, shown, strict=True) if has).with_priors(stated)
    rows = list(zip(*borrowed, strict=True))
    for name, prior in zip(own.names, own.priors, strict=True):
        if prior is not None and not prior.in_logs:
            raise SettingError(f"priors.{name}", "this model takes priors in logs. Give [median, sd of log].")
        if prior is not None:
            rows.append((np.eye(len(parameters))[parameters.position[name]], *prior.normal, np.zeros(SCALE_ERRORS)))
    return Priors(*map(np.array, zip(*rows, strict=True))) if rows else borrowed


def _index(settings: DelayDifferenceSettings, data: BiomassSeries) -> tuple[Array, list[str]]:
    index = np.hstack([survey.index.on(data.years) for survey in data.surveys])
    if not settings.in_logs:
        return index, []
    notes = [
        f"'{survey.name}' is zero in {spans(np.array(data.years)[zero])}; these values have no logarithm "
        "and are left out."
        for survey, zero in zip(data.surveys, (index == 0).T, strict=True)
        if zero.any()
    ]
    variances = ("measurement_variance", "process_variance", "variance_ratio", "recruitment_cv", "ratio_profile")
    ignored = [name for name in variances if getattr(settings, name)]
    if ignored and settings.method == "least-squares":
        notes.append(f"Least squares does not use {', '.join(ignored)}.")
    return np.where(index == 0, np.nan, index), notes


def _facts(settings: DelayDifferenceSettings, data: BiomassSeries, from_prior: bool) -> dict[str, ParameterFacts]:
    """Every parameter by name, in the order of `equations`."""
    first_biomass = "prior_biomass" if from_prior else "initial_biomass"
    facts = {name: ParameterFacts(name) for name in (first_biomass, "recruitment", "steepness", "process_variance")}
    variance = "log_variance" if settings.errors == "lognormal" else "measurement_variance"
    for family in ("catchability", variance):
        for survey in data.surveys:
            name = f"{family}[{survey.name}]" if len(data.surveys) > 1 else family
            facts[name] = ParameterFacts(family, {survey.name: ()})
    return facts


def _renamed(fixed: dict[str, Any], data: BiomassSeries) -> dict[str, Any]:
    """A lone index's parameters carry no name in brackets, but may be given with it."""
    suffix = f"[{data.surveys[0].name}]" if len(data.surveys) == 1 else ""
    return {name.removesuffix(suffix): value for name, value in fixed.items()}
