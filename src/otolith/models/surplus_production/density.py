"""The equations as terms of one joint density. The states are ordered b, f, b, f, … so that its Hessian is a band.

A term is traced once for its shape, and serves any data.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import casadi as ca
import numpy as np

from otolith.biology.production import season_weights
from otolith.data import CATCH, BiomassSeries
from otolith.models.surplus_production import equations
from otolith.models.surplus_production.equations import Quantities
from otolith.models.surplus_production.inputs import INDEX, Inputs, Series, inputs_of, refuse_unknown_series
from otolith.models.surplus_production.parameters import ROBUST, SEASONS, own_names, parameters_of
from otolith.models.surplus_production.priors import Belief, beliefs_of
from otolith.models.surplus_production.settings import SurplusProductionSettings
from otolith.numerics.arrays import Array, Value
from otolith.numerics.banded import Index
from otolith.numerics.laplace.marginal import Marginal
from otolith.numerics.laplace.term import Term, Use
from otolith.numerics.parameters import Parameters
from otolith.numerics.priors import prior_nll

RUN = 8


@dataclass(frozen=True, eq=False)
class Density:
    """All that defines the joint density of the states and one set of data."""

    settings: SurplusProductionSettings
    inputs: Inputs
    parameters: Parameters
    beliefs: tuple[Belief, ...]

    @classmethod
    def of(cls, settings: SurplusProductionSettings, data: BiomassSeries, *, strict: bool = False) -> "Density":
        """Unless `strict`, settings for series and years that the data lack are passed over, as a refit needs."""
        if strict:
            refuse_unknown_series(settings, data)
        inputs = inputs_of(settings, data)
        parameters = parameters_of(settings, inputs, strict=strict)
        return cls(settings, inputs, parameters, beliefs_of(settings, inputs, parameters, strict=strict))

    def with_series(self, series: tuple[Series, ...], last_point: int) -> "Density":
        """Other observations, on a grid that ends at this point or at the last prior."""
        count = max(last_point, 1, *(belief.point for belief in self.beliefs)) + 1
        return replace(self, inputs=replace(self.inputs, series=series, grid=replace(self.inputs.grid, count=count)))

    def quantities(self, theta: Value) -> Quantities:
        """`theta` has the parameters along its first axis."""
        named = dict(zip(self.parameters.names, theta, strict=True))
        return Quantities(named, self.settings.stochastic, self.inputs.grid.step)

    def season(self, theta: Array) -> Array:
        """Its share of log F at each point."""
        if not self.inputs.seasonal:
            return np.zeros(self.inputs.grid.count)
        return season_weights(self.inputs.grid.times) @ theta[self.positions(SEASONS)]

    def positions(self, names: tuple[str, ...]) -> Index:
        return np.array([self.parameters.position[name] for name in names], dtype=np.intp)

    def marginal(self, kind: type[Marginal] = Marginal) -> Marginal:
        grid = self.inputs.grid
        weights = season_weights(grid.times) if self.inputs.seasonal else np.zeros((grid.count, 0))
        uses = [*self._transitions(weights), *self._observations(weights), *self._priors()]
        return kind(uses, 2 * grid.count, len(self.parameters))

    def _transitions(self, weights: Array) -> list[Use]:
        """Runs of steps share a term, and so the work on the parameters. The last few go singly."""
        grid, names = self.inputs.grid, self.parameters.names[: 5 + weights.shape[1]]
        in_runs = (grid.count - 1) // RUN * RUN
        uses = []
        for length, first in ((RUN, np.arange(0, in_runs, RUN)), (1, np.arange(in_runs, grid.count - 1))):
            if first.size:
                states = 2 * first[:, None] + np.arange(2 * length + 2)
                data = weights[first[:, None] + np.arange(length)].reshape(len(first), -1)
                parameters = np.tile(self.positions(names), (len(first), 1))
                uses.append(Use(_transition(names, grid.step, length), states, parameters, data))
        return uses

    def _observations(self, weights: Array) -> list[Use]:
        """Values whose terms have the same shape go together, whatever their series."""
        rows: dict[Term, list[tuple[Index, Index, Array]]] = {}
        for series in self.inputs.series:
            q, sd = own_names(self.settings, series)
            has_seasons = self.inputs.seasonal and series.kind != INDEX
            names: tuple[str, ...] = (sd, q) if q else (sd,)
            if series.robust:
                names += ROBUST
            if has_seasons:
                names += SEASONS
            for width in np.unique(series.width[series.used]).tolist():
                own = series.used & (series.width == width)
                points = series.first[own, None] + np.arange(width)
                states = {INDEX: 2 * points, CATCH: np.hstack([2 * points, 2 * points + 1])}
                data = [np.log(series.timed.value[own]), np.log(series.timed.sd_factor[own])]
                data += [weights[points].reshape(len(points), -1)] if has_seasons else []
                term = _observation(series.kind, width, series.robust, has_seasons, self.inputs.grid.step)
                parameters = np.tile(self.positions(names), (len(points), 1))
                row = states.get(series.kind, 2 * points + 1), parameters, np.column_stack(data)
                rows.setdefault(term, []).append(row)
        return [Use(term, *map(np.vstack, zip(*parts, strict=True))) for term, parts in rows.items()]

    def _priors(self) -> list[Use]:
        if not self.beliefs:
            return []
        points = sorted({belief.point for belief in self.beliefs})
        shape = tuple((b.name, b.index_sd, b.prior.in_logs, points.index(b.point)) for b in self.beliefs)
        term = _prior(self.parameters.names, shape, self.settings.stochastic, self.inputs.grid.step)
        states = 2 * np.array(points)[:, None] + np.arange(2)
        data = np.array([belief.prior.normal for belief in self.beliefs])
        return [Use(term, states.reshape(1, -1), np.arange(len(self.parameters))[None], data.reshape(1, -1))]


def _elements(column: Value) -> list[Value]:
    return [column[i] for i in range(column.numel())]


@lru_cache(maxsize=16)
def _transition(names: tuple[str, ...], step: float, length: int) -> Term:
    """Its parameters are m or r, K, n, sdb, sdf and any seasons."""
    seasonal = len(names) > 5

    def density(u: Value, theta: Value, weights: Value) -> Value:
        named = dict(zip(names, _elements(theta), strict=True))
        curve, states = Quantities(named, False, step).curve, [(u[2 * i], u[2 * i + 1]) for i in range(length + 1)]
        seasons = _elements(ca.reshape(weights, 3, length).T @ theta[5:]) if seasonal else [0.0] * length
        return sum(
            equations.transition(before, after, curve, named["sdf"], season, step)
            for (before, after), season in zip(pairwise(states), seasons, strict=True)
        )

    weight_count = 3 * length if seasonal else 0
    return Term(density, 2 * length + 2, len(names), weight_count)


@lru_cache(maxsize=32)
def _observation(kind: str, width: int, robust: bool, seasonal: bool, step: float) -> Term:
    """Its parameters are its sd, then any catchability, robust pair and seasons."""
    own = 1 if kind == CATCH else 2

    def density(u: Value, theta: Value, data: Value) -> Value:
        if kind == INDEX:
            expected = theta[1] + u
        else:
            log_rates = u[:width] + u[width:] if kind == CATCH else u - theta[1]
            season = ca.reshape(data[2:], 3, width).T @ theta[-3:] if seasonal else 0.0
            expected = equations.log_total(_elements(log_rates + season), step)
        error, log_sd = data[0] - expected, theta[0] + data[1]
        return (
            equations.mixture(error, log_sd, theta[own], theta[own + 1]) if robust else equations.normal(error, log_sd)
        )

    states = 2 * width if kind == CATCH else width
    robust_pair = 2 if robust else 0
    seasons = 3 if seasonal else 0
    return Term(density, states, own + robust_pair + seasons, 2 + seasons * width)


@lru_cache(maxsize=32)
def _prior(
    names: tuple[str, ...], shape: tuple[tuple[str, str, bool, int], ...], stochastic: bool, step: float
) -> Term:
    """`shape` has each prior's `name` and `index_sd`, whether it is in logs, and which pair of states it reads."""

    def density(u: Value, theta: Value, data: Value) -> Value:
        quantities = Quantities(dict(zip(names, _elements(theta), strict=True)), stochastic, step)
        return sum(
            prior_nll(quantities.on_scale(name, sd, in_logs, u[2 * at], u[2 * at + 1]), data[2 * i], data[2 * i + 1])
            for i, (name, sd, in_logs, at) in enumerate(shape)
        )

    return Term(density, 2 * max(at for *_, at in shape) + 2, len(names), 2 * len(shape))
