"""Data and settings as the numbers that the equations take, and the parameters that are left to estimate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otolith.biology.delay_difference import biomass_per_recruitment
from otolith.data import BiomassSeries, Survey
from otolith.errors import InputError, spans
from otolith.models.delay_difference.equations import (
    BIOMASS,
    CATCHABILITY,
    PROCESS,
    RECRUITMENT,
    STEEPNESS,
    Structure,
)
from otolith.models.delay_difference.parameters import bounded_parameters, eliminate, variance_tie
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.models.delay_difference.traces import Equations, Path, equations
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Inputs:
    """The parameters in the order of `equations`, where θ = offset + spread @ (the free ones).

    Attributes:
        index: (years, indices), NaN where a value is missing or not used.
        shown: the parameters that this model has.
        free: those searched over; the others are fixed or follow from them.
        equal_variances: whether the default tie between the variances is in force.
    """

    structure: Structure
    years: range
    catch: Array
    index: Array
    rows: Array
    constants: Array
    parameters: Parameters
    shown: NDArray[np.bool_]
    free: NDArray[np.bool_]
    offset: Array
    spread: Array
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

    def theta(self, free: Array) -> Array:
        return self.offset + self.spread @ free

    def objective(self, free: Array) -> tuple[float, Array]:
        value, gradient = self.equations.objective(self.theta(free), self.rows, self.constants)
        return float(value[0]), gradient @ self.spread

    def path(self, theta: Array) -> Path:
        return self.equations.path(theta, self.rows, self.constants)

    def error_variances(self, theta: Array, biomass: Array) -> Array:
        """Of each index in each year, for the Kalman filter."""
        absolute, relative = np.hsplit(self.rows[:, 1:], 4)[2:]
        fitted = np.outer(biomass, np.exp(theta[self.catchabilities]))
        return np.exp(theta[self.measurements]) * (absolute + relative * fitted**2)


def build(settings: DelayDifferenceSettings, data: BiomassSeries) -> Inputs:
    """`settings` has its biology filled in."""
    kalman, years, count = settings.method == "kalman", data.years, len(data.surveys)
    catch = np.nan_to_num(data.catch.on(years)[:, 0])
    index, notes = np.hstack([survey.index.on(years) for survey in data.surveys]), []
    if not kalman:
        notes += [
            f"'{survey.name}' is zero in {spans(np.array(years)[zero])}; least squares works in logs and leaves these "
            "values out."
            for survey, zero in zip(data.surveys, (index == 0).T, strict=True)
            if zero.any()
        ]
        index[index == 0] = np.nan
        variances = ("measurement_variance", "process_variance", "variance_ratio", "recruitment_cv", "ratio_profile")
        if ignored := [name for name in variances if getattr(settings, name)]:
            notes.append(f"Least squares does not use {', '.join(ignored)}.")
    seen = np.isfinite(index)

    suffixes = [f"[{survey.name}]" if count > 1 else "" for survey in data.surveys]
    fixed = _renamed(settings.fixed, data)
    from_prior = kalman and not settings.virgin and "initial_biomass" not in fixed
    names = ["prior_biomass" if from_prior else "initial_biomass", "recruitment", "steepness", "process_variance"]
    names += [kind + suffix for kind in ("catchability", "measurement_variance") for suffix in suffixes]
    shown = np.ones(len(names), dtype=bool)
    shown[STEEPNESS] = settings.recruitment_curve != "constant"
    shown[PROCESS] = shown[CATCHABILITY + count :] = kalman

    rescaled = settings.measurement_variance is not None or isinstance(settings.variance_ratio, float)
    absolute, relative = np.ones_like(index), np.zeros_like(index)
    for j, survey in enumerate(data.surveys):
        proportional = survey.cv is not None or not kalman
        if (squares := _supplied(survey, years, seen[:, j], proportional)) is None:
            continue
        if not kalman:
            absolute[:, j] = squares
        elif rescaled or names[CATCHABILITY + count + j] in fixed:
            absolute[:, j] = squares / squares[seen[:, j]].mean()
            notes.append(f"The supplied errors of '{survey.name}' only weight its years; the settings give their size.")
        else:
            absolute[:, j], relative[:, j] = squares * (not proportional), squares * proportional
            shown[CATCHABILITY + count + j] = False
    rows = np.column_stack([catch, np.where(seen, index, 1.0), seen, absolute, relative])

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
    parameters = bounded_parameters(settings, names, shown, fixed, typical, level)
    known = ~shown | ~parameters.free
    ties = variance_tie(settings, shown, count)
    equal = bool(ties) and settings.variance_ratio is None and settings.recruitment_cv is None
    if settings.virgin:
        unfished = biomass_per_recruitment(0.0, settings.natural_mortality, settings.rho, settings.omega)
        ties.append(({BIOMASS: 1.0, RECRUITMENT: -1.0}, float(np.log(unfished))))
    free, offset, spread = eliminate(parameters, known, ties)
    if seen.sum() < free.sum() + 2:
        raise InputError(
            f"Too few index values: {seen.sum()} cannot determine {free.sum()} parameters; it takes {free.sum() + 2}. "
            "Add years, or hold some parameters with delay-difference.fixed or delay-difference.virgin."
        )
    lag = 1 if settings.recruitment_curve == "constant" else max(settings.recruitment_age or 1, 1)
    exact = settings.filter == "three-state"
    structure = Structure(count, kalman, exact, settings.recruitment_curve, lag, from_prior or settings.virgin)
    constants = np.array([settings.natural_mortality, settings.rho, settings.omega, settings.initial_f, typical])
    return Inputs(
        structure, years, catch, index, rows, constants, parameters, shown, free, offset, spread, equal, tuple(notes)
    )


def _renamed(fixed: dict[str, float], data: BiomassSeries) -> dict[str, float]:
    """A lone index's parameters carry no name in brackets, but may be given with it."""
    suffix = f"[{data.surveys[0].name}]" if len(data.surveys) == 1 else ""
    return {name.removesuffix(suffix): value for name, value in fixed.items()}


def _supplied(survey: Survey, years: range, seen: NDArray[np.bool_], relative: bool) -> Array | None:
    """Squared CVs or standard errors, with their mean in the years without an index; None if none were supplied."""
    errors = survey.errors(relative=relative)
    if errors is None or np.isnan(errors).all():
        return None
    values = survey.index.with_values(errors).on(years)[:, 0]
    if (lacking := seen & ~(values > 0)).any():
        raise InputError(
            f"{survey.place} has no cv or se above zero for {spans(np.array(years)[lacking])}. Give one for every "
            "value, or for none."
        )
    return np.where(values > 0, values**2, (values[seen] ** 2).mean())
