"""The settings of the kalman-em model, and which of them go together."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from otolith.data import Stock
from otolith.models.base import Model
from otolith.models.shared.f_ratios import F_RATIO_SD, FRatioSd
from otolith.settings import SettingError

Exploitation = Literal["known", "effort", "separable", "smooth"]
USUAL_ANCHOR_CV = 0.2


class KalmanSettings(Model):
    method: Literal["em", "least-squares"] = Field(
        "em",
        description="'em' is maximum likelihood. 'least-squares' is Collie and Sissenwine's fit, with numbers as "
        "parameters and all variances equal, for comparison.",
    )
    form: Literal["auto", "removal", "observation"] = Field(
        "auto",
        description="The catch is a known 'removal', or an 'observation' of the stock. 'auto' is 'removal' when "
        "there are surveys and no setting about exploitation is given.",
    )
    anchor_cv: Annotated[float, Field(gt=0, le=100)] | Literal["auto", "none"] = Field(
        "auto",
        description="When the catch is a removal, the CV with which the oldest ages are tied to a cohort analysis. "
        "'none' leaves the paper's eqs. 1-2 alone, in which real surveys seldom bound the size of the stock. 'auto' "
        "is 0.2, or 'none' if 'fixed' holds a catchability.",
    )
    anchor_ratio: Annotated[float, Field(ge=0.05, le=20)] | Literal["auto"] = Field(
        "auto",
        description="In that cohort analysis, the share caught at the oldest true age over that at the two before. A "
        "number alone sets the size of the stock. 'auto' tunes the analysis to a ratio near 1 and to the plus group's "
        "catches, and is 1 without a plus group.",
    )
    f_ratio_sd: FRatioSd = F_RATIO_SD
    catchability_plateau: int | None = Field(
        None,
        ge=0,
        description="The age from which each survey has one catchability. The youngest age gives the paper's single q.",
    )
    yearly_catchability: tuple[str, ...] = Field(
        (),
        description="Surveys whose catchability is free in each year, as the paper's q(t). They then tell only the "
        "proportions at age.",
    )
    exploitation: Literal["auto"] | Exploitation = Field(
        "auto",
        description="The share caught, when the catch is an observation: 'known' (the exploitation table, or else "
        "effort), 'effort' (selectivity times effort), 'separable' (selectivity times a rate for each year) or "
        "'smooth' (that rate with a smoothness prior). 'auto' takes the first that the tables allow, then 'smooth'.",
    )
    known_exploitation: dict[int, Annotated[float, Field(gt=0, lt=1)]] = Field(
        {},
        description="By year, the known share caught at the most selected age. It sets the scale of the stock for "
        "'separable' and 'smooth' exploitation.",
    )
    exploitation_order: Literal["aic", 1, 2, 3] = Field(
        1, description="The order of the smoothness prior on 'smooth' exploitation, or 'aic' to choose it."
    )
    exploitation_period: int | None = Field(
        None, ge=2, description="Add to 'smooth' exploitation a seasonal term that repeats after this many time steps."
    )
    exploitation_irregular: Literal["none", "white", "autoregressive"] = Field(
        "none", description="Add to 'smooth' exploitation a stationary term: 'white' noise, or 'autoregressive'."
    )
    subtract_catch: bool = Field(
        True,
        description="Whether an observed catch is also taken from the stock. If false, as in the paper's example, "
        "survival alone thins the cohorts and has to include fishing.",
    )
    catch_timing: Literal["mid-year", "start"] = Field(
        "mid-year", description="The catch is taken around 'mid-year', or at the 'start' as in the paper's eq. 1."
    )
    transition: Literal["known", "survival", "unrestricted"] = Field(
        "known",
        description="Survival is 'known' from natural mortality, or one rate of 'survival' is estimated, or the "
        "whole matrix is 'unrestricted'.",
    )
    recruitment_order: Literal["aic", 0, 1, 2, 3] = Field(
        "aic",
        description="The order of the smoothness prior on recruitment: 0 varies about a mean, 1 is a random walk. "
        "'aic' fits each and keeps the best.",
    )
    recruitment_period: int | None = Field(
        None, ge=2, description="Add to recruitment a seasonal term that repeats after this many time steps."
    )
    recruitment_irregular: Literal["none", "white", "autoregressive"] = Field(
        "none", description="Add to the recruitment trend 'white' noise, or that and an 'autoregressive' term."
    )
    stock_recruit: Literal["none", "linear", "ricker", "beverton-holt"] = Field(
        "none", description="How recruitment depends on spawning biomass."
    )
    covariates: tuple[str, ...] = Field((), description="The stock's covariates that add to the year's recruitment.")
    survey_covariates: dict[str, tuple[str, ...]] = Field(
        {}, description="By survey, the stock's covariates that add to its index in proportion to its size."
    )
    errors: Literal["proportional", "constant", "state-dependent"] = Field(
        "proportional",
        description="Standard deviations are 'proportional' to a rough estimate of each cohort's size, "
        "'constant' over the years as in the paper's example, or 'state-dependent': proportional to the filter's own "
        "estimate.",
    )
    covariance: Literal["diagonal", "full"] = Field(
        "diagonal", description="Whether errors are independent ('diagonal') or correlated between ages ('full')."
    )
    shrinkage: float = Field(
        10.0, ge=1, description="The weight, in years of data, that draws full covariances towards the diagonal fit."
    )
    minimum_cv: float = Field(
        0.05, ge=1e-5, lt=1, description="The floor on each standard deviation, as a share of its series' size."
    )
    initial_cv: float = Field(
        0.05, ge=1e-3, le=100, description="The fixed CV of the first year's numbers about their mean (the paper's Σ)."
    )
    starts: int = Field(3, ge=1, le=100, description="How many starting points to try. The best optimum is kept.")

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.form == "removal" and (key := self._about_exploitation()):
            raise SettingError(key, "it applies only when the catch is an observation. Set form='observation'.")
        if self.method == "least-squares":
            usable = {
                "method",
                "errors",
                "catch_timing",
                "fixed",
                "starts",
                "survey_covariates",
                "catchability_plateau",
                "yearly_catchability",
            }
            implied = [
                ("form", "removal"),
                ("anchor_cv", "none"),
                ("anchor_cv", USUAL_ANCHOR_CV),
                ("anchor_ratio", 1.0),
                ("f_ratio_sd", 0.0),
                ("recruitment_order", 0),
            ]
            for key, field in type(self).model_fields.items():
                value = getattr(self, key)
                if key not in usable and value != field.default and (key, value) not in implied:
                    raise SettingError(
                        key, "least squares has free recruits, known removals and one variance, so this does not apply."
                    )
            if self.errors == "state-dependent":
                raise SettingError("errors", "least squares needs its weights in advance. Use 'proportional'.")
        if self.transition == "unrestricted":
            if self.stock_recruit != "none":
                raise SettingError("stock_recruit", "an unrestricted transition already ties recruits to the stock.")
            if self.recruitment_order not in ("aic", 0):
                raise SettingError("recruitment_order", "an unrestricted transition includes a trend; use order 0.")
        lists = [("covariates", self.covariates), *(("survey_covariates", n) for n in self.survey_covariates.values())]
        for key, names in lists:
            if len(set(names)) < len(names):
                raise SettingError(key, "a covariate is named twice.")
        return self

    def _about_exploitation(self) -> str | None:
        """The first setting given that only the observation form uses."""
        return self._first_changed("exploitation", "known_exploitation", "subtract_catch") or self.about_smoothing()

    def about_smoothing(self) -> str | None:
        """The first setting given that only 'smooth' exploitation uses."""
        return self._first_changed("exploitation_order", "exploitation_period", "exploitation_irregular")

    def _first_changed(self, *keys: str) -> str | None:
        return next((key for key in keys if getattr(self, key) != type(self).model_fields[key].default), None)

    def exploitation_for(self, stock: Stock) -> Exploitation | None:
        """The model of the share caught, or None when the catch is a known removal."""
        if self.form == "removal" or self.method == "least-squares":
            return None
        if self.form == "auto" and stock.surveys and not self._about_exploitation():
            return None
        if self.exploitation != "auto":
            return self.exploitation
        if self.known_exploitation or self.about_smoothing():
            return "smooth"
        if stock.has("exploitation"):
            return "known"
        return "effort" if stock.has("effort") else "smooth"

    def holds(self, *kinds: str) -> bool:
        """Whether `fixed` has a parameter of one of these kinds, such as "catchability"."""
        return any(name.partition("[")[0] in kinds for name in self.fixed)

    @property
    def anchor(self) -> float | None:
        """The anchor's CV where the catch is a removal, or None for no anchor."""
        if self.anchor_cv == "none" or self.method == "least-squares":
            return None
        if self.anchor_cv == "auto":
            return None if self.holds("catchability") else USUAL_ANCHOR_CV
        return self.anchor_cv

    @property
    def ratio(self) -> float:
        """The number that `anchor_ratio` stands for."""
        return 1.0 if self.anchor_ratio == "auto" else self.anchor_ratio

    @property
    def decomposed(self) -> bool:
        """Whether recruitment is a sum of terms (eq. 30), and not the smooth series itself (eq. 29)."""
        return bool(
            self.recruitment_period
            or self.recruitment_irregular != "none"
            or self.stock_recruit != "none"
            or self.covariates
        )
