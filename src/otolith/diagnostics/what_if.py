"""Refitting a model as if one of its assumptions were wrong, and weighing how well the data support that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otolith.data import CATCH, Dataset
from otolith.data.empty_years import without_empty_last_years
from otolith.data.rescaling import follows_the_stock, with_catch_times, with_surveys_times
from otolith.diagnostics.refitting import light, refit
from otolith.errors import NotApplicableError
from otolith.models.base import Model, Run
from otolith.numerics.arrays import Array
from otolith.results import Fit

_SEARCH_TOLERANCE = 0.001
"""In log likelihood. It leaves the estimates within a twentieth of a standard error."""
_NO_GAIN = 0.05
_FEWEST_STEPS = 5


@dataclass(frozen=True)
class WhatIf:
    """A way in which the assumptions could be wrong. The defaults change nothing.

    Attributes:
        m_factor: the true M over the assumed one.
        creep: the yearly rise in the logarithm of every survey's catchability.
        catch_factor: the true catch over the reported one.
        since: the first year of the creep, or of the misreporting.
    """

    m_factor: float = 1.0
    creep: float = 0.0
    catch_factor: float = 1.0
    since: int = 0

    def catchability(self, years: Array) -> Array:
        """The surveys' catchability in these years, over what it was before any creep."""
        return np.exp(self.creep * np.maximum(years - self.since + 1, 0))

    def applied_to(self, model: Model, data: Dataset) -> tuple[Model, Dataset]:
        """The model and data that would be right if this were true."""
        if self.creep:
            data = with_surveys_times(data, lambda years: 1 / self.catchability(years))
        if self.catch_factor != 1:
            data = with_catch_times(data, lambda years: np.where(years >= self.since, self.catch_factor, 1.0))
        if self.m_factor != 1:
            return model.with_mortality_times(self.m_factor, data)
        return model, data

    @property
    def label(self) -> str:
        """A few words for a figure, such as "M × 1.35"."""
        parts = []
        if self.m_factor != 1:
            parts.append(f"M × {self.m_factor:.2f}")
        if self.creep:
            parts.append(f"Catchability {np.expm1(self.creep):+.1%} a year since {self.since - 1}")
        if self.catch_factor != 1:
            parts.append(f"Catch × {self.catch_factor:.2f} since {self.since}")
        return ", ".join(parts)

    def __str__(self) -> str:
        """As a clause, such as "M is 1.35 times the assumed value"."""
        clauses = []
        if self.m_factor != 1:
            clauses.append(f"M is {self.m_factor:.2f} times the assumed value")
        if self.creep:
            verb = "risen" if self.creep > 0 else "fallen"
            rate = abs(np.expm1(self.creep))
            clauses.append(f"the surveys' catchability has {verb} by {rate:.1%} a year since {self.since - 1}")
        if self.catch_factor != 1:
            clauses.append(f"the catch has been {self.catch_factor:.2f} times that reported since {self.since}")
        return " and ".join(clauses) or "the assumptions are right"


@dataclass(frozen=True, eq=False)
class Refitter:
    """A fit, with the model and data from which to make it again under other assumptions.

    Those are the fit's own, unless its model made data of another kind from the user's. A delay-difference fit to a
    stock with ages borrows its scale as it does so, and that scale depends on the assumptions too.
    """

    fit: Fit
    model: Model
    data: Dataset

    @classmethod
    def of(cls, fit: Fit, model: Model | None = None, data: Dataset | None = None) -> "Refitter":
        """`model` and `data` are those that the user gave, if they are at hand."""
        if model is None or data is None or type(data) is type(fit.data):
            return cls(fit, fit.model, fit.data)
        return cls(fit, model, without_empty_last_years(data))

    def for_a_worker(self) -> "Refitter":
        return replace(self, fit=light(self.fit))

    def quick(self, what_if: WhatIf, start: Fit) -> Fit:
        """The estimates alone, searched for from those of `start`."""
        model, data = what_if.applied_to(self.model, self.data)
        return refit(model, data, Run(start=start, errors=False, tolerance=_SEARCH_TOLERANCE))

    def full(self, what_if: WhatIf, start: Fit, model: Model | None = None) -> Fit:
        """The estimates with their errors, by the fit's model or by this other one."""
        model, data = what_if.applied_to(model or self.model, self.data)
        return refit(model, data, Run(start=start))

    @cached_property
    def survey_years(self) -> list[int]:
        """The years in which the fit uses an index of the stock, or effort."""
        unaffected = [CATCH, *(survey.name for survey in self.fit.data.surveys if not follows_the_stock(survey))]
        unaffected += [fleet.series_name for fleet in getattr(self.fit.data, "fleets", ())]
        years: set[int] = set()
        for name, series in self.fit.observations.items():
            if name not in unaffected:
                years.update(series.observed.years_with_values)
        return sorted(years)

    @cached_property
    def catch_years(self) -> list[int]:
        """The years in which some of the catch is known."""
        catch = self.fit.data.series().get(CATCH)
        if catch is None:
            raise NotApplicableError("The data have no catch.")
        return catch.years_with_values

    @property
    def last_catch_year(self) -> int:
        return self.catch_years[-1]

    @property
    def can_judge_m(self) -> bool:
        """A borrowed scale is worked out with the assumed M and then fitted, so its likelihood says nothing of M."""
        return not self.fit.scale_from

    def gain(self, other: Fit) -> float:
        """How much higher the log likelihood of the data as they were recorded is under the other fit."""
        gain = other.log_likelihood - self.fit.log_likelihood
        # Smaller numbers have a higher density merely by being smaller, unless it is a density of their logarithms.
        for name, series in other.observations.items():
            recorded = self.fit.observations.get(name)
            if recorded is None or (series.log and not other.model.likelihood_has_jacobian):
                continue
            with np.errstate(all="ignore"):
                table = series.observed
                log_factors = np.log(table.values / recorded.observed.on(table.years, table.ages))
            gain += log_factors[np.isfinite(log_factors)].sum()
        return float(gain)

    @cached_property
    def overdispersion(self) -> float:
        """By what factor the likelihood overstates the evidence in the surveys. It is at least 1.

        If all the ages of a survey err together, a year's values are fewer observations than the model takes them
        for. Their summed residuals then vary more than they should. That is measured between successive years, so
        that a real drift does not count as noise.
        """
        by_year: dict[int, list[float]] = {year: [] for year in self.survey_years}
        residuals = self.fit.standardised_residuals()
        for survey in self.fit.data.surveys:
            if survey.name in residuals and follows_the_stock(survey):
                table = residuals[survey.name]
                for year, row in zip(table.years, table.values, strict=True):
                    by_year.get(year, []).extend(row[np.isfinite(row)])
        sums = [sum(values) / np.sqrt(len(values)) for values in by_year.values() if values]
        if len(sums) <= _FEWEST_STEPS:
            return 1.0
        return max(float(np.mean(np.diff(sums) ** 2) / 2), 1.0)


def is_the_same_fit(other: Fit, fit: Fit, gain: float) -> bool:
    """A model that estimates M, or a multiplier on the same years' catch, simply undoes a change to it."""
    if not other.at_optimum or abs(gain) > _NO_GAIN:
        return False
    size = fit.trajectories[fit.size_quantity or ""]
    other_size = other.trajectories[fit.size_quantity or ""].on(size.years)
    return np.allclose(size.estimate, other_size, rtol=0.01, equal_nan=True)
