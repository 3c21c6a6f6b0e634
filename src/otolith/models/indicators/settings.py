"""The choices that define an indicator model."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from otolith.models.base import Model
from otolith.settings import SettingError, Span


class IndicatorSettings(Model):
    """The settings of `IndicatorModel`."""

    indicators: list[str] | None = Field(None, description="The indicators to combine, by name. Unset means all.")
    ages: Span | None = Field(
        None,
        description="For an age-structured stock: one age, to combine the surveys of that age, or a range, to follow "
        "each year-class through those ages. Unset means the youngest age or range that gives three indicators.",
    )
    log: bool = Field(False, description="Fit the natural logarithms of the indicators, for lognormal errors.")
    abundance: Literal["independent", "trend", "autoregressive", "functional"] = Field(
        "independent",
        description="How true abundance varies: 'independent' from year to year, about a linear 'trend', "
        "'autoregressive', or 'functional' (a free value each year, which needs every error variance known).",
    )
    correlated: list[tuple[str, str]] = Field([], description="Pairs of indicators whose errors may be correlated.")
    scale_by: str | None = Field(
        None, description="The indicator whose units abundance takes: its loading is 1. Unset means the first."
    )
    known_errors: list[str] = Field(
        [], description="Indicators whose error variance is held at the mean of their supplied variances (se or cv)."
    )
    bound_variances: bool = Field(
        False, description="Keep variances from going below zero. An autoregression always does."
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
            if self.abundance in ("autoregressive", "functional"):
                raise SettingError("method", f"{self.abundance} abundance is fitted only by 'maximum-likelihood'.")
            if self.years == "all":
                raise SettingError("method", "only 'maximum-likelihood' can use incomplete years (years = 'all').")
        if self.abundance == "functional" and self.years == "all":
            raise SettingError("years", "the functional case takes its parameters from 'complete' years only.")
        for first, second in self.correlated:
            if first == second:
                raise SettingError("correlated", f"'{first}' is paired with itself.")
        if self.indicators is not None and len(set(self.indicators)) < max(len(self.indicators), 1):
            raise SettingError("indicators", "name at least one indicator, and each only once.")
        for label in self.alternatives:
            self.alternative(label)
        return self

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
