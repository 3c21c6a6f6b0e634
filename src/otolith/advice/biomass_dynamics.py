"""A delay-difference stock."""

from typing import NamedTuple

import numpy as np

from otolith.advice.settings import AdviceSettings
from otolith.biology.catch import baranov_catch, baranov_f
from otolith.biology.delay_difference import surviving_biomass
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Array
from otolith.projection.population import lognormal_draws, yearly_noise
from otolith.projection.stock_recruit import model_curve
from otolith.results import BiomassState

_BY_AGE = (
    *("base_year", "forecast_biology", "forecast_selectivity", "f_noise", "affected_ssb", "recruitment_years"),
    *("recruitment", "recruit_lag", "stock_", "msy_", "previous_btrigger", "average_years"),
)
"""How the names of the settings that need ages begin."""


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

    def following(self, f: Array, recruitment: Array, growth: tuple[float, float]) -> "BiomassYear":
        """The next year, with these recruits. `growth` is ρ and ω."""
        survival, (previous, now) = np.exp(-self.m - f), self.biomass[-2:]
        kept = surviving_biomass(now, previous, self.recruitment, survival, self.previous_survival, *growth)
        biomass = [*self.biomass[1:], np.maximum(kept, 0.0) + recruitment]
        return BiomassYear(self.year + 1, biomass, recruitment, survival, self.m, f, self.latest_f)


class BiomassDynamics:
    size = "biomass"
    same_year = False

    def __init__(self, terminal: BiomassState, settings: AdviceSettings, rng: np.random.Generator) -> None:
        self.terminal, self.m, self.growth = terminal, terminal.natural_mortality, (terminal.rho, terminal.omega)
        self.drawn = lognormal_draws(terminal.mean, terminal.covariance, settings.draws, rng).T
        self.intermediate_year = settings.intermediate_year or terminal.year + 1
        if self.intermediate_year - terminal.year not in (0, 1):
            raise NotApplicableError(f"advice.intermediate_year can only be {terminal.year} or {terminal.year + 1}.")
        self.curve = model_curve(terminal.curve, self.drawn[4:])
        self.noise = yearly_noise((settings.years + 3,), settings.draws, rng)
        mean = "a constant mean" if terminal.curve == "constant" else f"the model's {terminal.curve} curve"
        self.assumptions = [
            f"M = {self.m:.3g}, rho = {terminal.rho:.3g} and omega = {terminal.omega:.3g}, as in the fit. "
            "Stock size is the biomass of recruited fish on 1 January, and yield is the catch.",
            f"Recruitment after {terminal.year} is lognormal about {mean}, with the fit's standard deviation.",
        ]
        changed = settings.model_dump(exclude_defaults=True)
        if unused := [name for name in changed if name.startswith(_BY_AGE)]:
            self.assumptions.append(f"These settings need ages, and do not apply: {', '.join(unused)}.")

    def start(self) -> BiomassYear:
        state = first_year(self.terminal, self.drawn)
        return self.advance(state, state.latest_f) if state.year < self.intermediate_year else state

    def advance(self, state: BiomassYear, f: Array) -> BiomassYear:
        mean = self.curve.recruits(state.biomass[-self.terminal.lag])
        recruitment = scattered_about(mean, self.terminal.recruitment_sd, self.noise[state.year - self.terminal.year])
        recruitment[0] = mean[0]
        return state.following(f, recruitment, self.growth)


def first_year(terminal: BiomassState, drawn: Array) -> BiomassYear:
    """The last year with a catch, from rows of draws of the terminal state."""
    biomass, previous, recruitment, survival = drawn[:4]
    earlier = np.pad(terminal.earlier_biomass[:-1], (terminal.lag, 0), mode="edge")[-terminal.lag :]
    history = [*(np.full(len(biomass), value) for value in earlier), previous, biomass]
    # A draw with less biomass than was caught is fished as hard as any is considered to be.
    f = np.nan_to_num(baranov_f(biomass, terminal.catch, terminal.natural_mortality), nan=3.0)
    return BiomassYear(terminal.year, history, recruitment, survival, terminal.natural_mortality, f, f)


def scattered_about(mean: Array, sd: float, normal: Array) -> Array:
    """Lognormal, with this mean and standard deviation."""
    variance = np.log1p((sd / np.maximum(mean, 1e-100)) ** 2)
    return mean * np.exp(np.sqrt(variance) * normal - variance / 2)
