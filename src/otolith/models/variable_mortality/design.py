"""The paper's simulation experiment: coexisting cohorts seen by several surveys."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from otolith.data import CATCH, AgeTable, Stock, Survey
from otolith.models.base import Design
from otolith.results import Simulation, Trajectory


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
