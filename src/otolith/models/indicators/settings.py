"""The choices that define an indicator model."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from otolith.models.base import Model
from otolith.settings import OR_ONE, SettingError, Span


class Memory(NamedTuple):
    """What a year keeps of earlier ones: this many lags of abundance and, if `serial`, some errors."""

    lags: int = 0
    serial: bool = False

    @property
    def links_years(self) -> bool:
        return self.lags > 0 or self.serial


class IndicatorSettings(Model):
    """The settings of `IndicatorModel`."""

    indicators: list[str] | None = Field(None, description="The indicators to combine, by name. Unset means all.")
    ages: Span | None = Field(
        None,
        description="For an age-structured stock: one age, to combine the surveys of that age, or a range, to follow "
        "each year-class through those ages. Unset means the youngest age or range that gives three indicators.",
    )
    log: bool = Field(False, description="Fit the natural logarithms of the indicators, for lognormal errors.")
    abundance: Literal["independent", "trend", "autoregressive", "two-lag", "functional"] = Field(
        "independent",
        description="How true abundance varies: 'independent' from year to year, about a linear 'trend', "
        "'autoregressive' on last year's, 'two-lag' on the last two, or 'functional' (a free value each year, which "
        "needs every error variance known).",
    )
    correlated: list[tuple[str, str]] = Field([], description="Pairs of indicators whose errors may be correlated.")
    serial_errors: Annotated[list[str], OR_ONE] = Field(
        [], description="Indicators whose errors are correlated from one year to the next, as a cohort analysis's are."
    )
    efficiency_trends: Annotated[list[str], OR_ONE] = Field(
        [],
        description="Indicators whose efficiency changes steadily, as a fleet's may: by a share each year with `log`, "
        "and by an amount without.",
    )
    scale_by: str | None = Field(
        None, description="The indicator whose units abundance takes: its loading is 1. Unset means the first."
    )
    known_errors: list[str] = Field(
        [], description="Indicators whose error variance is held at the mean of their supplied variances (se or cv)."
    )
    bound_variances: bool = Field(
        False, description="Keep variances from going below zero. Lags and serial errors always do."
    )
    years: Literal["complete", "all"] = Field(
        "complete",
        description="The years that set the parameters: 'complete' ones, or 'all' by full-information likelihood.",
    )
    method: Literal["maximum-likelihood", "least-squares", "generalised-least-squares"] = Field(
        "maximum-likelihood", description="How the model's covariances are matched to those observed."
    )
    estimator: Literal["regression", "bartlett"] = Field(
        "regression",
        description="The yearly abundance reported: 'regression' has the least variance, 'bartlett' is unbiased.",
    )
    bootstrap_replicates: int = Field(
        0, ge=0, le=100_000, description="Resamples of the years for bootstrap intervals of the parameters."
    )
    alternatives: dict[str, dict[str, Any]] = Field(
        {}, description="Other models to fit and compare with this one: by label, the settings that differ."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method != "maximum-likelihood":
            if self.serial_errors or self.efficiency_trends:
                raise SettingError("method", "serial errors and trends in efficiency need 'maximum-likelihood'.")
            if self.abundance not in ("independent", "trend"):
                raise SettingError("method", f"{self.abundance} abundance is fitted only by 'maximum-likelihood'.")
            if self.years == "all":
                raise SettingError("method", "only 'maximum-likelihood' can use incomplete years (years = 'all').")
        if self.abundance == "functional" and self.years == "all":
            raise SettingError("years", "the functional case takes its parameters from 'complete' years only.")
        if self.abundance == "functional" and (self.serial_errors or self.efficiency_trends):
            raise SettingError("abundance", "the functional case has no serial errors and no trends in efficiency.")
        for first, second in self.correlated:
            if first == second:
                raise SettingError("correlated", f"'{first}' is paired with itself.")
        if self.indicators is not None and len(set(self.indicators)) < max(len(self.indicators), 1):
            raise SettingError("indicators", "name at least one indicator, and each only once.")
        for label in self.alternatives:
            self.alternative(label)
        return self

    @property
    def memory(self) -> Memory:
        return Memory({"autoregressive": 1, "two-lag": 2}.get(self.abundance, 0), bool(self.serial_errors))

    def plain(self, **changes: Any) -> Self:
        """The same model without the extra fits that it asks for."""
        return self.replace(**({"alternatives": {}, "bootstrap_replicates": 0} | changes))

    def alternative(self, label: str) -> Self:
        changes = self.alternatives[label]
        try:
            for key in changes.keys() & {"ages", "alternatives", "bootstrap_replicates"}:
                raise SettingError(key, "an alternative cannot change this.")
            return self.plain(**changes)
        except SettingError as error:
            raise error.under(f"alternatives.{label}") from None
