"""The choices of the surplus production model."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, field_validator

from otolith.models.base import Model
from otolith.numerics.priors import Priors
from otolith.settings import OR_ONE, Settings, Span


class SdFactor(Settings):
    """One entry of `sd_factors`."""

    series: str = Field(description="catch, effort or the name of an index.")
    years: Span | None = Field(None, description="Only these years.")
    factor: PositiveFloat = Field(description="Multiplies the standard deviation of their errors.")


class SurplusProductionSettings(Model):
    priors: Priors = Field(
        {},
        description='By name, [median, sd of log] or "none": any parameter, or r, alpha, beta, bkfrac or Bmsy_over_K. '
        "B, F, BBmsy and FFmsy take a time too, as [median, sd of log, time]. "
        "Unless they are named, n has [2, 2], and alpha and beta [1, 2].",
    )
    start: dict[str, PositiveFloat] = Field({}, description="Starting values, by parameter.")
    reference_points: Literal["auto", "stochastic", "deterministic"] = Field(
        "auto", description="Whether they allow for the noise in biomass. auto does, unless n is fixed at 1 or less."
    )
    robust: Annotated[tuple[str, ...], OR_ONE] = Field(
        (), description="The series whose errors are a mixture of a narrow and a wide normal, to resist outliers."
    )
    supplied_errors: Literal["relative", "ignore"] = Field(
        "relative", description="Whether an index's CVs or standard errors, over their mean, multiply its sd."
    )
    sd_factors: tuple[SdFactor, ...] = Field(
        (), description='Less certain values, as [{series = "catch", years = [2000, 2007], factor = 2}].'
    )
    shared_q: tuple[tuple[str, ...], ...] = Field((), description='Indices with one catchability, as [["a", "b"]].')
    shared_sd: tuple[tuple[str, ...], ...] = Field((), description='Indices with one sd, as [["a", "b"]].')
    seasonal: bool | Literal["auto"] = Field(
        "auto",
        description="Whether F has a pattern within the year. auto: if a catch or effort is of a quarter or less.",
    )
    steps_per_year: int | None = Field(
        None, ge=1, le=64, description="Time steps in a year. Default: 16, or the next number that fits the catches."
    )
    wide_priors: bool = Field(
        True, description="Steady the search with very wide priors on n, alpha, beta, sde and the first B and F."
    )
    other_starts: int = Field(
        10, ge=0, le=1000, description="Refits from distant starting values, for the acceptance list."
    )
    simulation: Literal["process", "fitted-f", "observations"] = Field(
        "process",
        description="What simulated data draw anew: F and biomass, biomass under the fitted F, or only errors.",
    )

    @field_validator("sd_factors", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return [value] if isinstance(value, dict) else value

    @field_validator("shared_q", "shared_sd", mode="before")
    @classmethod
    def _one_group(cls, value: object) -> object:
        is_one = isinstance(value, list | tuple) and value and all(isinstance(name, str) for name in value)
        return [value] if is_one else value

    @property
    def stochastic(self) -> bool:
        if self.reference_points == "auto":
            return self.fixed.get("n", 2.0) > 1
        return self.reference_points == "stochastic"
