"""The `advice` section of the settings."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from otolith.advice.point_settings import HIGHEST_F, PointSettings
from otolith.settings import Settings


class Target(Settings):
    """How hard to fish in a year. Give one of f, f_multiplier, catch and ssb."""

    f: NonNegativeFloat | None = Field(None, le=HIGHEST_F, description="Mean F.")
    f_multiplier: NonNegativeFloat | None = Field(None, description="Mean F as a multiple of the latest estimate.")
    catch: NonNegativeFloat | None = Field(None, description="Total catch in weight.")
    ssb: PositiveFloat | None = Field(None, description="Median SSB in the following year.")
    btrigger: PositiveFloat | None = Field(None, description="With f: below this SSB, F falls in proportion to it.")

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if sum(value is not None for value in (self.f, self.f_multiplier, self.catch, self.ssb)) != 1:
            raise ValueError("give exactly one of f, f_multiplier, catch and ssb.")
        if self.btrigger is not None and self.f is None:
            raise ValueError("a harvest rule needs both f and btrigger.")
        return self


class AdviceSettings(PointSettings):
    years: int = Field(3, ge=2, le=500, description="Years to project after the intermediate year.")
    draws: int = Field(1000, ge=0, le=100_000, description="Random draws. 0 gives one deterministic projection.")
    recruitment: Literal["resample", "model"] = Field(
        "resample", description="Draw future recruitment from recent estimates, or about the stock-recruit curve."
    )
    recruitment_years: PositiveInt = Field(10, description="The last years whose recruitment is resampled.")
    intermediate: Target | None = Field(
        None, description="Fishing in the year after the data, as {catch = 50000} or {f = 0.3}. Default: the latest F."
    )
    scenarios: dict[str, Target] = Field(
        {}, description="More options by name, each with f, f_multiplier, catch or ssb, or a rule: f and btrigger."
    )
