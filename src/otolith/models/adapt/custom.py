"""A user's own function of the population, as a term of the objective."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from otolith.data import ALL_AGES, AgeTable
from otolith.errors import InputError
from otolith.numerics.arrays import Value
from otolith.numerics.complex_step import STEP

if TYPE_CHECKING:  # the settings import this module, and the equations import the settings
    from otolith.models.adapt.equations import Population


@dataclass(frozen=True)
class ObservationSet:
    """Predict one of the stock's surveys with your own function.

    Attributes:
        survey: the name of the survey that holds the observations.
        predict: called as `predict(numbers, f, **parameters)` with DataFrames by year and age. It returns a
            Series by year or a DataFrame by year and age, using ordinary NumPy and pandas.
        parameters: starting values of any parameters it needs. Those that start positive stay positive.
    """

    survey: str
    predict: Callable[..., Any]
    parameters: Mapping[str, float] = field(default_factory=dict)


class UserFunction:
    """Differentiates a user's function by the complex step, or by differences if its code defeats that."""

    def __init__(self, definition: ObservationSet, observed: AgeTable) -> None:
        self.definition = definition
        self.observed = observed
        self.analytic: bool | None = None

    def __call__(self, population: "Population", parameters: Value) -> Value:
        rows = [[population.numbers[i], population.f[i], parameters[i]] for i in range(len(parameters))]
        if not np.iscomplexobj(population.numbers):
            return np.array([self._once(population, row) for row in rows])
        if self.analytic is None:
            self.analytic = self._takes_complex_steps(population, rows[0])
        evaluate = self._once if self.analytic else self._differenced
        return np.array([evaluate(population, row) for row in rows])

    def _once(self, population: "Population", row: list[Value]) -> Value:
        labels = {"index": pd.Index(population.grid.years, name="year"), "columns": list(population.grid.stock.ages)}
        parameters = dict(zip(self.definition.parameters, row[2], strict=True))
        result = self.definition.predict(pd.DataFrame(row[0], **labels), pd.DataFrame(row[1], **labels), **parameters)
        wanted = pd.DataFrame if self.observed.by_age else pd.Series
        if not isinstance(result, wanted):
            raise InputError(
                f"The function for '{self.definition.survey}' must return a pandas {wanted.__name__} labelled by year."
            )
        frame = result if self.observed.by_age else result.to_frame(ALL_AGES)
        return frame.reindex(index=self.observed.years, columns=self.observed.ages).to_numpy()

    def _differenced(self, population: "Population", row: list[Value]) -> Value:
        change = max(np.abs(part.imag / np.maximum(np.abs(part.real), 1e-12)).max(initial=0.0) for part in row)
        value = self._once(population, [part.real for part in row])
        if change == 0:
            return value + 0j
        reach = 1e-6 / change
        ahead, behind = (self._once(population, [p.real + sign * reach * p.imag for p in row]) for sign in (1, -1))
        return value + 1j * (ahead - behind) / (2 * reach)

    def _takes_complex_steps(self, population: "Population", row: list[Value]) -> bool:
        rng = np.random.default_rng(0)
        probe = [part.real * (1 + 1j * STEP * rng.uniform(0.5, 1.5, part.shape)) for part in row]
        expected = self._differenced(population, probe)
        try:
            found = self._once(population, probe)
        except (TypeError, ValueError, Warning):
            return False
        floor = 1e-7 * np.nanmax(np.abs(expected.real), initial=0.0)
        return np.allclose(np.imag(found) / STEP, expected.imag / STEP, rtol=1e-5, atol=floor, equal_nan=True)
