"""The `advice` section of the settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from otolith.advice.production.settings import ProductionRule
from otolith.reference_points.settings import HIGHEST_F, PointSettings
from otolith.settings import OR_ONE, SettingError, Settings, Span

_AIMS = ("f", "f_multiplier", "f_scale", "catch", "landings", "ssb")


class Target(Settings):
    """How hard to fish in a year. Give one of f, f_multiplier, f_scale, catch, landings and ssb."""

    f: NonNegativeFloat | None = Field(None, le=HIGHEST_F, description="Mean F.")
    f_multiplier: NonNegativeFloat | None = Field(None, description="Mean F as a multiple of the latest estimate.")
    f_scale: NonNegativeFloat | None = Field(None, description="Mean F as a multiple of the year before's.")
    catch: NonNegativeFloat | None = Field(None, description="Total catch in weight.")
    landings: NonNegativeFloat | None = Field(None, description="Landings in weight.")
    ssb: PositiveFloat | None = Field(None, description="The median of the first SSB that the catch affects.")
    btrigger: PositiveFloat | None = Field(None, description="With f: below this SSB, F falls in proportion to it.")
    blim: PositiveFloat | None = Field(None, description="With f: the catch is cut, if need be, to leave this SSB.")
    in_median: bool = Field(False, description="Scale every draw's own F alike, and meet the aim in the median.")

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if sum(getattr(self, aim) is not None for aim in _AIMS) != 1:
            raise ValueError("give exactly one of f, f_multiplier, f_scale, catch, landings and ssb.")
        if self.f is None and (self.btrigger or self.blim):
            raise ValueError("a harvest rule needs f beside btrigger or blim.")
        return self


Plan = Target | Annotated[tuple[Target, ...], Field(min_length=1)]
"""One target for all years, or one for each from the advice year on, the last of which then stays."""


class AdviceSettings(PointSettings):
    previous_tac: PositiveFloat | None = Field(None, description="The TAC for the year before the advice year.")
    previous_advice: NonNegativeFloat | None = Field(None, description="The catch that was advised for that year.")
    tac_steps: Annotated[tuple[Annotated[float, Field(gt=-100)], ...], OR_ONE] = Field(
        (-20.0, 20.0), description="Changes from previous_tac, in %, that each get a catch option."
    )
    affected_ssb: Literal["auto", "same-year", "next-year"] = Field(
        "auto",
        description="The SSB that Blim, targets and risk refer to. auto is the catch's own year if there is F before "
        "spawning, and otherwise the next.",
    )
    years: int = Field(3, ge=2, le=500, description="Years to project after the intermediate year.")
    draws: int = Field(1000, ge=0, le=100_000, description="Random draws. 0 gives one deterministic projection.")
    base_year: int | None = Field(
        None, description="The year whose estimates the forecast starts from: the fit's last, or the one before."
    )
    forecast_biology: Span | None = Field(
        None, description="The years whose average biology fills years that lack it. Default: as average_years."
    )
    forecast_selectivity: Literal["average", "latest"] | Span = Field(
        "average", description="The mean over average_years; each draw's own in the base year; or fixed years' mean."
    )
    f_noise: bool = Field(False, description="Let F at age go on varying from year to year, as the model estimates.")
    recruitment: Literal["resample", "model", "geometric-mean"] = Field(
        "resample",
        description="Draw future recruitment from recent estimates, or about the stock-recruit curve, or hold it at "
        "their geometric mean.",
    )
    recruitment_years: PositiveInt | Span = Field(
        10, description="Those recent estimates: how many of the last years, or the first and last year."
    )
    intermediate_year: int | None = Field(
        None, description="Default: the year after the last catch. Give that of the last catch if it is preliminary."
    )
    intermediate: Target | None = Field(
        None, description="Fishing in the year after the data, as {catch = 50000} or {f = 0.3}. Default: the latest F."
    )
    scenarios: dict[str, Plan] = Field(
        {}, description="More options by name, each a target like that, or a list with one for each year."
    )
    production: ProductionRule = Field(ProductionRule(), description="The rule for surplus-production.")

    @model_validator(mode="after")
    def _forecast_in_order(self) -> Self:
        if self.f_noise and isinstance(self.forecast_selectivity, tuple):
            raise SettingError("f_noise", "F at age cannot vary while forecast_selectivity fixes its pattern.")
        if isinstance(self.recruitment_years, int) and self.recruitment_years > 1000:
            raise SettingError("recruitment_years", "give a number of years, or the first and last as [1998, 2015].")
        for name, plan in self.scenarios.items():
            if isinstance(plan, tuple) and len(plan) > self.years:
                raise SettingError(f"scenarios.{name}", f"it has targets for {len(plan)} years; raise advice.years.")
        return self
