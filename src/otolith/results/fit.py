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
    """A model that can predict each observation from those before it."""

    def one_step_residuals(self, fit: "Fit") -> Mapping[str, AgeTable]:
        """By fleet, residuals that are independent standard normal if the model is right."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """Estimates, with the data and settings that made them. It is plain data: it pickles and saves whole.

    Attributes:
        model: the settings object that made it.
        data: the data as the model used them.
        status: "converged", or what went wrong, in words for people. Code should test `cause`.
        remedy: what to change, if the fit failed.
        objective: the value that the search minimised.
        log_likelihood: at the optimum, or NaN if the method has none.
        estimates: (estimate, standard error) by parameter, on the natural scale.
        parameter_facts: the family, fleets and ages of each parameter in `estimates`.
        statistics: numbers, words and flags. `parameters` counts those estimated, `observations` those fitted,
            and `scale_from` names the source of a scale that the model borrows. Such a fit has the CVs that stock size
            would have if its assumptions held, `least_cv_as_assumed` and `latest_cv_as_assumed`.
        warnings: what the reader should know, though it does not fail the fit.
        at_bound: the parameters that ended on a bound.
        trajectories: the stock's history, by the names in `QUANTITIES`.
        numbers_at_age: numbers on 1 January, if the model has ages.
        f_at_age: fishing mortality, if the model has ages.
        natural_mortality: the M the model estimated, if it did not use the stock's.
        observations: by fleet, the data beside their predictions.
        exhibits: by name, the tables and figures that are the model's own.
        terminal: the state from which a forecast starts, if the model gives one.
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
        # Models give NumPy numbers and a saved file gives plain pairs, so both are brought to one form.
        estimates = {name: Estimate(*map(float, pair)) for name, pair in self.estimates.items()}

        # Every estimate has facts and nothing else has, so a model may pass those of parameters that it leaves out.
        facts = {name: self.parameter_facts.get(name) or ParameterFacts.of_own_name(name) for name in estimates}

        # The class is frozen, and this is Python's way to set its fields while it is being built.
        object.__setattr__(self, "estimates", estimates)
        object.__setattr__(self, "parameter_facts", facts)
        if self.stated_cause is not None:
            status, cause = self.stated_cause
            object.__setattr__(self, "stated_cause", (status, Cause(cause)))  # a saved file holds it as plain text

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
        """The name of the best measure of stock size that the fit has, or None if it has none."""
        for name in SIZES:
            if name in self.trajectories:
                return name
        return None

    @property
    def units(self) -> dict[str, str]:
        """By quantity, the unit that `data.units` gives it, or an empty string."""
        stated = self.data.units
        units = dict.fromkeys(QUANTITIES, "")
        # Only a catch gives the stock a scale, so a fit to indicators alone has no units.
        if isinstance(self.data, Stock | BiomassSeries):
            units["ssb"] = stated.biomass
            units["biomass"] = stated.biomass
            units["catch"] = stated.biomass
        if isinstance(self.data, Stock):
            units["abundance"] = stated.numbers
            units["recruitment"] = stated.numbers
        elif isinstance(self.data, BiomassSeries):  # without ages, recruits are counted by weight
            units["recruitment"] = stated.biomass
        return units

    def has_parameter(self, *families: str) -> bool:
        """Whether any of its parameters, estimated or held, is of one of these families."""
        return any(facts.family in families for facts in self.parameter_facts.values())

    @property
    def aic(self) -> float:
        """Akaike's information criterion, or NaN if the fit has no likelihood."""
        parameter_count = self.statistics.get("parameters", np.nan)
        return 2 * parameter_count - 2 * self.log_likelihood

    @property
    def parameters(self) -> pd.DataFrame:
        """A table of the estimate, standard error and CV of each parameter."""
        index = pd.Index(list(self.estimates), name="parameter")
        table = pd.DataFrame(list(self.estimates.values()), index=index, columns=["estimate", "se"], dtype=float)
        return table.assign(cv=table.se / table.estimate.abs())

    @property
    def summary(self) -> pd.DataFrame:
        """The stock's history as one table: year, quantity, estimate, se, low and high."""
        frames = []
        for quantity in QUANTITIES:
            if quantity in self.trajectories:
                frames.append(self.trajectories[quantity].frame().assign(quantity=quantity))
        return stacked(frames, ["year", "quantity", "estimate", "se", "low", "high"])

    @property
    def numbers(self) -> pd.DataFrame | None:
        """Numbers on 1 January by year and age, if the model has ages."""
        if self.numbers_at_age is None:
            return None
        return self.numbers_at_age.frame()

    @property
    def fishing_mortality(self) -> pd.DataFrame | None:
        """F by year and age, if the model has ages."""
        if self.f_at_age is None:
            return None
        return self.f_at_age.frame()

    @cached_property
    def one_step(self) -> Mapping[str, AgeTable]:
        """One-step-ahead residuals by fleet; empty if the model has none, or the fit failed.

        They are slow to work out and most refits never need them, so that is done when they are first asked for.
        """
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
            observed = series.observed
            if fleet in self.one_step:
                residuals = self.one_step[fleet].on(observed.years, observed.ages)
            else:
                residuals = series.standardised
            known = np.isfinite(observed.values) & np.isfinite(residuals)
            tables[fleet] = observed.with_values(np.where(known, residuals, np.nan))
        return tables

    @property
    def residuals(self) -> pd.DataFrame:
        """A table of each value fitted: year, fleet, age, observed, predicted and residual.

        The residual is the one-step-ahead one if the model has them. Otherwise it is observed minus predicted,
        in logs if the model fits logs. If the model fits values at their own times, there is a column `time` too.
        """
        columns = ["year", "fleet", "age", "observed", "predicted", "residual"]
        if any(series.times is not None for series in self.observations.values()):
            columns.append("time")
        return stacked([self._residuals_of(fleet) for fleet in self.observations], columns)

    def _residuals_of(self, fleet: str) -> pd.DataFrame:
        """One fleet's rows of `residuals`."""
        series = self.observations[fleet]
        observed = series.observed
        fitted = np.isfinite(observed.values)
        rows, columns = np.nonzero(fitted)

        residuals = series.residual
        if fleet in self.one_step:
            residuals = self.standardised_residuals()[fleet].values

        # The age is left blank in a series without ages, and in one whose columns are a year's values in order.
        ages = pd.Series(columns + observed.first_age, dtype="Int64")
        has_no_age = (ages == ALL_AGES) | (series.times is not None)
        table = {
            "year": rows + observed.first_year,
            "fleet": fleet,
            "age": ages.mask(has_no_age),
            "observed": observed.values[fitted],
            "predicted": series.predicted[fitted],
            "residual": residuals[fitted],
        }
        if series.times is not None:
            table["time"] = series.times[fitted]
        return pd.DataFrame(table)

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
        lines += [f"  warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        """How a notebook shows the fit."""
        table = self.parameters.to_html(float_format=figure, na_rep="")
        return f"<pre>{escape(repr(self))}</pre><details><summary>Parameters</summary>{table}</details>"


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data and the truth behind them, under the names a fit would use.

    Attributes:
        data: what was simulated.
        parameters: the true value of each parameter.
        trajectories: the stock's true history.
    """

    data: Dataset
    parameters: Mapping[str, float]
    trajectories: Mapping[str, Trajectory] = field(default_factory=dict)
