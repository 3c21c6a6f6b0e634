"""Starts and search."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otolith.biology.production import Production
from otolith.models.base import Run
from otolith.models.surplus_production.density import Density
from otolith.models.surplus_production.parameters import own_names
from otolith.numerics.arrays import Array
from otolith.numerics.laplace.estimate import estimate, with_errors
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.laplace.marginal import Marginal, Mode
from otolith.numerics.parameters import Parameters
from otolith.results import Cause, Fit, FitFailure

LONGEST_STEP = 0.5
"""In logs. Longer steps land where the states take dozens of iterations, and can leap to a distant optimum."""
NEWTON_STEPS = 800
"""For one search. A usual one takes under 150."""
FALLBACKS = ((10.0, 0.4), (30.0, 0.15), (3.0, 1.5))
"""If the usual start fails: K over the largest catch, and r."""
LARGEST_SHIFT = 5.0
"""In logs, from a state's mode to its mean. It is under 1 where the Laplace approximation holds."""
OVERSHOOT = 1.5
"""The share of its distance from equilibrium that biomass covers in a step. At 2 it swings to and fro for ever."""
BREAKDOWN = FitFailure(
    Cause.BREAKDOWN, "the data leave the history of biomass so open that the Laplace approximation breaks down"
)
UNSTABLE = FitFailure(
    Cause.BREAKDOWN, "the stock grows too fast for the time step, so its biomass swings from step to step"
)


class _Rationed(Marginal):
    """It finds no more modes once its Newton steps are spent, which ends a search.

    Where the states' Hessian turns singular the Laplace objective has a bottomless pit, and a search that falls in
    would spend minutes there.
    """

    steps_left = np.inf

    def joint(self, states: Array, theta: Array) -> tuple[float, Array, Array]:
        self.steps_left -= 1
        return super().joint(states, theta)

    def mode(self, theta: Array, *starts: Array, tolerance: float = 1e-10, iterations: int = 100) -> Mode | None:
        return super().mode(theta, *starts, tolerance=tolerance, iterations=iterations) if self.steps_left > 0 else None


def search(density: Density, how: Run) -> tuple[LaplaceFit, list[str]]:
    """From the first start that leads to an optimum, and any warning. A jittered or stated start is the only one."""
    marginal, tried = density.marginal(_Rationed), []
    assert isinstance(marginal, _Rationed)
    tolerance = None if how.errors else how.tolerance
    for theta, states in _starts(density, how):
        marginal.steps_left = NEWTON_STEPS
        found = estimate(
            marginal,
            density.parameters,
            states.ravel(),
            theta,
            errors=False,
            tolerance=tolerance,
            longest_step=LONGEST_STEP,
        )
        marginal.steps_left = np.inf
        found = _unless_spurious(density, found)
        tried.append(with_errors(found) if how.errors and found.converged else found)
        if how.jitter or (density.settings.start and how.start is None) or tried[-1].converged:
            break
    if not tried[-1].converged:
        at_a_flat_minimum = [found for found in tried if found.flat]
        return _lowest(at_a_flat_minimum or tried), []
    lowest = _lowest([found for found in tried if found.failure not in (BREAKDOWN, UNSTABLE)])
    if lowest.objective > tried[-1].objective - 0.01:
        return tried[-1], []
    return tried[-1], [
        f"A search from another start reached a lower objective, {lowest.objective:.3f}, but no optimum "
        f"({lowest.status}). This fit is a local optimum; fixing n may settle it."
    ]


def _lowest(fits: list[LaplaceFit]) -> LaplaceFit:
    return min(fits, key=lambda found: np.nan_to_num(found.objective, nan=np.inf))


def _unless_spurious(density: Density, found: LaplaceFit) -> LaplaceFit:
    """Either approximation, Euler's or Laplace's, can give a low objective that the model itself does not have."""
    if found.slope is None:
        return found
    if not found.converged:
        return replace(found, failure=BREAKDOWN) if np.abs(found.slope.shift).max() > LARGEST_SHIFT else found
    rates = density.quantities(found.theta).curve.return_rate(found.states[::2])
    return replace(found, failure=UNSTABLE) if rates.mean() * density.inputs.grid.step > OVERSHOOT else found


def _starts(density: Density, how: Run) -> Iterator[tuple[Array, Array]]:
    parameters = density.parameters
    is_warm = how.start is not None and "states" in how.start.optimum
    if is_warm or how.jitter:
        theta = how.starting_values(parameters)
        earlier = _earlier_states(density, how.start) if how.start and is_warm and not how.jitter else None
        yield theta, rough_states(density, theta) if earlier is None else earlier
    for theta in (parameters.start, *(_fallback(density, *pair).start for pair in FALLBACKS)):
        yield theta, rough_states(density, theta)


def _fallback(density: Density, catches: float, r: float) -> Parameters:
    """A stock of another size and growth rate, with less noise, and its catchabilities to match."""
    parameters = density.parameters
    starts = {item.name: item.start for item in parameters.items}
    k = starts["K"] * catches / 4
    m = np.exp(Production.of_rate(np.log(r), np.log(k), np.log(starts["n"]), 0.0).log_m)
    scaled = {name: value * 4 / catches for name, value in starts.items() if name[0] == "q"}
    return parameters.starting_at({**scaled, "K": k, "m": m, "sdb": 0.1})


def rough_states(density: Density, theta: Array) -> Array:
    """Biomass as the indices show it, or else half of K, and the F that takes the catch from that. A row per point."""
    inputs, named = density.inputs, density.quantities(theta).theta
    times, catch = inputs.grid.times, inputs.catch.timed.where(inputs.catch.used)
    seen = [
        np.interp(times, s.timed.time[s.used], np.log(s.timed.value[s.used]))
        - named[own_names(density.settings, s)[0] or ""]
        for s in inputs.indices
        if s.used.any()
    ]
    b = np.full(len(times), named["K"] + np.log(0.5))
    if seen:
        trend = np.mean(seen, axis=0)
        b += (trend - trend.mean()) / 2
    rate = np.interp(times, catch.time + catch.duration / 2, np.log(catch.value / catch.duration))
    return np.column_stack([b, np.minimum(rate - b, 1.0)])


def _earlier_states(density: Density, earlier: Fit) -> Array | None:
    """An earlier fit's states serve if they belong to much the same catch. Further years repeat the last."""
    ours, theirs = density.inputs.catch.timed.yearly(), earlier.data.series()[density.inputs.catch.name]
    change = np.abs(np.log(ours.values / theirs.on(ours.years)))
    if np.isfinite(change).any() and np.median(change[np.isfinite(change)]) > 0.3:
        return None
    times, states = earlier.optimum["times"], earlier.optimum["states"]
    return np.column_stack([np.interp(density.inputs.grid.times, times, column) for column in states.T])
