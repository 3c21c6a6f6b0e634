"""Observation sets: the terms of the objective (eq. 1). Each predicts one series from the population."""

from abc import ABC, abstractmethod

import numpy as np

from otolith.data import CATCH, AgeTable, Survey
from otolith.data.table import name_cells
from otolith.errors import InputError, spans
from otolith.models.adapt.custom import ObservationSet, UserFunction
from otolith.models.adapt.equations import Population, exploitable_biomass, predicted_catch, predicted_index
from otolith.models.adapt.inputs import FILLED_CV, Catch, Grid
from otolith.models.adapt.settings import AdaptSettings
from otolith.numerics.arrays import Array, Value
from otolith.numerics.parameters import Parameter, ParameterFacts
from otolith.settings import SettingError

MEASURES = ("numbers", "biomass", "ssb", "exploitable-biomass", "fbar")
"""What a survey may measure. The others are functions of the catch, which says nothing new."""


class Term(ABC):
    """`observed` is NaN where a value is not fitted, and `weight` is one over its standard error."""

    def __init__(self, name: str, table: AgeTable, grid: Grid, settings: AdaptSettings, errors: Array | None) -> None:
        self.name, self.grid, self.table = name, grid, table
        self.rows = np.clip(np.subtract(table.years, grid.years[0]), 0, len(grid.years) - 1)
        self.inside = np.isin(table.years, grid.years)[:, None]
        usable = table.values > 0 if settings.residuals == "log" else np.isfinite(table.values)
        self.used = usable & self.inside
        self.weight = np.ones(table.values.shape)
        self.notes: list[str] = []
        if errors is not None:
            if (lacking := self.used & ~(errors > 0)).any():
                cells = name_cells(lacking, table.years, table.ages)
                raise InputError(
                    f"'{name}' has no positive standard error for {cells}. Supply them, or mark the values missing."
                )
            self.weight = 1 / errors

    @property
    def observed(self) -> Array:
        return np.where(self.used, self.table.values, np.nan)

    def label(self, column: int) -> str:
        return f"{self.name}, age {self.table.ages[column]}" if self.table.by_age else self.name

    def facts(self, family: str, *columns: int) -> ParameterFacts:
        """The facts of a parameter that serves these columns."""
        ages = tuple(self.table.ages[column] for column in columns) if self.table.by_age else ()
        return ParameterFacts(family, {self.name: ages})

    def leave_out(self, cells: np.ndarray, reason: str) -> None:
        if (cells := cells & np.isfinite(self.table.values)).any():
            self.notes.append(
                f"'{self.name}' in {name_cells(cells, self.table.years, self.table.ages)} is not used: {reason}."
            )
            self.used = self.used & ~cells

    def parameters(self, start: Population) -> list[Parameter]:
        """Its own parameters, with starting values that suit a first guess at the population."""
        return []

    @abstractmethod
    def predict(self, population: Population, parameters: Value) -> Value:
        """(batch, year, column), in the shape of its table."""


class CatchTerm(Term):
    """The catch at age, in scenario A."""

    def predict(self, population: Population, parameters: Value) -> Value:
        return predicted_catch(population)[:, :-1, -len(self.table.ages) :]


class CustomTerm(Term):
    def __init__(self, definition: ObservationSet, survey: Survey, grid: Grid, settings: AdaptSettings) -> None:
        super().__init__(survey.name, survey.index, grid, settings, _survey_errors(survey, settings))
        self.definition, self.function = definition, UserFunction(definition, survey.index)
        self.leave_out(~self.inside, "ADAPT's years end one after the catch's")

    def parameters(self, start: Population) -> list[Parameter]:
        given = self.definition.parameters
        values = self.predict(start, np.array([list(given.values())], dtype=float))[0]
        self.leave_out(self.used & np.isnan(values), "its function gives no prediction")
        columns = np.flatnonzero(self.used.any(axis=0)).tolist()
        found = []
        for family, value in given.items():
            facts = self.facts(family, *columns)
            found.append(Parameter(f"{family}[{self.name}]", value, "log" if value > 0 else "identity", facts=facts))
        return found

    def predict(self, population: Population, parameters: Value) -> Value:
        return self.function(population, parameters)


class IndexTerm(Term):
    """An index, with parameters for each column."""

    def __init__(self, survey: Survey, grid: Grid, settings: AdaptSettings) -> None:
        super().__init__(survey.name, survey.index, grid, settings, _survey_errors(survey, settings))
        self.survey, stock = survey, grid.stock
        chosen = settings.relation
        self.relation = chosen.get(survey.name, "proportional") if isinstance(chosen, dict) else chosen
        self.averaged = settings.survey_timing == "average"
        self.seen = stock.ages_seen(survey).T
        self.leave_out(~self.inside, "ADAPT's years run from the catch's first to one after its last")
        if survey.measure in ("exploitable-biomass", "fbar"):
            self.leave_out(np.equal(survey.years, grid.years[-1])[:, None], "it needs that year's catch")
        if survey.measure == "biomass":
            self.mass = grid.known("stock_weight")
        if survey.measure == "exploitable-biomass":
            self.mass = grid.known("catch_weight", catch_years=True)
            self.fleet_share = self._fleet_share()
            first, last = settings.fully_recruited or stock.fbar_ages or (0, 0)
            self.recruited = np.array([first <= age <= last for age in stock.ages], dtype=float)
            if not self.recruited.any():
                raise SettingError("fully_recruited", f"the ages are {spans(stock.ages)}.")
        few = self.used.sum(axis=0) <= (1 if self.relation == "proportional" else 2)
        self.leave_out(self.used & few, "so few values would only fix their own catchability")
        self.columns: list[int] = np.flatnonzero(~few).tolist()

    def parameters(self, start: Population) -> list[Parameter]:
        followed = self._followed(start)[0]
        if (empty := self.used & ~(followed > 0)).any():
            cells = name_cells(empty, self.table.years, self.table.ages)
            raise InputError(f"{self.survey.place} follows {self.survey.measure}, which is zero in {cells}.")
        slopes, others = [], []
        for column in self.columns:
            rows = self.used[:, column]
            index, abundance = self.table.values[rows, column], followed[rows, column]
            ratio = np.exp(np.log(index / abundance)[index > 0].mean()) if index.any() else 1 / abundance.mean()
            label = self.label(column)
            slopes.append(Parameter(f"catchability[{label}]", ratio, "log", facts=self.facts("catchability", column)))
            if self.relation != "proportional":
                facts = self.facts(self.relation, column)
                others.append(Parameter(f"{self.relation}[{label}]", float(self.relation == "power"), facts=facts))
        return slopes + others

    def predict(self, population: Population, parameters: Value) -> Value:
        followed = self._followed(population)
        abundance = followed[:, :, self.columns]
        slope, other = parameters[:, None, : len(self.columns)], parameters[:, None, len(self.columns) :]
        predicted = np.full(followed.shape, np.nan, dtype=np.result_type(followed, parameters))
        predicted[:, :, self.columns] = predicted_index(abundance, self.relation, slope, other)
        return np.where(self.inside, predicted, np.nan)

    def _followed(self, population: Population) -> Value:
        match self.survey.measure:
            case "fbar":
                return population.fbar()[:, self.rows, None]
            case "ssb":
                at_age = population.spawners()
            case "exploitable-biomass":
                at_age = exploitable_biomass(population, self.mass, self.fleet_share, self.recruited)
            case "biomass":
                at_age = self._present(population) * self.mass
            case _:
                at_age = self._present(population)
        return at_age[:, self.rows] @ self.seen

    def _present(self, population: Population) -> Value:
        return population.mean_alive(*self.survey.timing) if self.averaged else population.alive(self.survey.time)

    def _fleet_share(self) -> Array:
        stock, fleet = self.grid.stock, self.survey.fleet_catch
        if fleet is None:
            return np.ones(self.grid.m.shape)
        total = stock.at(CATCH, self.grid.years, gaps=True)
        own = fleet.on(self.grid.years, stock.ages)
        own[:, ~np.isin(stock.ages, fleet.ages)] = 0.0
        if (over := own > total * 1.001).any():
            cells = name_cells(over, self.grid.years, stock.ages)
            raise InputError(f"{fleet.source}: the fleet's catch exceeds the total catch in {cells}.")
        share = np.divide(own, total, out=np.zeros_like(own), where=total != 0)
        self.leave_out(self.used & np.isnan(share.sum(axis=1))[self.rows, None], "the fleet's catch at age is missing")
        return share


def _survey_errors(survey: Survey, settings: AdaptSettings) -> Array | None:
    if settings.weights != "supplied":
        return None
    errors = survey.errors(relative=settings.residuals == "log")
    if errors is None:
        raise SettingError(
            "weights",
            f"survey '{survey.name}' has no standard errors. Add a table survey_NAME_se.csv or survey_NAME_cv.csv, "
            'or choose "estimated".',
        )
    return errors


def catch_term(grid: Grid, settings: AdaptSettings, catch: Catch) -> CatchTerm:
    stock, relative = grid.stock, settings.residuals == "log"
    columns = slice(-len(stock.catch.ages), None)
    filled = catch.filled[:, columns]
    values = np.where(filled, catch.values[:, columns], stock.catch.values)
    fitted = stock.catch.with_values(np.where(values > 0, values, np.nan))
    if settings.weights == "equal":
        return CatchTerm(CATCH, fitted, grid, settings, None)
    size = np.ones_like(values) if relative else values
    errors = stock.catch_errors(relative=relative)
    if errors is None:
        if settings.catch_cv is None:
            raise SettingError(
                "catch_cv",
                "the catch's precision must be given, since a free F matrix could fit it exactly. "
                "Set this, or add a table catch_se.csv or catch_cv.csv.",
            )
        errors = size * settings.catch_cv
    return CatchTerm(CATCH, fitted, grid, settings, np.where(filled, size * FILLED_CV, errors))


def survey_terms(grid: Grid, settings: AdaptSettings, notes: list[str]) -> list[Term]:
    """A term for each survey that says something of abundance."""
    stock, terms = grid.stock, list[Term]()
    custom = {}
    for definition in settings.observation_sets:
        if isinstance(definition, str):
            raise SettingError("observation_sets", f"'{definition}' needs its Python function, which is not saved.")
        custom[definition.survey] = definition
    for survey in () if settings.untuned else stock.surveys:
        if survey.name in custom:
            terms.append(CustomTerm(custom[survey.name], survey, grid, settings))
        elif survey.measure in MEASURES:
            terms.append(IndexTerm(survey, grid, settings))
        else:
            notes.append(
                f"'{survey.name}' measures {survey.measure}, which says nothing of abundance, and is not used."
            )
    return terms
