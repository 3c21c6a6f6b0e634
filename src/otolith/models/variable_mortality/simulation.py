"""New data: from a fit, and from the paper's design of coexisting cohorts."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from otolith.data import CATCH, AgeTable, Stock, Survey
from otolith.errors import NotApplicableError
from otolith.models.base import Design
from otolith.models.variable_mortality.derived import YEARLY
from otolith.models.variable_mortality.equations import SIGMA, TAU, evaluate
from otolith.models.variable_mortality.inputs import cut_into_cohorts
from otolith.models.variable_mortality.outputs import by_survey, quantities
from otolith.models.variable_mortality.settings import VariableMortalitySettings
from otolith.results import Fit, Simulation, Trajectory


class CoexistingCohorts(Design):
    """The defaults are those of the paper's Table 1. Fit the data with `cohorts = "coexisting"`."""

    tau: NonNegativeFloat = Field(0.1, description="The standard deviation of yearly mortality.")
    natural_mortality: NonNegativeFloat = Field(0.15, description="Mean natural mortality.")
    sigma: PositiveFloat = Field(0.2, description="The standard deviation of a log index.")
    years: int = Field(20, ge=3, le=1000, description="Years of data.")
    initial_numbers: tuple[PositiveFloat, ...] = Field((200.0,) * 4, min_length=1, description="N(0) of each cohort.")
    surveys: PositiveInt = Field(4, description="The number of surveys.")
    catchability: PositiveFloat = Field(0.5, description="Every survey's catchability.")
    available: float = Field(1.0, gt=0, le=1, description="The share of survey values kept, chosen at random.")
    exploitation: float = Field(
        0.0, ge=0, lt=0.5, description="The mean share caught in a year; it varies from 0 to twice this."
    )

    def simulate(self, rng: np.random.Generator) -> Simulation:
        caught = rng.uniform(0, 2 * self.exploitation, (self.years, len(self.initial_numbers)))
        mortality = self.natural_mortality + np.append(0.0, rng.normal(0, self.tau, self.years - 1))
        left = np.cumprod(np.vstack([self.initial_numbers, 1 - caught[:-1]]), axis=0)
        numbers = left * np.exp(-np.cumsum(mortality))[:, None]
        indices = self.catchability * numbers * np.exp(rng.normal(0, self.sigma, (self.surveys, *numbers.shape)))
        indices.flat[rng.permutation(indices.size)[round(self.available * indices.size) :]] = np.nan
        stock = Stock(
            name="Simulated cohorts",
            tables={CATCH: AgeTable(1, 1, caught * numbers)},
            surveys=tuple(Survey(f"Survey {i}", AgeTable(1, 1, index)) for i, index in enumerate(indices, 1)),
            plus_group=False,
            fbar_ages=(1, 1),
        )
        truth = {"natural_mortality": self.natural_mortality, "tau": self.tau, "sigma": self.sigma}
        known_scale = {"abundance": Trajectory.normal(1, numbers.sum(axis=1))} if self.exploitation else {}
        return Simulation(stock, truth, known_scale)


def simulate_surveys(
    fit: Fit, stock: Stock, settings: VariableMortalitySettings, rng: np.random.Generator
) -> Simulation:
    """New deviations in mortality and new survey errors. The catches stay as they are."""
    theta = fit.optimum["theta"]
    cohorts = cut_into_cohorts(stock, settings)
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(100):
            deviations = rng.normal(0, np.exp(theta[TAU]), cohorts.effects)
            if np.isfinite(expected := evaluate(cohorts, deviations, theta)[1]).all():
                break
        else:
            raise NotApplicableError("The simulated cohorts cannot supply the catches.")
        truth = quantities(stock, cohorts, deviations[None], theta[None])
    errors = rng.normal(0, np.exp(theta[SIGMA]), expected.shape) + 0 * cohorts.log_index
    tables = {
        name: table.with_values(np.where(np.isnan(table.values), stock.survey(name).index.values, table.values))
        for name, table in by_survey(stock, cohorts, np.exp(expected + errors)).items()
    }
    return Simulation(
        stock.with_series(tables),
        {name: estimate.estimate for name, estimate in fit.estimates.items()},
        {name: Trajectory.normal(cohorts.years[0], truth[name][0]) for name in YEARLY if name in truth},
    )
