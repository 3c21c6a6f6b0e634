"""The state-space model's settings.

A group is the set of cells that share one parameter. It is one selector or a list of them: 3 or "2-6" for ages,
"catch" or "IBTS:4-5" for a fleet and its ages, "1993" or "1993-1995:2-6" for years and ages. Cells that no group
names keep their default grouping.
"""

from typing import Annotated, Literal

from pydantic import Field

from otolith.models.base import Model
from otolith.settings import OR_ONE

Group = int | str | tuple[int | str, ...]
Groups = Annotated[tuple[Group, ...], OR_ONE]
Correlation = Literal["independent", "ar1", "unstructured"]


class StateSpaceSettings(Model):
    f_states: Groups = Field((), description='Ages that share one F, as ["5-8"]. Default: the oldest two.')
    unfished_ages: Groups | None = Field(
        None, description="Ages with F = 0, whose catch is ignored. Default: those without any catch."
    )
    zero_catch_years: Literal["closed", "missing"] = Field(
        "closed", description="A year whose catch is 0 at every age: a closed fishery with F = 0, or unknown as in SAM."
    )
    total_only_years: Literal["use", "ignore"] = Field(
        "use", description="Whether to fit the total landings of years that have no catch at age."
    )
    f_correlation: Literal["independent", "compound-symmetric", "ar1"] = Field(
        "ar1", description="How the yearly steps in log F are correlated between ages."
    )
    f_step_sd: Groups = Field((), description='Ages that share the SD of steps in log F, as [1, "2-8"]. Default: all.')
    n_step_sd: Groups = Field((), description="Ages that share the process SD of log N. Default: recruits; the rest.")
    recruitment: Literal["random-walk", "ricker", "beverton-holt", "constant"] = Field(
        "random-walk", description="The mean of log recruitment."
    )
    recruitment_breaks: tuple[int, ...] = Field((), description="Last years of the periods of constant recruitment.")
    catchability: Groups = Field(
        (), description='Survey ages that share a catchability, as ["IBTS:3-5"]. Default: each survey\'s oldest two.'
    )
    absolute: Groups = Field((), description="Surveys, or their ages, whose catchability is 1.")
    power: Groups = Field((), description="Survey ages that share an exponent on abundance. Default: no exponent.")
    observation_sd: Groups = Field(
        (), description='Fleet ages that share an observation SD, as ["catch:1", "catch:2-8"]. Default: one per fleet.'
    )
    weights_are_variances: Annotated[tuple[str, ...], OR_ONE] = Field(
        (), description="Fleets whose supplied observation weights are variances in logs, and not relative precisions."
    )
    observation_correlation: dict[str, Correlation] = Field(
        {}, description='By fleet, how errors are correlated between ages, as {IBTS = "ar1"}. Default: independent.'
    )
    correlation_steps: Groups = Field(
        (), description="For ar1 fleets, the steps that share a length, by the younger age. Default: one per fleet."
    )
    catch_scaling: Groups = Field(
        (),
        description='Years and ages that share a multiplier from reported to true catch, as [1993, "1994-1996:1-2"].',
    )
    bounds: dict[str, tuple[float, float]] = Field({}, description="Lower and upper bounds, by parameter name.")
    simulation: Literal["process", "observations"] = Field(
        "process", description="In simulating from a fit, draw a new history too, or only new observations."
    )
