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

_BY_AGE = ("base_year", "forecast_biology", "forecast_selectivity", "f_noise", "recruitment_years", "affected_ssb")


class BiomassYear(NamedTuple):
    """`biomass` holds the years up to this one, as far back as the dynamics reach."""

    year: int
    biomass: list[Array]
    recruitment: Array
    previous_survival: Array
    m: float
    previous_f: Array
    latest_f: Array

    def catch(self, f: Array, *, landed: bool = False) -> Array:
        return baranov_catch(self.biomass[-1], f, self.m)

    def size(self, f: Array) -> Array:
        return self.biomass[-1]

    def observe(self, f: Array) -> dict[str, Array]:
        return {"biomass": self.size(f), "fbar": f, "recruitment": self.recruitment, "catch": self.catch(f)}


class BiomassDynamics:
    size = "biomass"
    same_year = False

    def __init__(self, terminal: BiomassState, settings: AdviceSettings, rng: np.random.Generator) -> None:
        self.terminal, self.m, self.growth = terminal, terminal.natural_mortality, (terminal.rho, terminal.omega)
        self.drawn = lognormal_draws(terminal.mean, terminal.covariance, settings.draws, rng).T
        self.intermediate_year = terminal.year + 1
        self.curve = model_curve(terminal.curve, self.drawn[4:])
        self.noise = yearly_noise((settings.years + 3,), settings.draws, rng)
        mean = "a constant mean" if terminal.curve == "constant" else f"the model's {terminal.curve} curve"
        self.assumptions = [
            f"M = {self.m:.3g}, rho = {terminal.rho:.3g} and omega = {terminal.omega:.3g}, as in the fit. "
            "Stock size is the biomass of recruited fish on 1 January, and yield is the catch.",
            f"Recruitment after {terminal.year} is lognormal about {mean}, with the fit's standard deviation.",
        ]
        changed = settings.model_dump(exclude_defaults=True)
        if unused := [name for name in (*_BY_AGE, "recruitment") if name in changed]:
            self.assumptions.append(f"These settings need ages, and do not apply: {', '.join(unused)}.")

    def start(self) -> BiomassYear:
        biomass, previous, recruitment, survival = self.drawn[:4]
        reach = self.terminal.lag
        earlier = np.pad(self.terminal.earlier_biomass[:-1], (reach, 0), mode="edge")[-reach:]
        history = [*(np.full(len(biomass), value) for value in earlier), previous, biomass]
        # A draw with less biomass than was caught is fished as hard as any is considered to be.
        f = np.nan_to_num(baranov_f(biomass, self.terminal.catch, self.m), nan=3.0)
        return self.advance(BiomassYear(self.terminal.year, history, recruitment, survival, self.m, f, f), f)

    def advance(self, state: BiomassYear, f: Array) -> BiomassYear:
        survival, mean = np.exp(-self.m - f), self.curve.recruits(state.biomass[-self.terminal.lag])
        variance = np.log1p((self.terminal.recruitment_sd / np.maximum(mean, 1e-100)) ** 2)
        variance[0] = 0.0
        recruitment = mean * np.exp(np.sqrt(variance) * self.noise[state.year - self.terminal.year] - variance / 2)
        kept = surviving_biomass(
            state.biomass[-1], state.biomass[-2], state.recruitment, survival, state.previous_survival, *self.growth
        )
        biomass = [*state.biomass[1:], np.maximum(kept, 0.0) + recruitment]
        return BiomassYear(state.year + 1, biomass, recruitment, survival, self.m, f, state.latest_f)
