"""ADAPT's settings."""

from typing import Annotated, Literal

from pydantic import Field, InstanceOf, NonNegativeFloat, PositiveFloat, PositiveInt, field_serializer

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
        None, description="The catch's CV, if the data give none. With an exact catch it is otherwise estimated."
    )
    intervals: Literal["catch-and-indices", "indices", "noaa"] = Field(
        "catch-and-indices",
        description="Whose errors the intervals of an exact catch carry; or the indices', as NOAA's VPA counts them.",
    )
    survey_timing: Literal["midpoint", "average"] = Field(
        "midpoint", description="A survey sees the stock at the midpoint of its timing, or averaged over it."
    )
    relation: Relation | dict[str, Relation] = Field(
        "proportional", description="How an index follows abundance: for all surveys, or by survey name."
    )
    terminal_ages: Annotated[tuple[int, ...] | None, OR_ONE] = Field(
        None, description="Ages whose last-year numbers are estimated. Default: every age that an index informs."
    )
    partial_recruitment: tuple[NonNegativeFloat, ...] | None = Field(
        None, description="Relative F by age in the last year, for the ages not estimated. Default: the recent pattern."
    )
    partial_recruitment_from: Literal["terminal-ages", "fully-recruited"] = Field(
        "terminal-ages", description="Scale it by the F of all the terminal ages, or only of those where it is 1."
    )
    f_shrinkage: PositiveFloat | Literal["auto", "none"] = Field(
        "auto",
        description="Pull each estimated last-year F towards its recent mean, with this SD in logs. "
        '"auto" takes 0.5 if catches were filled in and one of those Fs runs away, and otherwise none.',
    )
    terminal_f: dict[int, PositiveFloat] = Field({}, description="Last-year F taken as known, by age.")
    recent_years: PositiveInt = Field(3, description="The years before the last that give the recent pattern.")
    oldest: Literal["ratio", "estimate", "mean", "heincke"] = Field(
        "ratio",
        description="Set the oldest age's F by a ratio, or estimate it wherever an index informs it. Or set the oldest "
        "true age's F from the oldest_from ages, and size the plus group by each year's catch, as NOAA's VPA does.",
    )
    oldest_from: Span | None = Field(None, description='The ages that give F when oldest is "mean" or "heincke".')
    oldest_ratio: PositiveFloat = Field(1.0, description="F at the oldest age over F at the next younger.")
    fully_recruited: Span | None = Field(
        None, description="Ages fully recruited to a fleet whose catch rate is an index. Default: those of mean F."
    )
    missing_catch: Literal["fill", "refuse", "zero"] = Field(
        "fill", description="Fill missing catches from their neighbours, refuse them, or take them as zero."
    )
    closed_years: Literal["least-catch", "unfished"] = Field(
        "least-catch", description="In a year without any catch, give the two oldest ages a small one, or F = 0."
    )
    year_after: Literal["if-surveyed", "numbers"] = Field(
        "if-surveyed", description="Report the year after the catch if a survey reaches it, or always, as numbers only."
    )
    recruit_years: Span | None = Field(
        None, description="The years whose geometric mean gives that year's recruits, if no index sees them."
    )
    assumed_recruits: PositiveFloat | None = Field(None, description="Those recruits, in place of any mean.")
    untuned: bool = Field(False, description="Use no index, and take last-year F to be the mean of the recent years.")
    highest_f: PositiveFloat = Field(10.0, description="The upper bound on an estimated F.")
    lowest_f: NonNegativeFloat = Field(0.0, description="With an exact catch, the least F worked back from survivors.")
    survivor_bounds: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None, description="Bounds on the estimated survivors of an exact catch, in place of those from highest_f."
    )
    bounds: dict[str, tuple[float, float]] = Field({}, description="Lower and upper bounds, by parameter name.")
    optimiser: Literal["levenberg-marquardt", "trust-region"] = Field(
        "levenberg-marquardt", description="The least-squares method."
    )
    observation_sets: tuple[InstanceOf[ObservationSet] | str, ...] = Field(
        (), description="In Python only: your own functions of the population, as ObservationSet objects."
    )

    @property
    def shrinkage_sd(self) -> float | None:
        return None if isinstance(self.f_shrinkage, str) else self.f_shrinkage

    @property
    def backward_plus_group(self) -> bool:
        """Whether the plus group is sized by each year's catch, and not as the survivors of the year before."""
        return self.oldest in ("mean", "heincke")

    @property
    def adds_catch_error(self) -> bool:
        """Whether the catch is taken as exact in the estimates, but not in their intervals."""
        return self.catch == "exact" and self.intervals == "catch-and-indices" and not self.untuned

    @field_serializer("observation_sets")
    def _names_only(self, sets: tuple[ObservationSet | str, ...]) -> list[str]:
        """Saved results hold no code."""
        return [entry if isinstance(entry, str) else entry.survey for entry in sets]
