"""The result of fitting any model, and simulated data with the truth that a fit to them should find."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from otolith.data import ALL_AGES, AgeTable, BiomassSeries, Dataset, Stock
from otolith.display import figure_of
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Array
from otolith.numerics.failure import CONVERGED, Cause, FitFailure
from otolith.numerics.parameters import Estimate, ParameterFacts
from otolith.numerics.threads import one_blas_thread
from otolith.printing import printable
from otolith.results.exhibit import Exhibit, stacked
from otolith.results.formatting import figure, latest_lines
from otolith.results.observations import Observations
from otolith.results.terminal import AgeState, BiomassState, ProductionState
from otolith.results.trajectory import QUANTITIES, SIZES, Trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IMPLAUSIBLE = "implausible: "
"""Begins the status of a fit whose search converged, but on estimates that cannot be believed."""


@runtime_checkable
class PredictsOneStep(Protocol):
    def one_step_residuals(self, fit: "Fit") -> Mapping[str, AgeTable]:
        """By fleet, residuals that are independent standard normal if the model is right."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """Estimates, with the data and settings that made them. It is plain data: it pickles and saves whole.

    Attributes:
        model: the settings object that made it.
        data: the data as the model used them.
        status: "converged", or what went wrong; `remedy` then says what to change.
        objective: the minimised value.
        estimates: (estimate, standard error) by parameter, on the natural scale.
        parameter_facts: the family, fleets and ages of each parameter in `estimates`.
        statistics: numbers, words and flags. `parameters` counts those estimated, `observations` those fitted,
            and `scale_from` names the source of a scale that the model borrows.
        at_bound: the parameters that ended on a bound.
        trajectories: by the names in `QUANTITIES`.
        observations: by fleet name.
        natural_mortality: the M the model estimated, if it did not use the stock's.
        optimum: what the model needs to pick the fit up again. Its content is private to the model.
        stated_cause: the status that `with_failure` set, and its cause. Read `cause` instead.
    """

    model: Any
    data: Dataset
    status: str = CONVERGED
    remedy: str = ""
    objective: float = np.nan
    log_likelihood: float = np.nan
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    parameter_facts: Mapping[str, ParameterFacts] = field(default_factory=dict)
    statistics: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    at_bound: tuple[str, ...] = ()
    trajectories: Mapping[str, Trajectory] = field(default_factory=dict)
    numbers_at_age: AgeTable | None = None
    f_at_age: AgeTable | None = None
    natural_mortality: AgeTable | None = None
    observations: Mapping[str, Observations] = field(default_factory=dict)
    exhibits: Mapping[str, Exhibit] = field(default_factory=dict)
    terminal: AgeState | BiomassState | ProductionState | None = None
    optimum: Mapping[str, Array] = field(default_factory=dict)
    stated_cause: tuple[str, Cause] | None = None

    def __post_init__(self) -> None:
        estimates = {name: Estimate(*map(float, pair)) for name, pair in self.estimates.items()}
        object.__setattr__(self, "estimates", estimates)
        stated = self.parameter_facts
        facts = {name: stated.get(name) or ParameterFacts.of_own_name(name) for name in estimates}
        object.__setattr__(self, "parameter_facts", facts)
        if self.stated_cause is not None:  # a saved file holds the cause as plain text
            status, cause = self.stated_cause
            object.__setattr__(self, "stated_cause", (status, Cause(cause)))

    def with_failure(self, failure: FitFailure | None) -> "Fit":
        """The same estimates with this failure's status, cause and remedy. With None, the fit as it is."""
        if failure is None:
            return self
        stated_cause = (failure.status, failure.cause)
        return replace(self, status=failure.status, remedy=failure.remedy, stated_cause=stated_cause)

    @property
    def cause(self) -> Cause | None:
        """Why the fit failed, or None if it converged."""
        if self.converged:
            return None
        if self.stated_cause is not None:
            status, cause = self.stated_cause
            # A copy that was given another status must not keep the cause of the old one.
            if status == self.status:
                return cause
        # A status that was set by hand comes without a cause, so only the form that the manual gives can tell one.
        if self.status.startswith(IMPLAUSIBLE):
            return Cause.IMPLAUSIBLE
        return Cause.OTHER

    @property
    def why_failed(self) -> str:
        """The failure in one sentence, which `remedy` may follow. Empty if the fit converged."""
        if self.cause is None:
            return ""
        if self.cause is Cause.IMPLAUSIBLE:
            return f"The fit is {self.status}."
        return f"The fit failed: {self.status}."

    @property
    def converged(self) -> bool:
        """Whether the search found an optimum, and the estimates there are plausible."""
        return self.status == CONVERGED

    @property
    def at_optimum(self) -> bool:
        """Whether the search found an optimum, plausible or not. Such a fit can be diagnosed and simulated from."""
        return self.converged or self.cause is Cause.IMPLAUSIBLE

    @property
    def scale_from(self) -> str:
        """Where the size of the stock is borrowed from; empty if the model finds it itself."""
        return str(self.statistics.get("scale_from") or "")

    @property
    def is_relative(self) -> bool:
        """Whether it knows B/Bmsy and F/Fmsy far better than B and F, and so is judged by those ratios."""
        return self.terminal is not None and self.terminal.is_relative

    @property
    def size_quantity(self) -> str | None:
        """The best measure of stock size that the fit has."""
        return next((name for name in SIZES if name in self.trajectories), None)

    @property
    def units(self) -> dict[str, str]:
        """By quantity, the unit that `data.units` gives it, or an empty string. Without a catch there is no scale."""
        stated, units = self.data.units, dict.fromkeys(QUANTITIES, "")
        if isinstance(self.data, Stock | BiomassSeries):
            units |= dict.fromkeys(("ssb", "biomass", "catch", "recruitment"), stated.biomass)
        if isinstance(self.data, Stock):
            units |= dict.fromkeys(("abundance", "recruitment"), stated.numbers)
        return units

    def has_parameter(self, *families: str) -> bool:
        """Whether any of its parameters, estimated or held, is of one of these families."""
        return any(facts.family in families for facts in self.parameter_facts.values())

    @property
    def aic(self) -> float:
        return 2 * self.statistics.get("parameters", np.nan) - 2 * self.log_likelihood

    @property
    def parameters(self) -> pd.DataFrame:
        """Estimate, standard error and CV by parameter."""
        index = pd.Index(list(self.estimates), name="parameter")
        table = pd.DataFrame(list(self.estimates.values()), index=index, columns=["estimate", "se"], dtype=float)
        return table.assign(cv=table.se / table.estimate.abs())

    @property
    def summary(self) -> pd.DataFrame:
        """year, quantity, estimate, se, low, high."""
        frames = [self.trajectories[q].frame().assign(quantity=q) for q in QUANTITIES if q in self.trajectories]
        return stacked(frames, ["year", "quantity", "estimate", "se", "low", "high"])

    @property
    def numbers(self) -> pd.DataFrame | None:
        """Numbers on 1 January by year and age, if the model has ages."""
        return None if self.numbers_at_age is None else self.numbers_at_age.frame()

    @property
    def fishing_mortality(self) -> pd.DataFrame | None:
        return None if self.f_at_age is None else self.f_at_age.frame()

    @cached_property
    def one_step(self) -> Mapping[str, AgeTable]:
        """One-step-ahead residuals by fleet; empty if the model has none, or the fit failed."""
        if not self.at_optimum or not isinstance(self.model, PredictsOneStep):
            return {}
        try:
            with one_blas_thread(), np.errstate(all="ignore"):
                return dict(self.model.one_step_residuals(self))
        except NotApplicableError:
            return {}

    def standardised_residuals(self) -> dict[str, AgeTable]:
        """By fleet, the residuals to test: one-step-ahead if there are any, else errors over their SD."""
        tables = {}
        for fleet, series in self.observations.items():
            table, ahead = series.observed, self.one_step.get(fleet)
            values = series.standardised if ahead is None else ahead.on(table.years, table.ages)
            tables[fleet] = table.with_values(np.where(np.isfinite(table.values * values), values, np.nan))
        return tables

    @property
    def residuals(self) -> pd.DataFrame:
        """year, fleet, age, observed, predicted and residual, for each value fitted.

        The residual is the one-step-ahead one if the model has them. Otherwise it is observed minus predicted,
        in logs if the model fits logs. If the model fits values at their own times, there is a column `time` too.
        """
        frames = []
        for fleet, series in self.observations.items():
            rows, columns = used = np.nonzero(np.isfinite(series.observed.values))
            ages = pd.Series(columns + series.observed.first_age, dtype="Int64")
            frame = {
                "year": rows + series.observed.first_year,
                "fleet": fleet,
                "age": ages.mask(ages == ALL_AGES),
                "observed": series.observed.values[used],
            }
            residual = self.standardised_residuals()[fleet].values if fleet in self.one_step else series.residual
            frame |= {"predicted": series.predicted[used], "residual": residual[used]}
            if series.times is not None:
                frame |= {"age": ages.mask(ages.notna()), "time": series.times[used]}
            frames.append(pd.DataFrame(frame))
        timed = ["time"] if any(series.times is not None for series in self.observations.values()) else []
        return stacked(frames, ["year", "fleet", "age", "observed", "predicted", "residual", *timed])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables peculiar to this model, by name."""
        return {name: exhibit.table.copy() for name, exhibit in self.exhibits.items()}

    def latest(self) -> pd.DataFrame:
        """The last estimate of each quantity."""
        return self.summary.groupby("quantity", sort=False).tail(1).set_index("quantity")

    @property
    def record(self) -> Any:
        """Its part of an assessment, if any: diagnostics, advice and their settings. A changed copy has none."""
        return vars(self).get("_record")

    def plot(self, name: str = "summary", *, advice: Any = None, diagnostics: Any = None) -> "Figure":
        """Any of the report's figures, as a new Matplotlib figure. No global state is changed.

        Args:
            name: as in the report's `figures` folder, such as "residuals". The default is the stock's history.
            advice, diagnostics: from `advise` and `diagnose`. By default those of the fit's assessment, and if it has
                none, a figure that needs them has them worked out with default settings.
        """
        return figure_of("fit", self, name, advice, diagnostics)

    def __repr__(self) -> str:
        lines = [f"{self.model.name} fit to {self.data.name}: {self.status}"]
        if self.remedy:
            lines.append(f"  {self.remedy}")
        lines.append(f"  objective {self.objective:.6g}, {len(self.estimates)} parameters")
        if self.scale_from:
            lines.append(f"  scale borrowed from {self.scale_from}")
        lines += [f"  {line}" for line in latest_lines(self.latest(), self.units)]
        return "\n".join(lines + [f"  warning: {warning}" for warning in self.warnings])

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        table = self.parameters.to_html(float_format=figure, na_rep="")
        return f"<pre>{escape(repr(self))}</pre><details><summary>Parameters</summary>{table}</details>"


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data and the truth behind them, under the names a fit would use."""

    data: Dataset
    parameters: Mapping[str, float]
    trajectories: Mapping[str, Trajectory] = field(default_factory=dict)
