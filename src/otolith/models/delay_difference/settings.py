"""The choices that define a delay-difference model."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from otolith.models.base import Model
from otolith.settings import SettingError


class DelayDifferenceSettings(Model):
    """The settings of `DelayDifference`."""

    natural_mortality: float | None = Field(
        None, gt=0, le=3, description="M, a year. Unset takes it from an age-structured stock."
    )
    rho: float | None = Field(
        None,
        ge=0,
        description="Growth: each year's gain in weight as a share of the gain before; 1 is linear growth. Unset "
        "fits it to `weights` or to a stock's weights at age.",
    )
    omega: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Growth: weight a year before recruitment as a share of that at recruitment. 0 is Deriso's form "
        "and more is Schnute's. Unset fits it to weights at age, or is 0 if there are none.",
    )
    weights: list[PositiveFloat] | None = Field(
        None, min_length=3, max_length=200, description="Mean weights at age from recruitment on, to fit growth to."
    )
    recruitment_age: int | None = Field(
        None,
        ge=0,
        le=30,
        description="The age at which fish join the biomass, and so the lag of a recruitment curve. Unset is 1 or, for "
        "an age-structured stock, the age that completes the first tenth of the catch by weight.",
    )
    recruitment_curve: Literal["constant", "beverton-holt", "ricker"] = Field(
        "constant", description="Mean recruitment: 'constant', or a curve of earlier biomass with a `steepness`."
    )
    virgin: bool = Field(False, description="Whether the stock starts at its unfished equilibrium.")
    initial_f: float = Field(0.0, ge=0, le=5, description="Fishing mortality in the years before the first catch.")
    method: Literal["kalman", "least-squares"] = Field(
        "kalman",
        description="'kalman' lets recruitment vary. 'least-squares' puts all error in the indices, as lognormal.",
    )
    filter: Literal["three-state", "two-state"] = Field(
        "three-state",
        description="'three-state' is exact. 'two-state' is the paper's filter, an approximation when omega is not 0.",
    )
    measurement_variance: float | None = Field(
        None,
        gt=0,
        description="The variance of an index's error, in its units squared. Unset uses the supplied cv or se, or "
        "estimates it.",
    )
    process_variance: float | None = Field(
        None, gt=0, description="The variance of recruitment, in the catch's units squared. Unset estimates it."
    )
    variance_ratio: PositiveFloat | Literal["estimate"] | None = Field(
        None,
        description="Process over measurement variance, or 'estimate'. Unset, with nothing known of either, takes the "
        "two to be equal when both are expressed as biomass.",
    )
    recruitment_cv: float | None = Field(
        None, gt=0, le=3, description="The process error without units: recruitment's standard deviation over its mean."
    )
    ratio_profile: bool = Field(False, description="Also refit over a range of variance ratios, to show their effect.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.virgin and self.initial_f:
            raise SettingError("initial_f", "a virgin stock was not fished before the first catch. Unset one of them.")
        if None not in (self.measurement_variance, self.process_variance, self.variance_ratio):
            raise SettingError("variance_ratio", "both variances are set, which leaves no ratio to choose. Unset one.")
        if self.recruitment_cv is not None and (self.process_variance, self.variance_ratio) != (None, None):
            raise SettingError("recruitment_cv", "process_variance or variance_ratio already sets this. Unset one.")
        return self
