"""A delay-difference stock."""

from typing import NamedTuple

import numpy as np

from otolith.advice.dynamics import lognormal_draws, yearly_noise
from otolith.advice.settings import AdviceSettings
from otolith.advice.stock_recruit import model_curve
from otolith.biology.catch import baranov_catch, baranov_f
from otolith.biology.delay_difference import surviving_biomass
from otolith.numerics.arrays import Array
from otolith.results import BiomassState


class State(NamedTuple):
    year: int
    biomass: list[Array]
    """The years up to this one, as far back as the dynamics reach."""
    recruitment: Array
    previous_survival: Array


class BiomassDynamics:
    size = "biomass"

    def __init__(self, terminal: BiomassState, settings: AdviceSettings, rng: np.random.Generator) -> None:
        self.terminal, self.m, self.growth = terminal, terminal.natural_mortality, (terminal.rho, terminal.omega)
        self.drawn = lognormal_draws(terminal.mean, terminal.covariance, settings.draws, rng).T
        self.intermediate_year = terminal.year + 1
        # A draw with less biomass than was caught is fished as hard as any is considered to be.
        self.latest_f = np.nan_to_num(baranov_f(self.drawn[0], terminal.catch, self.m), nan=3.0)
        self.curve = model_curve(terminal.curve, self.drawn[4:])
        self.noise = yearly_noise((settings.years + 3,), settings.draws, rng)
        mean = "a constant mean" if terminal.curve == "constant" else f"the model's {terminal.curve} curve"
        self.assumptions = [
            f"M = {self.m:.3g}, rho = {terminal.rho:.3g} and omega = {terminal.omega:.3g}, as in the fit. "
            "Stock size is the biomass of recruited fish on 1 January, and yield is the catch.",
            f"Recruitment after {terminal.year} is lognormal about {mean}, with the fit's standard deviation.",
        ]

    def start(self) -> State:
        biomass, previous, recruitment, survival = self.drawn[:4]
        reach = self.terminal.lag
        earlier = np.pad(self.terminal.earlier_biomass[:-1], (reach, 0), mode="edge")[-reach:]
        history = [*(np.full(len(biomass), value) for value in earlier), previous, biomass]
        return self.advance(State(self.terminal.year, history, recruitment, survival), self.latest_f)

    def observe(self, state: State, f: Array) -> dict[str, Array]:
        biomass = state.biomass[-1]
        return {
            "biomass": biomass,
            "fbar": f,
            "recruitment": state.recruitment,
            "catch": baranov_catch(biomass, f, self.m),
        }

    def advance(self, state: State, f: Array) -> State:
        survival, mean = np.exp(-self.m - f), self.curve.recruits(state.biomass[-self.terminal.lag])
        variance = np.log1p((self.terminal.recruitment_sd / np.maximum(mean, 1e-100)) ** 2)
        variance[0] = 0.0
        recruitment = mean * np.exp(np.sqrt(variance) * self.noise[state.year - self.terminal.year] - variance / 2)
        kept = surviving_biomass(
            state.biomass[-1], state.biomass[-2], state.recruitment, survival, state.previous_survival, *self.growth
        )
        return State(state.year + 1, [*state.biomass[1:], np.maximum(kept, 0.0) + recruitment], recruitment, survival)
