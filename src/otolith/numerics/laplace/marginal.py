"""The Laplace approximation to a marginal likelihood, and its exact gradient.

With g the joint negative log density, û its minimum in the d states and H its Hessian there,
nll(θ) = g(û, θ) + ½ log det H − (d/2) log 2π.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otolith.numerics.arrays import LOG_2PI, Array, scattered
from otolith.numerics.banded import Band, Cholesky, Index
from otolith.numerics.laplace.term import Use


@dataclass(frozen=True)
class Mode:
    """The states at or near their minimum. `step` is the Newton step that remains."""

    theta: Array
    states: Array
    joint: float
    gradient: Array
    step: Array
    factor: Cholesky

    @property
    def nll(self) -> float:
        """Includes the correction −½ ∇gᵀ H⁻¹ ∇g for an inexact minimum."""
        size = self.states.size
        return self.joint + float(self.gradient @ self.step) / 2 + self.factor.half_log_determinant - size * LOG_2PI / 2


@dataclass(frozen=True)
class Slope:
    """The marginal nll and its gradient at a mode.

    Attributes:
        cross: ∂²g/∂u∂θ, a row per state.
        inverse: the band of H⁻¹.
        shift: from the states to their approximate posterior mean.
    """

    mode: Mode
    value: float
    gradient: Array
    cross: Array
    inverse: Array
    shift: Array

    def states_at(self, theta: Array) -> Array:
        """û to first order, since dû/dθ = −H⁻¹ ∂²g/∂u∂θ."""
        return self.mode.states + self.mode.step - self.mode.factor.solve(self.cross @ (theta - self.mode.theta))


class Marginal:
    """A joint density that is a sum of terms. `dense_blocks` widens the band, so that blocks of H⁻¹ can be read."""

    def __init__(self, uses: Sequence[Use], states: int, parameters: int, dense_blocks: int = 1) -> None:
        self.uses, self.states, self.parameters = uses, states, parameters
        rows, columns = (self._joined([u.states[:, u.term.hessian_pattern[k]] for u in uses]) for k in (0, 1))
        self.band = Band(states, max(int(np.abs(rows - columns).max(initial=0)), dense_blocks - 1))
        self._hessian_at = self.band.position(rows, columns)
        self._inverse_at = self.band.inverse_position(rows, columns)
        # Terms give one triangle, so an entry off a term's diagonal stands for two.
        mirrored = self._joined([np.tile(np.not_equal(*u.term.hessian_pattern), len(u.states)) for u in uses])
        self._repeats = 1.0 + (mirrored & (rows == columns))
        self._weights = 0.5 + 0.5 * mirrored
        self._splits = np.cumsum([len(u.states) * len(u.term.hessian_pattern[0]) for u in uses])[:-1]
        self._states_at = self._joined([u.states for u in uses])
        self._both_at = self._joined([np.hstack([u.states, states + u.parameters]) for u in uses])
        self._cross_at = self._joined(
            [u.states[:, u.term.cross_pattern[0]] + states * u.parameters[:, u.term.cross_pattern[1]] for u in uses]
        )

    @staticmethod
    def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
        return parts[0].ravel() if len(parts) == 1 else np.concatenate(parts, axis=None)

    def joint(self, states: Array, theta: Array) -> tuple[float, Array, Array]:
        """g, its gradient in the states, and the band of its Hessian in them."""
        return self._assembled([use.call(use.term.second_order, states, theta) for use in self.uses])

    def _assembled(self, outputs: list[list[Array]]) -> tuple[float, Array, Array]:
        value, gradient, hessian = map(self._joined, zip(*outputs, strict=True))
        total = float(value.sum())
        return (
            total if math.isfinite(total + hessian.sum()) else np.inf,
            scattered(self._states_at, gradient, self.states),
            scattered(self._hessian_at, hessian * self._repeats, self.band.length),
        )

    def mode(self, theta: Array, *starts: Array, tolerance: float = 1e-10, iterations: int = 100) -> Mode | None:
        """Minimise over the states by damped Newton, from the first start at which the density is defined.

        It stops when ∇gᵀ H⁻¹ ∇g is below `tolerance`, and gives None if it finds no minimum.
        """
        for states in starts:
            joint, gradient, hessian = self.joint(states, theta)
            if joint < np.inf:
                break
        else:
            return None
        damping, stalls = 0.0, 0
        for _ in range(iterations):
            factor = self.band.factor(hessian)
            convex = factor is not None
            damping /= 10
            while factor is None:
                damping = 4 * damping or 1e-6 * np.abs(hessian).max() or 1.0
                factor = self.band.factor(hessian, damping)
            step = -factor.solve(gradient)
            decrease = -gradient @ step
            rounding = 1e-13 * (abs(joint) + self.states)
            if decrease < tolerance:
                return Mode(theta, states, joint, gradient, step, factor) if convex else None
            for length in (0.3**halvings for halvings in range(20)):
                moved = states + length * step
                trial = self.joint(moved, theta)
                if trial[0] <= joint - 1e-4 * length * decrease + rounding:
                    break
            else:
                return Mode(theta, states, joint, gradient, step, factor) if convex and decrease < 1e-6 else None
            stalls = stalls + 1 if length < 1e-4 else 0
            if stalls > 2 and convex and decrease > 1e-6:  # stuck on a corner of the density
                return None
            states, (joint, gradient, hessian) = moved, trial
        return None

    def slope(self, mode: Mode) -> Slope:
        """One reverse sweep of g + ½ Σ W∘H, with W = H⁻¹ held fixed, gives the gradient of the log determinant."""
        inverse = mode.factor.inverse()
        weights = np.split(inverse[self._inverse_at] * self._weights, self._splits)
        parts = (
            u.call(u.term.third_order, mode.states, mode.theta, w) for u, w in zip(self.uses, weights, strict=True)
        )
        both, cross = map(self._joined, zip(*parts, strict=True))
        both = scattered(self._both_at, both, self.states + self.parameters)
        in_states, in_parameters = both[: self.states], both[self.states :]
        cross = scattered(self._cross_at, cross, self.states * self.parameters).reshape(-1, self.states).T
        shift = -mode.factor.solve(in_states)
        value = mode.nll + (in_states - mode.gradient) @ mode.step  # the determinant, too, moves with the last step
        return Slope(mode, float(value), in_parameters + shift @ cross, cross, inverse, shift)

    def hessian(self, slope: Slope, moving: Index, steps: Array) -> tuple[Array, Array]:
        """The nll's Hessian in the parameters at `moving`, and the second of the two parts whose difference it is.

        The first is the curvature of g + ½ Σ W∘H + shiftᵀ ∂g/∂u, with W and the shift held, as the states follow the
        parameters. The second is ½ tr(W Hᵢ W Hⱼ). Both come from one forward difference for each parameter, with no
        new factor of H.
        """
        mode, size = slope.mode, self.states + self.parameters
        directions = np.vstack([-mode.factor.solve(slope.cross[:, moving]), np.eye(self.parameters)[:, moving]]).T
        weights = np.split(slope.inverse[self._inverse_at] * self._weights, self._splits)
        shifts = [slope.shift[use.states] for use in self.uses]
        positions, entry = np.unique(self._inverse_at, return_inverse=True)

        def derivatives(at: Array) -> Array:
            parts = [
                use.call(use.term.lagrangian, at[: self.states], at[self.states :], *held)
                for use, *held in zip(self.uses, weights, shifts, strict=True)
            ]
            gradient, hessian = map(self._joined, zip(*parts, strict=True))
            lower_half = scattered(entry, hessian * self._weights, len(positions))
            return np.append(scattered(self._both_at, gradient, size), lower_half)

        centre = np.append(mode.states, mode.theta)
        at_centre = derivatives(centre)
        changes = np.empty((len(moving), at_centre.size))
        for change, direction, step in zip(changes, directions, steps, strict=True):
            change[:] = (derivatives(centre + step * direction) - at_centre) / step
        through_inverse = mode.factor.trace_products(slope.inverse, positions, changes[:, size:]) / 2
        return changes[:, :size] @ directions.T - through_inverse, through_inverse

    def joint_in_parameters(self, states: Array, theta: Array) -> tuple[float, Array, Array]:
        """g with its gradient and Hessian in the parameters, the states held still."""
        size, total = self.parameters, 0.0
        gradient, hessian = np.zeros(size), np.zeros(size * size)
        for use in self.uses:
            function, (rows, columns) = use.term.in_parameters
            value, first, second = use.call(function, states, theta)
            at = use.parameters[:, rows] * size + use.parameters[:, columns]
            total += value.sum()
            gradient += scattered(use.parameters.ravel(), first.ravel(), size)
            hessian += scattered(at.ravel(), second.ravel(), size * size)
        return float(total), gradient, hessian.reshape(size, size)

    def information(self, slope: Slope, dispersion: np.ndarray) -> Array:
        """A cheap stand-in for the Hessian of the nll: the average information of mixed-model theory.

        With X = g_θu H⁻¹ g_uθ, it is g_θθ − X among parameters of the mean and g_θθ − X/2 among those of the
        `dispersion`; the two kinds are orthogonal.
        """
        own = self.joint_in_parameters(slope.mode.states, slope.mode.theta)[2]
        half = slope.mode.factor.half_solve(slope.cross)
        through_states = half.T @ half
        same_kind = np.equal.outer(dispersion, dispersion)
        return (own - through_states * np.where(dispersion, 0.5, 1.0)) * same_kind

    def state_covariance(self, slope: Slope, positions: Index) -> Array:
        """Blocks of H⁻¹, one for each row of positions, which must lie within the band of one another."""
        return slope.inverse[self.band.inverse_position(positions[:, :, None], positions[:, None, :])]
