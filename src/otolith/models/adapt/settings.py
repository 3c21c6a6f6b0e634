"""ADAPT's settings."""

from typing import Annotated, Literal

from pydantic import Field, InstanceOf, PositiveFloat, PositiveInt, field_serializer

from otolith.biology.cohort import Method
from otolith.models.adapt.custom import ObservationSet
from otolith.models.base import Model
from otolith.settings import OR_ONE, Span

Relation = Literal["proportional", "intercept", "power"]


class AdaptSettings(Model):
    catch: Literal["exact", "with-error"] = Field(
        "exact", description="Take the catch as exact (the paper's scenario B), or fit it too (scenario A)."
    )
    cohort: Method = Field("pope", description="The catch equation for an exact catch. Scenario A uses Baranov's.")
    residuals: Literal["log", "raw"] = Field("log", description="Fit the logarithms of the data, or the data.")
    weights: Literal["equal", "supplied", "estimated"] = Field(
        "equal", description="Equal, from the data's standard errors or CVs, or one estimated for each series."
    )
    catch_cv: PositiveFloat | None = Field(
        None, description="The catch's CV in scenario A with unequal weights, if the data give none."
    )
    relation: Relation | dict[str, Relation] = Field(
        "proportional", description="How an index follows abundance: for all surveys, or by survey name."
    )
    terminal_ages: Annotated[tuple[int, ...] | None, OR_ONE] = Field(
        None, description="Ages whose last-year numbers are estimated. Default: every age that an index informs."
    )
    partial_recruitment: tuple[PositiveFloat, ...] | None = Field(
        None, description="Relative F by age in the last year, for the ages not estimated. Default: the recent pattern."
    )
    terminal_f: dict[int, PositiveFloat] = Field({}, description="Last-year F taken as known, by age.")
    recent_years: PositiveInt = Field(3, description="The years before the last that give the recent pattern.")
    oldest: Literal["ratio", "estimate"] = Field(
        "ratio", description="Set the oldest age's F by a ratio, or estimate it wherever an index informs it."
    )
    oldest_ratio: PositiveFloat = Field(1.0, description="F at the oldest age over F at the next younger.")
    fully_recruited: Span | None = Field(
        None, description="Ages fully recruited to a fleet whose catch rate is an index. Default: those of mean F."
    )
    missing_catch: Literal["refuse", "zero"] = Field(
        "refuse", description="What to do about missing cells in an exact catch."
    )
    untuned: bool = Field(False, description="Use no index, and take last-year F to be the mean of the recent years.")
    highest_f: PositiveFloat = Field(10.0, description="The upper bound on an estimated F.")
    bounds: dict[str, tuple[float, float]] = Field({}, description="Lower and upper bounds, by parameter name.")
    optimiser: Literal["levenberg-marquardt", "trust-region"] = Field(
        "levenberg-marquardt", description="The least-squares method."
    )
    observation_sets: tuple[InstanceOf[ObservationSet] | str, ...] = Field(
        (), description="In Python only: your own functions of the population, as ObservationSet objects."
    )

    @field_serializer("observation_sets")
    def _names_only(self, sets: tuple[ObservationSet | str, ...]) -> list[str]:
        """Saved results hold no code."""
        return [entry if isinstance(entry, str) else entry.survey for entry in sets]
