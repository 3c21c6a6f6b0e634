"""The `advice` section of the settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from otolith.advice.advice import RULE
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.targets import Plan, Target
from otolith.reference_points.settings import PointSettings
from otolith.settings import OR_ONE, SettingError, Settings, Span

Percentile = Annotated[float, Field(ge=1, le=50)]


class ProductionRule(Settings):
    """The settings under `advice.production`: ICES's rule for a surplus production model."""

    year: int | None = Field(
        None, description="The year to advise on. Default: the first after the data and any advice.intermediate."
    )
    catch_percentile: Percentile = Field(35.0, description="The percentile of the predicted catch that is advised.")
    other_percentiles: Annotated[tuple[Percentile, ...], OR_ONE] = Field(
        (50.0, 20.0, 15.0, 10.0), description="Further percentiles of it, each a catch option."
    )
    biomass_percentile: Percentile = Field(50.0, description="The percentile of B/Bmsy that the rule reads.")
    f_percentile: Percentile = Field(50.0, description="Below 50, F is lowered by this percentile of its own error.")
    btrigger: PositiveFloat = Field(0.5, description="MSY Btrigger as a share of Bmsy. Below it F is reduced.")
    blim: PositiveFloat = Field(0.3, description="Blim as a share of Bmsy.")
    zero_below_blim: bool = Field(True, description="Advise no catch below Blim.")
    zero_at: NonNegativeFloat = Field(0.0, description="The share of Bmsy at which the reduced F would reach zero.")
    intermediate_catch: Literal["auto", "observation", "decision"] = Field(
        "auto",
        description="Read an intermediate catch as an observation of the stock, as SPiCT does, or as a decision to "
        "change F. auto is the first unless the fit cannot explain the catch.",
    )
    seasonal_f: Literal["year-mean", "january"] = Field(
        "year-mean", description="With seasons, the F that the rule sets. SPiCT sets that of 1 January."
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.blim > self.btrigger:
            raise SettingError("blim", "it cannot be above btrigger.")
        if self.zero_at >= self.btrigger:
            raise SettingError("zero_at", "it must be below btrigger.")
        return self


class AdviceSettings(PointSettings):
    """The settings of the forecast and the catch options, after those of the reference points."""

    previous_tac: PositiveFloat | None = Field(None, description="The TAC for the year before the advice year.")
    previous_advice: NonNegativeFloat | None = Field(None, description="The catch that was advised for that year.")
    tac_steps: Annotated[tuple[Annotated[float, Field(gt=-100)], ...], OR_ONE] = Field(
        (-20.0, 20.0), description="Changes from previous_tac, in %, that each get a catch option."
    )
    affected_ssb: Literal["auto", "same-year", "next-year"] = Field(
        "auto",
        description="The SSB that Blim, targets and risk refer to. auto is the catch's own year if half or more of "
        "F comes before spawning, and otherwise the next.",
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

    @property
    def own_rule(self) -> HarvestRule | None:
        """The user's harvest rule, if the scenario that replaces the advice is one."""
        plan = self.scenarios.get(RULE)
        if isinstance(plan, tuple) and len(set(plan)) == 1:
            plan = plan[0]
        if isinstance(plan, Target):
            return plan.rule
        return None

    @property
    def changed(self) -> list[str]:
        """The names of the settings that are not at their defaults."""
        return list(self.model_dump(exclude_defaults=True))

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
