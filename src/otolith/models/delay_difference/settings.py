"""The choices that define a delay-difference model."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from otolith.models.base import TakesPriors
from otolith.models.shared.f_ratios import F_RATIO_SD, FRatioSd
from otolith.settings import OR_ONE, SettingError

RECRUITS = "pre-recruits"
"""The name of the recruitment index that a stock's surveys give."""


class DelayDifferenceSettings(TakesPriors):
    """The settings of `DelayDifference`."""

    natural_mortality: float | None = Field(
        None, gt=0, le=3, description="M, a year. Unset takes it from an age-structured stock."
    )
    rho: float | None = Field(
        None,
        ge=0,
        description="Growth: each year's gain in weight as a share of the gain before; 1 is linear growth. Unset "
        "fits it to `weights` or to a stock's weights at age.",
    )
    omega: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Growth: weight a year before recruitment as a share of that at recruitment. 0 is Deriso's form "
        "and more is Schnute's. Unset fits it to weights at age, or is 0 if there are none.",
    )
    weights: list[PositiveFloat] | None = Field(
        None, min_length=3, max_length=200, description="Mean weights at age from recruitment on, to fit growth to."
    )
    recruitment_age: int | None = Field(
        None,
        ge=0,
        le=30,
        description="The age at which fish join the biomass, and so the lag of a recruitment curve. Unset is 1 or, for "
        "an age-structured stock, the age that `collapse` chooses.",
    )
    recruitment_curve: Literal["constant", "beverton-holt", "ricker"] = Field(
        "constant", description="Mean recruitment: 'constant', or a curve of earlier biomass with a `steepness`."
    )
    virgin: bool = Field(False, description="Whether the stock starts at its unfished equilibrium.")
    initial_f: float | None = Field(
        None,
        ge=0,
        le=5,
        description="Fishing mortality before the first year. Unset is 0, or that of the cohort analysis which gives "
        "the scale.",
    )
    collapse: Literal["tuned", "plain"] = Field(
        "tuned",
        description="How a stock with ages becomes biomass. 'tuned' fills gaps, recruits at the age with the "
        "most catch by weight, and turns on the settings left at 'auto'. 'plain' recruits at the age that completes "
        "the first tenth of the catch, and fits the paper's form.",
    )
    start: Literal["auto", "first-catch", "first-index"] = Field(
        "auto",
        description="The first year. 'auto' is 'first-index' for a stock and 'first-catch' for a series.",
    )
    scale: Literal["auto", "cohort-analysis", "own"] = Field(
        "auto",
        description="What sets the size of the stock: a tuned 'cohort-analysis', which needs ages, or the model's "
        "'own' likelihood. 'auto' is the first for a stock, unless `fixed` or `virgin` speaks of the size.",
    )
    f_ratio_sd: FRatioSd = F_RATIO_SD
    survey_timing: bool | Literal["auto"] = Field(
        "auto",
        description="Whether an index sees the biomass left at its time of year, and not that of 1 January. 'auto' is "
        "true for a stock and false for a series.",
    )
    errors: Literal["auto", "normal", "lognormal"] = Field(
        "auto",
        description="The errors of recruitment and the indices in the filter. 'auto' is the paper's 'normal' for a "
        "series, and 'lognormal' for a stock unless a measurement variance or a variance ratio is set.",
    )
    recruitment_indices: Literal["auto"] | Annotated[list[str], OR_ONE] = Field(
        "auto",
        description="The indices that measure the weight of the year's recruits, by name. 'auto' is none for a series, "
        "and for a stock one made from the surveys' younger ages.",
    )
    forecast_recruitment: Literal["auto", "recent", "mean"] = Field(
        "auto",
        description="The constant recruitment that advice looks ahead with: the mean of the ten most 'recent' years "
        "with catch, or the model's long-term 'mean'. 'auto' is 'recent' for a stock and 'mean' for a series.",
    )
    method: Literal["kalman", "least-squares", "free-recruitment"] = Field(
        "kalman",
        description="'kalman' lets recruitment vary. 'least-squares' puts all error in the indices, as lognormal. "
        "'free-recruitment' is least squares with a recruitment for each year (eqs. 8-9).",
    )
    filter: Literal["three-state", "two-state"] = Field(
        "three-state",
        description="'three-state' is exact. 'two-state' is the paper's filter, an approximation when omega is not 0.",
    )
    measurement_variance: float | None = Field(
        None,
        gt=0,
        description="The variance of an index's error, in its units squared. Unset uses the supplied cv or se, or "
        "estimates it.",
    )
    process_variance: float | None = Field(
        None, gt=0, description="The variance of recruitment, in the catch's units squared. Unset estimates it."
    )
    variance_ratio: PositiveFloat | Literal["estimate"] | None = Field(
        None,
        description="Process over measurement variance, or 'estimate'. Unset, with nothing known of either, takes the "
        "two to be equal when both are expressed as biomass.",
    )
    recruitment_cv: float | None = Field(
        None, gt=0, le=3, description="The process error without units: recruitment's standard deviation over its mean."
    )
    ratio_profile: bool = Field(False, description="Also refit over a range of variance ratios, to show their effect.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.virgin and self.initial_f:
            raise SettingError("initial_f", "a virgin stock was not fished before the first catch. Unset one of them.")
        if None not in (self.measurement_variance, self.process_variance, self.variance_ratio):
            raise SettingError("variance_ratio", "both variances are set, which leaves no ratio to choose. Unset one.")
        if self.recruitment_cv is not None and (self.process_variance, self.variance_ratio) != (None, None):
            raise SettingError("recruitment_cv", "process_variance or variance_ratio already sets this. Unset one.")
        if self.errors == "lognormal" and self.variances_have_units:
            raise SettingError(
                "errors",
                "a measurement variance, a variance ratio, its profile and the method 'free-recruitment' need 'normal' "
                "errors. To set a lognormal error, hold log_variance with `fixed`.",
            )
        if self.method == "free-recruitment":
            self._refuse_for_free_recruitment()
        constant = self.method == "least-squares" and self.recruitment_curve == "constant"
        if constant and self.recruitment_indices not in ("auto", []):
            raise SettingError(
                "recruitment_indices", "least squares holds recruitment constant. Set method to 'kalman'."
            )
        return self

    def _refuse_for_free_recruitment(self) -> None:
        """Eq. 8 is a weighted sum of squares: it cannot choose its own weights."""
        lone = (self.measurement_variance is None) != (self.process_variance is None) and self.variance_ratio is None
        if lone or self.variance_ratio == "estimate" or self.recruitment_cv:
            raise SettingError(
                "method",
                "'free-recruitment' cannot estimate the ratio of its variances. Give both variances, a number as "
                "variance_ratio, or nothing about errors; or set method to 'kalman'.",
            )

    def holds(self, *kinds: str) -> bool:
        """Whether `fixed` holds a parameter of one of these kinds, for any index."""
        return any(name.partition("[")[0] in kinds for name in self.fixed)

    @property
    def variances_have_units(self) -> bool:
        """Whether a setting speaks of an index's variance in that index's units."""
        stated = self.measurement_variance is not None or isinstance(self.variance_ratio, float) or self.ratio_profile
        return stated or self.holds("measurement_variance") or self.method == "free-recruitment"

    @property
    def in_logs(self) -> bool:
        """Whether the indices' errors are in logs."""
        return self.method == "least-squares" or self.errors == "lognormal"

    @property
    def may_borrow_scale(self) -> bool:
        if self.scale != "auto":
            return self.scale == "cohort-analysis"
        of_scale = ("catchability", "initial_biomass", "prior_biomass", "recruitment")
        has_prior = any(name.partition("[")[0] in of_scale and prior != "none" for name, prior in self.priors.items())
        return not (self.virgin or has_prior or self.holds(*of_scale))

    @property
    def uses_recruits_of_stock(self) -> bool:
        """Whether to make `RECRUITS`. A variance in another index's units could not suit it too."""
        if self.recruitment_indices != "auto":
            return RECRUITS in self.recruitment_indices
        named = self.fixed.keys() & {"catchability", "log_variance"}  # as the parameters of a lone index are
        return self.method == "kalman" and not self.variances_have_units and not named
