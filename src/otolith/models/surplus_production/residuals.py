"""One-step-ahead residuals: each observation against its prediction from those that were complete before it."""

from dataclasses import replace

import numpy as np

from otolith.data import CATCH, AgeTable
from otolith.data.timed import SAME_TIME
from otolith.models.surplus_production.density import Density
from otolith.models.surplus_production.inputs import INDEX, Series
from otolith.models.surplus_production.outputs import by_year
from otolith.models.surplus_production.simulation import with_biomass
from otolith.numerics.arrays import LOG_2PI, Array
from otolith.numerics.laplace.marginal import Mode

NUDGE = 1e-4


def one_step_residuals(density: Density, theta: Array, fitted: Array) -> dict[str, AgeTable]:
    """The first year's observations get none, since they are all that is known of the first states.

    With D the rise in the Laplace objective on adding an observation, and G its slope in that observation's log,
    the residual z is that of the normal density with the same two: D = z²/2 + log s + log(2π)/2 and G = z / s.
    """
    from scipy.special import wrightomega

    every, start = density.inputs.series, density.inputs.grid.start
    series = [replace(own, used=own.used & (own.timed.time < start + 1 - SAME_TIME)) for own in every]
    pending = [
        (_completed(own)[i], number, i)
        for number, own in enumerate(every)
        for i in np.flatnonzero(own.used & ~series[number].used)
    ]
    residuals = [np.full(len(own.used), np.nan) for own in every]
    mode = _solved(density, series, theta, fitted[:2], fitted)
    for _, number, i in sorted(pending):
        before, own = mode, series[number]
        own.used[i] = True
        mode = _solved(density, series, theta, fitted[:2] if before is None else _states(before), fitted)
        if mode is None or before is None:
            continue
        nudged = own.timed.value * np.exp(NUDGE * (np.arange(len(own.used)) == i))
        moved = [*series[:number], replace(own, timed=replace(own.timed, value=nudged)), *series[number + 1 :]]
        if (near := _solved(density, moved, theta, _states(mode))) is not None:
            slope = (near.nll - mode.nll) / NUDGE
            # Eliminating s leaves z² + log z² = 2D + log(G² / 2π), which Wright's ω solves.
            level = 2 * (mode.nll - before.nll) + np.log(slope**2 + 1e-300) - LOG_2PI
            residuals[number][i] = np.sign(slope) * np.sqrt(wrightomega(level))
    return {own.name: by_year(own, values) for own, values in zip(every, residuals, strict=True)}


def _completed(series: Series) -> Array:
    """A catch is complete just before an effort that ends with it, and both before an index of that instant."""
    if series.kind == INDEX:
        return series.timed.time
    return series.timed.end - (1e-4 if series.kind == CATCH else 1e-5)


def _states(mode: Mode) -> Array:
    return (mode.states + mode.step).reshape(-1, 2)


def _solved(
    density: Density, series: list[Series], theta: Array, known: Array, fitted: Array | None = None
) -> Mode | None:
    """The mode given these observations, from the `known` states carried on to the last of them.

    The `fitted` states are a second start. With robust errors there may be two modes, and the lower is kept.
    """
    part = density.with_series(tuple(series), max(own.last[own.used].max(initial=0) for own in series))
    marginal, count = part.marginal(), part.inputs.grid.count
    mode = marginal.mode(theta, carried_on(part, theta, known).ravel())
    if fitted is not None and (mode is None or any(own.robust for own in series)):
        other = marginal.mode(theta, fitted[:count].ravel())
        if other is not None and (mode is None or other.joint < mode.joint - 0.01):
            mode = other
    # The determinant moves with the last Newton step, which would swamp the effect of a nudge.
    return mode and marginal.mode(theta, mode.states + mode.step, tolerance=np.inf)


def carried_on(density: Density, theta: Array, known: Array) -> Array:
    """States for the whole grid: those known, and from there on without noise."""
    count = density.inputs.grid.count
    if count <= len(known):
        return known[:count]
    states = np.pad(known, ((0, count - len(known)), (0, 0)), mode="edge")
    return with_biomass(density, theta, states, np.zeros(count), len(known) - 1)
