"""The last year's state with its joint uncertainty: where a forecast starts.

There is a class for each kind of population. Its `is_relative` says whether the stock is judged by its ratios to the
MSY points, and not by its size.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from otolith.data import AgeTable
from otolith.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class AgeState:
    """Numbers on 1 January of `year`, and that year's F.

    Attributes:
        numbers, f: by age.
        covariance: of (log numbers, log F), with parameter uncertainty. A number or an F of zero has a row of zeros.
        process_sd: by age, the standard deviation of the model's yearly noise in log numbers, if it has any.
        process_mean: by age, the mean of that noise, if it is not zero.
        biology: by the names of a stock's tables, those that the model estimates. They run on past `year`.
        biology_covariance: of each such table from `year` on, row after row, in logs or for maturity in logits.
        fleet_f: F at age by catch fleet, if the model keeps fleets apart.
        f_step_covariance: of the yearly steps in log F at age, fleet after fleet, if F is a random walk.
        earlier: numbers and F in the year before, with their covariance.
    """

    is_relative: ClassVar[bool] = False

    year: int
    numbers: Array
    f: Array
    covariance: Array
    process_sd: Array | None = None
    process_mean: Array | None = None
    biology: Mapping[str, AgeTable] = field(default_factory=dict)
    biology_covariance: Mapping[str, Array] = field(default_factory=dict)
    fleet_f: Mapping[str, AgeTable] = field(default_factory=dict)
    f_step_covariance: Array | None = None
    earlier: "AgeState | None" = None


@dataclass(frozen=True, eq=False)
class BiomassState:
    """A delay-difference stock on 1 January of `year`, the last year with catch.

    Attributes:
        mean: biomass, last year's biomass, this year's recruitment, last year's survival, then the
            parameters of mean recruitment: R for "constant", or α and β of a curve in `biology.recruitment`.
        covariance: of the logarithms of `mean`.
        catch: the catch of `year`, in weight.
        natural_mortality: M, a year.
        rho, omega: the two parameters of growth in `biology.delay_difference`.
        curve: the form of mean recruitment.
        earlier_biomass: estimates for the years before `year`, oldest first, for a lagged curve.
        lag: years from the spawning biomass to its recruits.
        recruitment_sd: the standard deviation of recruitment about its mean, in biomass.
    """

    is_relative: ClassVar[bool] = False

    year: int
    mean: Array
    covariance: Array
    catch: float
    natural_mortality: float
    rho: float
    omega: float
    recruitment_sd: float
    earlier_biomass: Array
    curve: str = "constant"
    lag: int = 1


@dataclass(frozen=True, eq=False)
class ProductionState:
    """A surplus production stock at `time`, the end of its data. `biology.production` has the equations.

    Attributes:
        mean: log B, log F without its season, log m, log K, log n, log σb, and the three seasonal coefficients,
            which are zero without seasons.
        covariance: of `mean`, with parameter uncertainty.
        step: the length of the model's time step, in years.
        f_sd: the standard deviation of a year's random change in log F.
        stochastic: whether the reference points allow for the noise in biomass.
        catch_end: when the last catch ends.
        catchability: by index, its value over biomass; and for an effort, F over it.
        observation_sd: by series, the standard deviation of its errors in logs, with its latest sd factor.
        timing: by index, the share of the year at which it was last taken.
    """

    is_relative: ClassVar[bool] = True

    time: float
    mean: Array
    covariance: Array
    step: float
    f_sd: float
    stochastic: bool
    catch_end: float
    catchability: Mapping[str, float] = field(default_factory=dict)
    observation_sd: Mapping[str, float] = field(default_factory=dict)
    timing: Mapping[str, float] = field(default_factory=dict)
