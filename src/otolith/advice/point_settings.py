"""The settings of the `advice` section that concern reference points."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from otolith.settings import OR_ONE, SettingError, Settings

HIGHEST_F = 5.0
"""No mean F above this is considered."""


class PointSettings(Settings):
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

    @model_validator(mode="after")
    def _points_in_order(self) -> Self:
        if self.blim and self.btrigger and self.blim > self.btrigger:
            raise SettingError("blim", "it cannot be above btrigger.")
        return self
