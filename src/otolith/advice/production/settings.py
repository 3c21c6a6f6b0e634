"""The settings under `advice.production`."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from otolith.settings import OR_ONE, SettingError, Settings

Percentile = Annotated[float, Field(ge=1, le=50)]


class ProductionRule(Settings):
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

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.blim > self.btrigger:
            raise SettingError("blim", "it cannot be above btrigger.")
        if self.zero_at >= self.btrigger:
            raise SettingError("zero_at", "it must be below btrigger.")
        return self
