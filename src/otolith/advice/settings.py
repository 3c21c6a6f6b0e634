"""The `advice` section of the settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from otolith.settings import OR_ONE, SettingError, Settings

HIGHEST_F = 5.0
"""No mean F above this is considered."""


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


class AdviceSettings(Settings):
    enabled: bool = Field(True, description="Work out reference points and a forecast.")
    average_years: PositiveInt = Field(
        3, description="The last catch years over which to average biology and selectivity."
    )
    yield_: Literal["catch", "landings"] = Field("catch", alias="yield", description="What reference points maximise.")
    spr: Annotated[tuple[Annotated[float, Field(gt=0, lt=100)], ...], OR_ONE] = Field(
        (), description="Percentages of unfished SSB per recruit to find F for, besides 35."
    )
    stock_recruit: Literal["best", "beverton-holt", "ricker", "segmented"] = Field(
        "best", description="The curve behind the MSY points; best is the one with the lowest AIC."
    )
    fmsy: PositiveFloat | None = Field(
        None, le=HIGHEST_F, description="The agreed Fmsy, which takes precedence over the estimate."
    )
    btrigger: PositiveFloat | None = Field(None, description="The agreed MSY Btrigger. Default: 1.4 times Blim.")
    blim: PositiveFloat | None = Field(None, description="The agreed Blim. Default: the lowest SSB estimated.")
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

    @model_validator(mode="after")
    def _points_in_order(self) -> Self:
        if self.blim and self.btrigger and self.blim > self.btrigger:
            raise SettingError("blim", "it cannot be above btrigger.")
        return self
