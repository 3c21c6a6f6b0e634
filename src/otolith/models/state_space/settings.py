"""The state-space model's settings.

A group is the set of cells that share one parameter. It is one selector or a list of them: 3 or "2-6" for ages,
"catch" or "IBTS:4-5" for a fleet and its ages, "1993" or "1993-1995:2-6" for years and ages. Cells that no group
names keep their default grouping.
"""

from typing import Annotated, Literal

from pydantic import Field

from otolith.models.base import TakesPriors
from otolith.settings import OR_ONE

Group = int | str | tuple[int | str, ...]
Groups = Annotated[tuple[Group, ...], OR_ONE]
Fleets = Annotated[tuple[str, ...], OR_ONE]
Share = Annotated[float, Field(ge=0, le=1)]
Correlation = Literal["independent", "ar1", "unstructured"]
FCorrelation = Literal["independent", "compound-symmetric", "ar1", "separable", "parallel"]
Centre = Literal["median", "mean", "mode"]
Biology = Literal["stock_weight", "catch_weight", "maturity", "natural_mortality"]
Recruitment = Literal[
    "random-walk",
    "ricker",
    "beverton-holt",
    "constant",
    "ar1",
    "hockey-stick",
    "logistic-hockey-stick",
    "bent-hyperbola",
    "power",
    "convex-power",
    "shepherd",
    "hassell-deriso",
    "saila-lorda",
    "sigmoid-beverton-holt",
]


class StateSpaceSettings(TakesPriors):
    catch_fleets: Literal["summed", "apart"] = Field(
        "summed", description='Fit several catch fleets as their sum, or each with its own F, as "catch NAME".'
    )
    sum_of: Fleets = Field(
        (), description='The fleets whose catch a sum holds, as ["catch 1", "catch 2"]. Default: all.'
    )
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
    f_correlation: FCorrelation | dict[str, FCorrelation] = Field(
        "ar1", description="How the yearly steps in log F are correlated between ages: for all, or by catch fleet."
    )
    f_step_sd: Groups = Field((), description='Ages that share the SD of steps in log F, as [1, "2-8"]. Default: all.')
    n_step_sd: Groups = Field((), description="Ages that share the process SD of log N. Default: recruits; the rest.")
    recruitment: Recruitment = Field("random-walk", description="The mean of log recruitment.")
    recruitment_depensation: bool = Field(False, description="Multiply the stock-recruit curve by S / (S + δ).")
    recruits_predicted: Centre = Field("median", description="What the prediction of the recruits is taken to be.")
    survivors_predicted: Centre = Field("median", description="What the prediction of older ages is taken to be.")
    first_year_density: bool = Field(
        False, description="Take the first year's N and F to be one step from values that are estimated."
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
    weights_are_variances: Fleets = Field(
        (), description="Fleets whose supplied observation weights are variances in logs, and not relative precisions."
    )
    weights_from_cv: Fleets = Field((), description="Fleets whose supplied CVs or standard errors become weights.")
    extra_sd: Groups = Field(
        (), description='Cells that share a multiplier of their SD, as ["catch:1993-2005", "IBTS:2010:1-2"].'
    )
    variance_link: Groups = Field(
        (), description="Fleet ages whose variance follows a shared power of the prediction. Default: none."
    )
    logistic_normal: Fleets = Field((), description="Fleets to fit as a total and a logistic-normal age composition.")
    heavy_tails: dict[str, Share] = Field({}, description="By fleet, the share of errors that follow Student's t₃.")
    heavy_tails_f: Share = Field(0.0, description="That share in the steps of log F.")
    heavy_tails_n: Annotated[tuple[Share, ...], OR_ONE] = Field(
        (), description="That share in the process errors of log N: one for all ages, or one for each."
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
    processes: dict[Biology, Literal["cohort", "cohort-and-plus-group"]] = Field(
        {}, description='Tables to fit as noisy observations of a process, as {stock_weight = "cohort"}.'
    )
    process_means: dict[Biology, Groups] = Field({}, description="By process, ages that share a mean. Default: none.")
    process_observation_sd: dict[Biology, Groups] = Field(
        {}, description="By process, ages that share the SD of its table's errors. Default: all."
    )
    component_step_sd: Groups = Field(
        (), description="Spawning components, after the first, that share the SD of steps in their shares."
    )
    tags: bool = Field(True, description="Fit the recaptures of tags, if the data have any.")
    start: dict[str, float] = Field({}, description="Starting values, by parameter name. Default: from the data.")
    bounds: dict[str, tuple[float, float]] = Field({}, description="Lower and upper bounds, by parameter name.")
    simulation: Literal["process", "observations"] = Field(
        "process", description="In simulating from a fit, draw a new history too, or only new observations."
    )
