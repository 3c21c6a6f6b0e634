"""The `diagnostics` and `robustness` sections of the settings."""

from collections.abc import Collection
from typing import Annotated, Literal, get_args

from pydantic import Field, PositiveFloat

from otolith.errors import suggest
from otolith.settings import OR_ONE, SettingError, Settings

BASE = "base"
"""What an assessment is called beside its variants and its rivals."""
_ROUNDING = 0.011
"""Three weights of 0.33 are taken to add up to 1."""
RivalName = Literal["lower_m", "higher_m", "drift", "unreported_catch", "correlated_errors"]
RIVALS = LOWER_M, HIGHER_M, DRIFT, UNREPORTED, CORRELATED = get_args(RivalName)


class DiagnosticsSettings(Settings):
    """The defaults are the quick diagnostics. A count of 0 switches one off."""

    residuals: bool = Field(True, description="Test the residuals for bias, serial correlation, runs and normality.")
    peels: int = Field(5, ge=0, le=100, description="Years to peel off in the retrospective analysis.")
    short_lived: bool | None = Field(
        None, description="Judge Mohn's rho by ICES's wider band. By default, if M at the fished ages is 0.5 or more."
    )
    leave_out: bool = Field(True, description="Refit without each survey in turn.")
    assumptions: bool = Field(True, description="Test for drift, unreported catch and conflict with the assumed M.")
    hindcast: int = Field(0, ge=0, le=100, description="Last years in which to predict each survey from earlier ones.")
    jitter: int = Field(0, ge=0, le=100_000, description="Refits from randomly moved starting values.")
    jitter_sd: PositiveFloat = Field(0.3, description="How far they are moved: an SD, in logs for positive parameters.")
    profile: Annotated[tuple[str, ...], OR_ONE] = Field((), description="The parameters to profile, by name.")
    bootstrap: int = Field(0, ge=0, le=100_000, description="Bootstrap replicates.")
    bootstrap_kind: Literal["parametric", "residual"] = Field(
        "parametric", description="Simulate from the fit, or resample its residuals."
    )
    self_test: int = Field(0, ge=0, le=100_000, description="Data sets to simulate from the fit and refit with errors.")

    @property
    def are_quick(self) -> bool:
        return not (self.jitter or self.profile or self.bootstrap or self.self_test)


class RobustnessSettings(Settings):
    """Which rivals to the lead model are fitted, and how they are weighted."""

    enabled: bool = Field(True, description="Refit the lead model under rival assumptions.")
    rivals: Annotated[tuple[RivalName, ...], OR_ONE] = Field(
        RIVALS, description="The built-in rivals to fit, of those that apply to the model."
    )
    variants: Annotated[tuple[str, ...], OR_ONE] = Field((), description="Your variants that are rivals too, by name.")
    weights: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(
        {}, description="Shares of 1 by name, as {base = 0.5}. The evidence divides what is left among the others."
    )

    def check_names(self, variants: Collection[str]) -> None:
        """Refuse a name that is no rival's, given the names of all the variants, and weights that cannot be met."""
        for name in self.variants:
            if name not in variants:
                raise SettingError("robustness.variants", f"there is no variant '{name}'. {suggest(name, variants)}")
            if name in RIVALS:
                raise SettingError("robustness.variants", f"'{name}' is a built-in rival. Rename the variant.")
        names = [BASE, *self.rivals, *self.variants]
        for name in self.weights:
            if name not in names:
                hint = "Add it to robustness.variants." if name in variants else suggest(name, names)
                raise SettingError("robustness.weights", f"'{name}' is not among the rivals. {hint}")
        total = sum(self.weights.values())
        is_complete = self.weights.keys() == set(names)
        if total > 1 + _ROUNDING or (is_complete and total < 1 - _ROUNDING):
            raise SettingError("robustness.weights", f"they are shares of 1, but add up to {total:g}.")
