"""The variable-mortality model's settings."""

from typing import Literal

from pydantic import Field, PositiveFloat

from otolith.models.base import Model


class VariableMortalitySettings(Model):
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
