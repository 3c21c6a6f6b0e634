"""The objective of eq. 1: a population model and observation sets, joined."""

from itertools import pairwise

import numpy as np

from otolith.data import CATCH, Stock
from otolith.errors import InputError
from otolith.models.adapt.catch_with_error import CatchWithError
from otolith.models.adapt.equations import Population
from otolith.models.adapt.exact_catch import ExactCatch
from otolith.models.adapt.inputs import PLUS_GROUP, Grid, working_catch
from otolith.models.adapt.sets import Term, catch_term, survey_terms
from otolith.models.adapt.settings import AdaptSettings
from otolith.models.adapt.ties import plan_ties
from otolith.numerics.arrays import Array, Value
from otolith.numerics.parameters import Parameter, Parameters


class Objective:
    """Everything about one fit that is settled before the search starts."""

    def __init__(self, stock: Stock, settings: AdaptSettings) -> None:
        self.settings, self.grid = settings, Grid(stock)
        self.notes: list[str] = []
        terms = survey_terms(self.grid, settings, self.notes)
        informed, recruits_seen = self._informed(terms)
        self.catch = working_catch(self.grid, settings, self.notes, informed)
        if settings.catch == "with-error":
            terms.insert(0, catch_term(self.grid, settings, self.catch))
        self.terms = [term for term in terms if term.used.any()]
        self.notes += [note for term in terms for note in term.notes]
        if not informed and not settings.untuned:
            raise InputError(
                f"{stock.name}: ADAPT needs an abundance index within the catch years, and there is none. "
                "Add a survey, or set adapt.untuned=true for a cohort analysis that assumes the last year's F."
            )
        self.ties = plan_ties(self.grid, settings, self.catch, informed, recruits_seen, self.notes)
        self.dynamics: ExactCatch | CatchWithError = ExactCatch(self.grid, self.catch, self.ties)
        self.shrunk = self._shrunk_ages()
        self.series = np.concatenate(
            [
                [],
                *(
                    np.broadcast_to([t.label(c) for c in range(t.used.shape[1])], t.used.shape)[t.used]
                    for t in self.terms
                ),
            ]
        )
        self.weights = np.concatenate([[], *(term.weight[term.used] for term in self.terms)])
        self.is_index = np.repeat([t.name != CATCH for t in self.terms], [t.used.sum() for t in self.terms]) > 0
        self._choose_start(self.dynamics)

    def _informed(self, terms: list[Term]) -> tuple[set[int], bool]:
        """Change one cohort at a time, and see whether any prediction of an index moves."""
        grid = self.grid
        cohorts = np.unique(grid.cohorts)
        changed = 1 + 0.5 * (grid.cohorts == np.append(PLUS_GROUP - 1, cohorts)[:, None, None])
        level = np.nanmax(grid.stock.catch.values) * np.exp(-0.3 * np.arange(grid.m.shape[1]))
        probe = Population(grid, level * changed, 0.3 / changed)
        base = Population(grid, probe.numbers[:1], probe.f[:1])
        informed, recruits_seen = set(), False
        for term in terms:
            own = np.array([[parameter.start for parameter in term.parameters(base)]] * len(changed))
            predicted = term.predict(probe, own)[:, term.used]
            moved = (np.abs(predicted[1:] - predicted[0]) > 1e-10 * np.abs(predicted[0])).T
            informed |= set(cohorts[moved.any(axis=0)].tolist())
            # Next year's recruits are estimated only from a value that sees them alone.
            recruits_seen |= bool((moved[:, -1] & (moved.sum(axis=1) == 1)).any())
        if grid.cohorts[-1, 0] in informed and not recruits_seen:
            source = "adapt.assumed_recruits" if self.settings.assumed_recruits else "a geometric mean of earlier years"
            self.notes.append(f"Recruits in {grid.years[-1]} are not estimated, but set to {source}.")
        return informed, recruits_seen

    def _shrunk_ages(self) -> list[int]:
        """The ages whose last-year F is pulled towards its recent mean. With no index, it is made equal to it."""
        if self.settings.untuned:
            return self.ties.free
        if self.settings.shrinkage_sd is None:
            return []
        catch = self.catch.values
        recent = catch[:-1][-self.settings.recent_years :]
        return [a for a in self.ties.free if catch[-1, a] != 0 and (recent[:, a] != 0).any()]

    def _choose_start(self, exact: ExactCatch) -> None:
        """Start from the best of a few cohort analyses, each with one F for all estimated cohorts."""
        best: tuple[float, list[Parameter], Population] | None = None
        for f in (0.4, 0.15, 0.04, 1.0):
            own = exact.parameters(f)
            population = exact.population(np.array([[parameter.start for parameter in own]]))
            self._arrange(own, population)
            residuals = self.weighted(self.parameters.start[None])[0]
            misfit = np.nan_to_num((residuals[: len(self.is_index)][self.is_index] ** 2).sum(), nan=np.inf)
            if best is None or misfit < best[0]:
                best = misfit, own, population
        assert best is not None
        _, own, population = best
        if self.settings.catch == "with-error":
            self.dynamics = CatchWithError(self.grid, self.catch, self.ties, self.notes)
            own = self.dynamics.parameters(population)
        self._arrange(own, population)

    def _arrange(self, own: list[Parameter], population: Population) -> None:
        groups = [own, *(term.parameters(population) for term in self.terms)]
        self.slices = [slice(a, b) for a, b in pairwise(np.cumsum([0, *map(len, groups)]))]
        self.parameters = Parameters(parameter for group in groups for parameter in group)
        self.scales = np.array([parameter.scale for parameter in self.parameters.items])

    def evaluate(self, vectors: Value, catch: Value = None) -> tuple[Population, list[Value]]:
        """The population and each term's predictions, for a batch of working vectors, and of catches if given."""
        natural = np.array(vectors)
        natural[:, self.scales == "log"] = np.exp(vectors[:, self.scales == "log"])
        natural[:, self.scales == "logit"] = 1 / (1 + np.exp(-vectors[:, self.scales == "logit"]))
        if isinstance(self.dynamics, ExactCatch):
            population = self.dynamics.population(natural[:, self.slices[0]], catch)
        else:
            population = self.dynamics.population(natural[:, self.slices[0]])
        pairs = zip(self.terms, self.slices[1:], strict=True)
        return population, [term.predict(population, natural[:, own]) for term, own in pairs]

    def weighted(self, vectors: Value) -> Value:
        return self.residuals(*self.evaluate(vectors))

    def residuals(self, population: Population, predictions: list[Value]) -> Value:
        """W (O − f(Π, Ω)), with supplied weights but not estimated ones; then log(F / recent F) at the shrunk ages."""
        parts = [np.zeros((len(population.f), 0))]
        for term, predicted in zip(self.terms, predictions, strict=True):
            observed, fitted = term.table.values[term.used], predicted[:, term.used]
            if self.settings.residuals == "log":
                parts.append(np.log(observed / np.where(fitted.real > 0, fitted, np.nan)))
            else:
                parts.append(observed - fitted)
        f = population.f[:, -2 - self.settings.recent_years : -1, self.shrunk]
        return np.hstack([np.hstack(parts) * self.weights, np.log(f[:, -1] / f[:, :-1].mean(axis=1))])

    def completed(self, vector: Array, free_values: Value) -> Value:
        """A batch of whole vectors, from a batch of values for the free parameters."""
        vectors = np.tile(vector, (len(free_values), 1)).astype(free_values.dtype)
        vectors[:, self.parameters.free] = free_values
        return vectors
