"""The settings of the `advice` section that concern reference points."""

from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from otolith.projection.targets import HIGHEST_F
from otolith.settings import OR_ONE, SettingError, Settings, Span

AGREED_RATES = ("fmsy", "fmsy_lower", "fmsy_upper", "fpa", "flim")
AGREED_SIZES = ("blim", "bpa", "btrigger")
_RISING_ORDERS = (AGREED_SIZES, ("fmsy_lower", "fmsy", "fmsy_upper"), ("fmsy_lower", "fmsy", "fpa", "flim"))
"""In each of these lists, no agreed point may be above a later one."""
_PROXY_SPR = 35.0
"""F35%SPR is always found, since it stands in for an Fmsy that the data do not determine."""

YearsOrSpan = Annotated[int, Field(gt=0, le=500)] | Span
"""The number of last years, or the first and last."""
_Rate = Annotated[float, Field(gt=0, le=HIGHEST_F)]
_Curve = Literal["beverton-holt", "ricker", "segmented", "segmented-at-blim"]


class PointSettings(Settings):
    """Any agreed reference points, and how to estimate the others."""

    enabled: bool = Field(True, description="Work out reference points and a forecast.")
    average_years: PositiveInt = Field(
        3, description="The last catch years over which to average biology and selectivity."
    )
    yield_: Literal["catch", "landings"] = Field(
        "landings", alias="yield", description="What reference points maximise. Without discards the two are the same."
    )
    spr: Annotated[tuple[Annotated[float, Field(gt=0, lt=100)], ...], OR_ONE] = Field(
        (), description="Percentages of unfished SSB per recruit to find F for, besides 35. Each gets a catch option."
    )
    stock_recruit: Literal["best", "beverton-holt", "ricker", "segmented"] = Field(
        "best",
        description="The stock-recruit curve. With best, simulation averages all three and the rest goes by AIC.",
    )
    fmsy: _Rate | None = Field(None, description="The agreed Fmsy. Agreed points take precedence over estimates.")
    fmsy_lower: _Rate | None = Field(None, description="The agreed lower end of the Fmsy range.")
    fmsy_upper: _Rate | None = Field(None, description="The agreed upper end of the Fmsy range.")
    fpa: _Rate | None = Field(None, description="The agreed Fpa. Default: Fp05.")
    flim: _Rate | None = Field(None, description="The agreed Flim.")
    btrigger: PositiveFloat | None = Field(
        None, description="The agreed MSY Btrigger. Default: Bpa, or more if F has been low."
    )
    bpa: PositiveFloat | None = Field(None, description="The agreed Bpa. Default: about 1.4 times Blim.")
    blim: PositiveFloat | None = Field(
        None, description="The agreed Blim. Default: proposed from the stock-recruit pattern."
    )
    previous_btrigger: PositiveFloat | None = Field(
        None, description="The MSY Btrigger under review, which is kept if the stock is fished at Fmsy and above it."
    )
    stock_type: Literal[1, 2, 3, 4, 5, 6] | None = Field(
        None, description="ICES's type of stock-recruit pattern, which decides Blim. Default: judged from the pairs."
    )
    stock_recruit_years: Span | None = Field(
        None, description="First and last year of spawning in the stock-recruit pairs. Default: all."
    )
    stock_recruit_excluded: Annotated[tuple[int, ...], OR_ONE] = Field(
        (), description="Years of spawning to leave out of the pairs."
    )
    recruit_lag: Annotated[NonNegativeInt, Field(le=50)] | None = Field(
        None,
        description="Years from spawning to recruitment. Default: the first age. Add 1 if ages are winter rings.",
    )
    msy_biology_years: YearsOrSpan = Field(
        10,
        description="Years of weights, maturity and M for simulated points: a number of last years, or [first, last].",
    )
    msy_selectivity_years: YearsOrSpan = Field(5, description="The same for selectivity and discarding.")
    msy_averaged: Annotated[tuple[Literal["biology", "selectivity"], ...], OR_ONE] = Field(
        (), description="Which of biology and selectivity to average over their years instead of resampling."
    )
    msy_curves: Annotated[tuple[_Curve, ...], OR_ONE] = Field(
        (),
        description="Curves to simulate with, which may include segmented-at-blim. Default: as stock_recruit says.",
    )
    msy_autocorrelation: bool = Field(True, description="Give simulated recruitment the autocorrelation of the pairs.")
    msy_f_cv: float = Field(0.212, ge=0, le=1, description="Advice error: the sd of each year's innovation in log F.")
    msy_f_phi: float = Field(0.423, ge=0, le=0.95, description="Advice error: its autocorrelation.")
    msy_ssb_cv: float = Field(
        0.0, ge=0, le=1, description="Advice error: the sd of the log of the SSB that the rule sees."
    )
    msy_replicates: int = Field(1000, ge=100, le=10_000, description="Replicates behind the simulated points.")

    @property
    def agreed(self) -> dict[str, float]:
        """The points that were given, by name."""
        values = {name: getattr(self, name) for name in (*AGREED_RATES, *AGREED_SIZES)}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def spr_points(self) -> dict[str, float]:
        """By the name of its point, each percentage of the unfished stock per recruit that an F is found for."""
        return {f"f{level:g}spr": level for level in sorted({_PROXY_SPR, *self.spr})}

    @model_validator(mode="after")
    def _points_in_order(self) -> Self:
        agreed = self.agreed
        for order in _RISING_ORDERS:
            given = [name for name in order if name in agreed]
            for lower, higher in combinations(given, 2):
                if agreed[lower] > agreed[higher]:
                    raise SettingError(lower, f"it cannot be above {higher}.")
        return self

    @model_validator(mode="after")
    def _one_segmented_curve(self) -> Self:
        if "segmented" in self.msy_curves and "segmented-at-blim" in self.msy_curves:
            raise SettingError("msy_curves", "give segmented or segmented-at-blim, not both.")
        return self
