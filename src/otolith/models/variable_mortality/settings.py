"""The variable-mortality model's settings."""

from typing import Literal

from pydantic import Field, PositiveFloat

from otolith.data import Stock
from otolith.models.base import TakesPriors
from otolith.models.shared.f_ratios import F_RATIO_SD, FRatioSd
from otolith.results import Fit


class VariableMortalitySettings(TakesPriors):
    form: Literal["auto", "anchored", "paper"] = Field(
        "auto",
        description="anchored has M at age, a mid-year catch, a plus group, survey year effects and a tie of F at the "
        "oldest ages; paper has none of them. auto is anchored for cohorts by age with a catch.",
    )
    mortality: Literal["auto", "table", "scaled", "constant"] = Field(
        "auto",
        description="Mean M in the anchored form: the stock's table, that table with its level estimated, or one "
        "estimate for all ages. auto is table, unless there is none or natural_mortality is fixed or has a prior.",
    )
    year_effects: bool = Field(
        True, description="In the anchored form, let all ages of a survey be high or low together in a year."
    )
    f_ratio_sd: FRatioSd = F_RATIO_SD
    cohorts: Literal["by-age", "coexisting"] = Field(
        "by-age", description="Cohorts run diagonally through the ages, or each column is one, as in the paper."
    )
    catchability: Literal["by-age", "by-survey"] | None = Field(
        None, description="One for each survey and age, or for each survey. Default: by-age where catches allow it."
    )
    catchability_plateau: int | None = Field(
        None, description="The age from which each survey's catchability is constant. This sharpens the estimate of M."
    )
    optimiser: Literal["quasi-newton", "pattern-search"] = Field("quasi-newton", description="The outer optimiser.")
    smallest_tau: PositiveFloat = Field(1e-3, lt=0.05, description="The lower bound on tau, which stands for zero.")
    profile: bool = Field(True, description="Find the profile-likelihood interval for tau.")

    def mortality_of(self, stock: Stock, earlier: Fit | None) -> str:
        """The setting `mortality`, with auto decided. A refit decides as the earlier fit did, to remain its model."""
        if self.mortality != "auto":
            return self.mortality
        if self.priors.get("natural_mortality", "none") != "none":  # which asks for it to be estimated
            return "scaled" if has_mortality(stock) else "constant"
        was_table = earlier is not None and earlier.statistics.get("mortality") == "table"
        return "table" if has_mortality(stock) and (was_table or "natural_mortality" not in self.fixed) else "constant"

    def catchability_name(self, survey: str, age: int | None) -> str:
        """The parameter for one column of a survey; `age` is None if the survey has one catchability."""
        if age is None or self.catchability == "by-survey":
            return f"catchability[{survey}]"
        if self.catchability_plateau is not None and age >= self.catchability_plateau:
            return f"catchability[{survey}, ages {self.catchability_plateau}+]"
        return f"catchability[{survey}, age {age}]"


def has_mortality(stock: Stock) -> bool:
    """Whether the stock has some M for every age."""
    return bool((stock.at("natural_mortality", gaps=True) >= 0).any(axis=0).all())
