"""The `evaluation` section of the settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from otolith.projection.targets import HIGHEST_F
from otolith.settings import OR_ONE, SettingError, Settings, Span

MOST_RULES = 2500
Noise = Literal["state", "recruitment", "survival", "biology", "observation"]
_Rate = Annotated[float, Field(ge=0, le=HIGHEST_F)]


class EvaluationSettings(Settings):
    replicates: int = Field(1000, ge=1, le=1_000_000, description="Simulated futures, the same for every rule.")
    years: int = Field(20, ge=1, le=200, description="Years under the rule, after the intermediate year.")
    assessment: Literal["shortcut", "full"] = Field(
        "shortcut", description="Blur the true stock, or simulate data and refit the model every year."
    )
    f: Annotated[tuple[_Rate, ...], OR_ONE] = Field(
        (), description="Target Fs. Default: the advice's, and for the shortcut 0.6 to 1.4 times it."
    )
    btrigger: Annotated[tuple[NonNegativeFloat, ...], OR_ONE] = Field(
        (), description="Triggers; 0 means a constant F. Default: the advice's, and for the shortcut up to twice it."
    )
    blim_cut: bool = Field(True, description="Cut the catch to keep the stock above Blim, as the advice does.")
    model: str | None = Field(None, description="The model that a full assessment refits. Default: the truth's own.")
    intermediate: Literal["tac", "status-quo"] = Field(
        "tac", description="What each forecast assumes of its intermediate year: the TAC, or the latest F."
    )
    draws: int = Field(
        0, ge=0, le=10_000, description="Draws in each forecast of a full assessment. 0 is deterministic, and quicker."
    )
    fallback: NonNegativeFloat = Field(1.0, description="After a failed fit, the TAC is this multiple of the last.")
    shortcut: Literal["forecast", "f-error"] = Field(
        "forecast", description="Forecast from a blurred stock, or put the advice error straight on F, as EqSim does."
    )
    error_sd: float | None = Field(
        None, ge=0, le=2, description="The shortcut's error in log stock size. Default: from the fit and its peels."
    )
    error_phi: float = Field(0.6, ge=0, le=0.99, description="The autocorrelation of that error.")
    tac_limits: tuple[Annotated[float, Field(ge=-100, le=0)], NonNegativeFloat] | None = Field(
        None, description="The most that the TAC may fall and rise in a year, in %, as [-20, 25]."
    )
    lift_limits: bool = Field(True, description="Lift those limits while the stock is seen to be below Btrigger.")
    banking: Annotated[tuple[Annotated[float, Field(ge=-100, le=100)], ...], OR_ONE] = Field(
        (), description="The % of the TAC banked in each year in turn, or if negative borrowed, as [10, -10]."
    )
    implementation_bias: float = Field(0.0, gt=-100, description="The median catch's excess over the TAC, in %.")
    implementation_sd: float = Field(0.0, ge=0, le=2, description="The sd of log catch about that.")
    highest_f: float = Field(2.0, gt=0, le=HIGHEST_F, description="The fleet cannot exert a higher mean F.")
    recruitment_multiplier: PositiveFloat = Field(1.0, description="Hypothesis: future recruitment times this.")
    recruitment_years: Span | None = Field(
        None, description="Hypothesis: recruitment as from these years of spawning. Default: as in the advice."
    )
    true_m: PositiveFloat = Field(
        1.0, description="Hypothesis: M has always been this multiple of the assessment's. The truth is refitted."
    )
    future_m: PositiveFloat = Field(1.0, description="Hypothesis: M changes by this factor, unknown to the assessment.")
    unreported: NonNegativeFloat = Field(0.0, description="Hypothesis: future removals beyond the catch, in % of it.")
    rivals: bool = Field(
        False, description="Hypothesis: the truth is any of the fit's rivals, by their weights. See robustness."
    )
    without: Annotated[tuple[Noise, ...], OR_ONE] = Field((), description="Sources of chance to switch off.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model is not None and self.assessment != "full":
            raise SettingError("model", "only a full assessment refits a model. Set evaluation.assessment=full.")
        if self.true_m != 1 and self.rivals:
            raise SettingError("true_m", "the rivals have values of M of their own. Give it or evaluation.rivals.")
        sees_the_truth = self.shortcut == "f-error" and self.assessment != "full"
        if sees_the_truth and (self.true_m != 1 or self.rivals):
            setting = "rivals" if self.rivals else "true_m"
            raise SettingError(setting, "the f-error shortcut sees the true stock. Set evaluation.shortcut=forecast.")
        if len(set(self.f)) * len(set(self.btrigger)) > MOST_RULES:
            raise SettingError("f", f"with btrigger it makes more than {MOST_RULES:,} rules.")
        return self
