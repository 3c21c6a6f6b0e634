"""A population of recruited biomass, which follows the delay-difference equation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from otolith.biology.catch import baranov_catch, baranov_f
from otolith.biology.delay_difference import surviving_biomass
from otolith.numerics.arrays import Array
from otolith.projection.population import NO_NOISE, ByYear
from otolith.projection.stock_recruit import Curve, model_curve
from otolith.results import BiomassState

F_OF_AN_EXHAUSTED_STOCK = 3.0
"""A draw with less biomass than was caught has no F that explains the catch, and is given this one."""


@dataclass(frozen=True)
class BiomassYear:
    """A delay-difference stock on 1 January: a `StockYear`.

    Attributes:
        biomass: that of each year up to this one, as far back as growth and recruitment reach.
        recruitment: the part of this year's biomass that is new.
        previous_survival: the share of last year's fish that survived it.
    """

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


def last_catch_year(terminal: BiomassState, drawn: Array) -> BiomassYear:
    """The fit's last year. `drawn` has a row of draws for each element of the terminal state's mean."""
    biomass, previous_biomass, recruitment, previous_survival = drawn[:4]
    # Only the last two years are drawn. Those before are needed for a lagged curve, and are taken as estimated.
    earlier = np.pad(terminal.earlier_biomass[:-1], (terminal.lag, 0), mode="edge")[-terminal.lag :]
    history = [*(np.full(len(biomass), value) for value in earlier), previous_biomass, biomass]
    m = terminal.natural_mortality
    f = np.nan_to_num(baranov_f(biomass, terminal.catch, m), nan=F_OF_AN_EXHAUSTED_STOCK)
    return BiomassYear(terminal.year, history, recruitment, previous_survival, m, previous_f=f, latest_f=f)


def drawn_curve(terminal: BiomassState, drawn: Array) -> Curve:
    """The model's curve of mean recruitment, from the same rows of draws."""
    return model_curve(terminal.curve, drawn[4:])


def scattered_about(mean: Array, sd: Array | float, normal: Array | float) -> Array:
    """Lognormal values with this mean and standard deviation, from standard normal ones."""
    log_variance = np.log1p((sd / np.maximum(mean, 1e-100)) ** 2)
    return mean * np.exp(np.sqrt(log_variance) * normal - log_variance / 2)


@dataclass(frozen=True)
class BiomassPopulation:
    """A delay-difference stock and its future: a `Population`.

    Attributes:
        terminal: the fit's last state, which gives the growth, M and the lag of recruitment.
        curve: mean recruitment in each draw.
        recruitment_sd, noise: its standard deviation in biomass, and by year the standard normal draws that it scales.
        recruitment_factor, m_factor: changes in recruitment and in M, from the second year on.
    """

    judged_in_same_year: ClassVar[bool] = False

    first: BiomassYear
    terminal: BiomassState
    curve: Curve
    recruitment_sd: Array | float = 0.0
    noise: ByYear[Array | float] = NO_NOISE
    recruitment_factor: float = 1.0
    m_factor: float = 1.0

    def start(self) -> BiomassYear:
        return self.first

    def advance(self, state: BiomassYear, f: Array) -> BiomassYear:
        terminal = self.terminal
        year = state.year + 1
        mean_recruitment = self.curve.recruits(state.biomass[-terminal.lag])
        recruitment = scattered_about(mean_recruitment, self.recruitment_sd, self.noise[year])
        recruitment = np.broadcast_to(recruitment * self.recruitment_factor, f.shape)

        survival = np.exp(-state.m - f)
        previous, now = state.biomass[-2:]
        survivors = surviving_biomass(
            now, previous, state.recruitment, survival, state.previous_survival, terminal.rho, terminal.omega
        )
        biomass = [*state.biomass[1:], np.maximum(survivors, 0.0) + recruitment]
        m = terminal.natural_mortality * self.m_factor
        return BiomassYear(year, biomass, recruitment, survival, m, previous_f=f, latest_f=state.latest_f)
