"""The ADAPT model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from otolith.data import Dataset, Stock
from otolith.errors import InputError, spans, suggest
from otolith.models.adapt.backward import reference_ages
from otolith.models.adapt.checks import RESCUE_SD, ages_to_rescue
from otolith.models.adapt.estimation import solve
from otolith.models.adapt.inputs import Grid, without_empty_ends, working_catch
from otolith.models.adapt.objective import Objective
from otolith.models.adapt.outputs import build_fit
from otolith.models.adapt.settings import AdaptSettings
from otolith.models.adapt.simulation import simulate
from otolith.models.base import Run
from otolith.results import Fit, Simulation
from otolith.settings import SettingError

MAX_F_MATRIX = 4000


class Adapt(AdaptSettings):
    """Minimises Σ (W (O − f(Π, Ω)))² over a population matrix Π and calibration parameters Ω (Gavaris 1988)."""

    name: ClassVar[str] = "adapt"
    title: ClassVar[str] = "ADAPT: cohort analysis calibrated to indices by least squares (Gavaris 1988)"
    format_1_defaults: ClassVar[Mapping[str, Any]] = {
        "intervals": "indices",
        "f_shrinkage": "none",
        "missing_catch": "refuse",
    }

    def is_penalised(self) -> bool:
        return bool(self.shrinkage_sd)

    def prepare(self, data: Dataset) -> Stock:
        stock = self._stock(data)
        self._check_combinations()
        if self.catch == "exact" and self.missing_catch == "fill":
            stock = without_empty_ends(stock)
        if len(stock.ages) < 2 or len(stock.catch.years) < 3:
            raise InputError(f"{stock.name}: ADAPT needs catch for at least 2 ages and 3 years.")
        if self.catch == "with-error" and stock.catch.values.size > MAX_F_MATRIX:
            raise SettingError("catch", f"an F matrix can have {MAX_F_MATRIX:,} cells at most. Trim the data.")
        grid = Grid(stock)
        stock.at("natural_mortality", grid.reported_years)
        reference_ages(grid, self, working_catch(grid, self, []))
        if not stock.surveys and not self.untuned:
            raise InputError(
                f"{stock.name}: ADAPT needs an abundance index, and there is no survey. Add one, or set "
                "adapt.untuned=true for a cohort analysis that assumes the last year's F."
            )
        return stock

    def _check_combinations(self) -> None:
        exact = self.catch == "exact"
        if self.untuned and (not exact or self.weights != "equal"):
            raise SettingError("untuned", "without an index the catch must be exact and there is nothing to weight.")
        if self.untuned and self.shrinkage_sd:
            raise SettingError("f_shrinkage", "an untuned run already makes last-year F its recent mean.")
        if self.survivor_bounds and self.survivor_bounds[0] >= self.survivor_bounds[1]:
            raise SettingError("survivor_bounds", "give the lower bound, then a higher upper one.")
        plain = exact and (self.weights, self.residuals, self.relation) == ("equal", "log", "proportional")
        if self.intervals == "noaa" and (not plain or self.shrinkage_sd):
            raise SettingError(
                "intervals",
                '"noaa" is verified only for an exact catch and proportional indices, with equal weights on log '
                'residuals and no shrinkage. Choose "indices".',
            )

    def _fit(self, data: Dataset, how: Run) -> Fit:
        stock = self._stock(data)
        if how.start is None:  # a refit may have left a named survey out
            self._check_survey_names(stock)
        objective = Objective(stock, self)
        every = objective.parameters
        objective.parameters = every.bounded(how.applicable(self.bounds, every)).fixing(
            how.applicable(self.fixed, every)
        )
        solution = solve(objective, how.starting_values(objective.parameters))
        # A refit keeps the choice of the fit that it starts from.
        if how.start is None and (ages := ages_to_rescue(objective, solution)):
            shrunk = self.replace(f_shrinkage=RESCUE_SD)._fit(stock, how)
            note = (
                f"The indices let F run away at age {spans(ages)} in {stock.catch.years[-1]}, so that year's F is "
                f"shrunk towards its recent mean (adapt.f_shrinkage={RESCUE_SD}). It is partly an assumption."
            )
            return replace(shrunk, warnings=(note, *shrunk.warnings))
        return build_fit(objective, solution, all_errors=how.errors)

    def _check_survey_names(self, stock: Stock) -> None:
        names = [survey.name for survey in stock.surveys]
        custom = [entry.survey for entry in self.observation_sets if not isinstance(entry, str)]
        for key, used in (
            ("relation", self.relation if isinstance(self.relation, dict) else ()),
            ("observation_sets", custom),
        ):
            for name in used:
                if name not in names:
                    raise SettingError(key, f"there is no survey '{name}'. {suggest(name, names)}")

    def has_latent_states(self) -> bool:
        return self.catch == "with-error"

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        return simulate(fit, rng)
