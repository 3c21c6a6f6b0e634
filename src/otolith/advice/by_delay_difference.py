"""The forecast of a delay-difference stock: from a fit and the settings to a population."""

import numpy as np

from otolith.advice.advice import Advice, StatusFigures
from otolith.advice.msy_rule import msy_advice, msy_prospect
from otolith.advice.prospects import Prospect, Transfer
from otolith.advice.settings import AdviceSettings
from otolith.data import BiomassSeries
from otolith.errors import NotApplicableError
from otolith.projection.by_delay_difference import BiomassPopulation, drawn_curve, last_catch_year
from otolith.projection.draws import lognormal_draws, yearly_noise
from otolith.projection.population import from_year
from otolith.reference_points.equilibrium import BiomassEquilibrium
from otolith.reference_points.points import ReferencePoints
from otolith.reference_points.procedure import reference_points
from otolith.results import BiomassState, Fit

ANOTHER_SCALE = (
    "Points agreed for a stock with ages are in SSB and mean F at age. This model has recruited biomass and "
    "one F for all of it, so its catch is only an illustration."
)
_NEED_AGES = {
    *("average_years", "base_year", "forecast_biology", "forecast_selectivity", "f_noise", "affected_ssb"),
    *("recruitment", "recruitment_years", "recruit_lag", "previous_btrigger"),
    *("stock_type", "stock_recruit", "stock_recruit_years", "stock_recruit_excluded"),
    *("msy_biology_years", "msy_selectivity_years", "msy_averaged", "msy_curves", "msy_autocorrelation"),
    *("msy_f_cv", "msy_f_phi", "msy_ssb_cv", "msy_replicates"),
}
_SPARE_YEARS = 3
"""Noise is drawn for these years beyond `advice.years`: the intermediate year, and some after the last."""


def advise(fit: Fit, settings: AdviceSettings, seed: int) -> Advice:
    reference = points(fit, settings)
    forecast = BiomassForecast(fit, settings, seed)
    doubt = ANOTHER_SCALE if has_points_on_another_scale(fit, settings) else ""
    return msy_advice(fit, reference, forecast, settings, seed, why_an_illustration=doubt)


def prospect(fit: Fit, settings: AdviceSettings, seed: int, transfer: Transfer) -> Prospect:
    settings = transfer.rescaled(settings)
    return msy_prospect(BiomassForecast(fit, settings, seed), settings, transfer)


def points(fit: Fit, settings: AdviceSettings) -> ReferencePoints:
    return reference_points(fit, settings, BiomassEquilibrium)


def has_points_on_another_scale(fit: Fit, settings: AdviceSettings) -> bool:
    """Whether points were agreed for a stock with ages. Only a series collapsed from one carries its biology."""
    return bool(settings.agreed and isinstance(fit.data, BiomassSeries) and fit.data.biology)


class BiomassForecast:
    """The population that a forecast follows, and what it assumes: a `ForecastSetup`."""

    size_quantity = "biomass"

    def __init__(self, fit: Fit, settings: AdviceSettings, seed: int) -> None:
        assert isinstance(fit.terminal, BiomassState)
        self.terminal = terminal = fit.terminal
        self.trajectories = fit.trajectories
        self.settings = settings
        self.intermediate_year = settings.intermediate_year or terminal.year + 1
        if self.intermediate_year not in (terminal.year, terminal.year + 1):
            raise NotApplicableError(f"advice.intermediate_year can only be {terminal.year} or {terminal.year + 1}.")

        rng = np.random.default_rng(seed)
        drawn = lognormal_draws(terminal.mean, terminal.covariance, settings.draws, rng).T
        noise = yearly_noise(settings.years + _SPARE_YEARS, settings.draws, rng)
        recruitment_sd = np.full(settings.draws + 1, terminal.recruitment_sd)
        recruitment_sd[0] = 0.0  # so that draw 0 has the mean recruitment, and not the lower median
        self.population = BiomassPopulation(
            first=last_catch_year(terminal, drawn),
            terminal=terminal,
            curve=drawn_curve(terminal, drawn),
            recruitment_sd=recruitment_sd,
            noise=from_year(terminal.year + 1, noise),
        )

    def status_figures(self) -> StatusFigures:
        return StatusFigures.before(self.intermediate_year, self.trajectories["biomass"], self.trajectories["fbar"])

    def assumptions(self) -> list[str]:
        terminal = self.terminal
        mean = "a constant mean" if terminal.curve == "constant" else f"the model's {terminal.curve} curve"
        notes = [
            f"M = {terminal.natural_mortality:.3g}, rho = {terminal.rho:.3g} and omega = {terminal.omega:.3g}, as in "
            "the fit. Stock size is the biomass of recruited fish on 1 January, and yield is the catch.",
            f"Recruitment after {terminal.year} is lognormal about {mean}, with the fit's standard deviation.",
        ]
        unused = [name for name in self.settings.changed if name in _NEED_AGES]
        if unused:
            notes.append(f"These settings need ages, and do not apply: {', '.join(unused)}.")
        return notes

    def warnings(self) -> list[str]:
        return []
