"""The `diagnostics` section of the settings."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from otolith.settings import OR_ONE, Settings


class DiagnosticsSettings(Settings):
    """The defaults are the quick diagnostics. A count of 0 switches one off."""

    residuals: bool = Field(True, description="Test the residuals for bias, serial correlation, runs and normality.")
    peels: int = Field(5, ge=0, le=100, description="Years to peel off in the retrospective analysis.")
    short_lived: bool | None = Field(
        None, description="Judge Mohn's rho by ICES's wider band. By default, if M at the fished ages is 0.5 or more."
    )
    leave_out: bool = Field(True, description="Refit without each survey in turn.")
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
