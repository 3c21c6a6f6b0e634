"""Recaptures of tags: negative binomial, with mean s R × scanned / (1000 N) at the age and year of release."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import gammaln

from otolith.data import Stock
from otolith.data.supplements import TAG_COLUMNS, Tags
from otolith.errors import InputError, spans
from otolith.models.state_space.layout import Structure
from otolith.numerics.arrays import Array, Value, exp, log1p, log_gamma
from otolith.numerics.laplace.term import Term, Use
from otolith.numerics.parameters import Parameter, ParameterFacts, Parameters
from otolith.results import Exhibit

FISH_PER_UNIT = 1000
"""The stock's numbers are taken to be in thousands."""


def usable(stock: Stock, *, strict: bool = False) -> Tags | None:
    """The rows that could have a recapture. A refit passes over releases in the years that it has dropped."""
    tags = stock.tags
    if tags is None:
        return None
    released, possible = tags.column("ReleaseY"), (tags.column("Nscan") >= 1) & (tags.column("R") >= 1)
    within = np.isin(released, stock.years)
    if strict and not within.all():
        raise InputError(
            f"{tags.source} has releases in {spans(released[~within].astype(int))}, outside the stock's years. "
            f"Leave them out with data.first_year={stock.years[0]} and data.last_year={stock.years[-1]}."
        )
    for wrong, fault in (
        (released - tags.column("Yearclass") < stock.ages[0], f"fish younger than age {stock.ages[0]}"),
        (~possible & (tags.column("r") > 0), "recaptures without any fish released or scanned"),
    ):
        if wrong.any():
            raise InputError(f"{tags.source}: row {wrong.argmax() + 1} has {fault}. Remove or correct it.")
    return tags.where(within & possible)


def survival_name(kind: float) -> str:
    return f"tag_survival[type {kind:g}]"


def dispersion_name(kind: float) -> str:
    return f"tag_mean_over_variance[type {kind:g}]"


def parameters(structure: Structure) -> list[Parameter]:
    found = []
    for kind in structure.tag_types:
        facts = ParameterFacts("tag_survival")
        found.append(Parameter(survival_name(kind), 0.5, "logit", 1e-9, 1 - 1e-6, facts=facts))
    for kind in structure.tag_types:
        facts = ParameterFacts("tag_mean_over_variance")
        found.append(Parameter(dispersion_name(kind), 0.5, "logit", 1e-6, 1 - 1e-5, dispersion=True, facts=facts))
    return found


def _recaptures(log_n: Value, logits: Value, row: Value) -> Value:
    log_exposure, count, log_factorial = row[0], row[1], row[2]
    size = exp(log_exposure - log_n - log1p(exp(-logits[0])) + logits[1])
    choices = log_gamma(count + size) - log_gamma(size) - log_factorial
    return size * log1p(exp(-logits[1])) + count * log1p(exp(logits[1])) - choices


@cache
def _term() -> Term:
    return Term(_recaptures, 1, 2, 3)


class Releases:
    """Each row's place among the states, and the recaptures to expect from one fish in the stock if all survive."""

    def __init__(self, structure: Structure, stock: Stock) -> None:
        tags = usable(stock)
        assert tags is not None
        self.structure, self.tags, self.kinds, self.counts = structure, tags, tags.column("Type"), tags.column("r")
        ages = np.minimum(tags.column("ReleaseY") - tags.column("Yearclass"), structure.ages[-1]) - structure.ages[0]
        self.positions = ((tags.column("ReleaseY") - stock.years[0]) * structure.size + ages).astype(np.intp)
        self.exposure = np.floor(tags.column("Nscan")) * np.floor(tags.column("R")) / FISH_PER_UNIT

    def use(self, parameters: Parameters) -> Use:
        own = [[parameters.position[name(kind)] for name in (survival_name, dispersion_name)] for kind in self.kinds]
        data = np.column_stack([np.log(self.exposure), self.counts, gammaln(self.counts + 1)])
        return Use(_term(), self.positions[:, None], np.array(own), data)

    def _if_all_survive(self, states: Array) -> Array:
        return self.exposure * np.exp(-states.ravel()[self.positions])

    def starts(self, states: Array) -> dict[str, float]:
        most, found = self._if_all_survive(states), {}
        for kind in self.structure.tag_types:
            own = self.kinds == kind
            found[survival_name(kind)] = float(np.clip(self.counts[own].sum() / most[own].sum(), 1e-6, 0.8))
        return found

    def expected(self, states: Array, p: dict[str, float]) -> Array:
        return self._if_all_survive(states) * [p[survival_name(kind)] for kind in self.kinds]

    def simulated(self, states: Array, p: dict[str, float], rng: np.random.Generator) -> Tags:
        ratio, values = np.array([p[dispersion_name(kind)] for kind in self.kinds]), self.tags.values.copy()
        size = np.clip(self.expected(states, p), 1e-12, 1e9) * ratio / (1 - ratio)
        values[:, TAG_COLUMNS.index("r")] = rng.negative_binomial(size, ratio)
        return replace(self.tags, values=values)

    def exhibit(self, states: Array, p: dict[str, float]) -> Exhibit:
        rows = {"year": self.tags.column("ReleaseY").astype(int), "panel": [f"Type {kind:g}" for kind in self.kinds]}
        table = pd.DataFrame({**rows, "estimate": self.expected(states, p), "observed": self.counts})
        caption = "By year of release. Tags have no one-step residuals, and those of the fleets do not draw on them."
        return Exhibit("Tags recaptured", table.groupby(["year", "panel"], as_index=False).sum(), "lines", caption)
