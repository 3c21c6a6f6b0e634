"""The smoothed stock at an optimum, with errors from both the states and the parameters."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from otolith.models.kalman_em.estimation import Solution
from otolith.models.kalman_em.likelihood import Likelihood
from otolith.models.kalman_em.parameters import Layout
from otolith.models.shared.f_ratios import FRatios, sd_still_to_add, slopes_in_ratios
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import Curvature, delta_se, hessian_from_gradient, invert_hessian
from otolith.numerics.kalman import Gaussian, smooth

_STEP = 1e-5


class Posterior:
    """Var(g) = Var(g | parameters) + J Σ J', where J is the slope of g's smoothed value in the parameters.

    Parameters on a bound count as known. Without `errors`, every error is NaN. Some of an anchor's errors last
    through the years, so Σ has further coordinates: the anchor's level, and each ratio of F that its pilot assumes.
    """

    def __init__(self, solution: Solution, *, errors: bool) -> None:
        self.likelihood = likelihood = solution.likelihood
        self.values, self.point, self.errors = solution.values, solution.minimum.x, errors
        self.given = likelihood.given(self.values)
        self.forward = likelihood.filter(self.values)
        self.smoothed = smooth(self.forward)
        self.where = likelihood.traces.year.reported
        self.table = likelihood.traces.quantities(self.smoothed.mean, self.given)
        self._inside = (self.point > likelihood.lower) & (self.point < likelihood.upper)
        self.names = np.array(likelihood.parameters.names)[likelihood.free][self._inside].tolist()

    def __getitem__(self, quantity: str) -> Array:
        """One of the reported `quantities`, with a row per year."""
        return self.table[:, self.where[quantity]]

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        likelihood = self.likelihood
        process, observation = likelihood.layout.process_size, likelihood.data[:, likelihood.blocks["observation_size"]]
        if not likelihood.structure.state_dependent:
            return process, observation
        leaving, observing = likelihood.traces.sizes(likelihood.initial(self.values), self.given)
        return np.vstack([leaving[:1], leaving[:-1]]), observation * observing.reshape(observation.shape)

    @cached_property
    def process_noise(self) -> Array:
        """By year and age, the standard deviation of the error with which the numbers arrive."""
        sd = self.given[0][:, self.likelihood.slots["process_sd"]]
        return sd[:, : self.likelihood.structure.ages] * self._sizes[0]

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of each observation."""
        sd = self.given[0][:, self.likelihood.slots["observation_sd"]]
        return sd * self._sizes[1]

    @cached_property
    def degrees_of_freedom(self) -> int:
        """For least squares: the observations left once each cohort's first has placed it."""
        return int((self.forward.variances < 1e4 * self.noise**2).sum()) - len(self.point)

    @cached_property
    def dispersion(self) -> float:
        """The factor on all variances. Least squares takes it from the residuals."""
        if self.likelihood.settings.method == "em":
            return 1.0
        squares = float(np.nansum(self.forward.residuals**2))
        return squares / self.degrees_of_freedom if self.degrees_of_freedom > 0 else np.nan

    def _moved(self, inside: Array) -> Array:
        point = self.point.copy()
        point[self._inside] = inside
        return point

    @cached_property
    def curvature(self) -> Curvature:
        """Of the coordinates that `names` lists."""

        def gradient(inside: Array) -> Array:
            return self.likelihood.objective(self._moved(inside))[1][self._inside]

        return invert_hessian(hessian_from_gradient(gradient, self.point[self._inside]) / self.dispersion, 1e-8)

    @cached_property
    def _ratio_sd(self) -> float:
        """What `f_ratio_sd` adds to the SD of each assumed ratio. The anchor's own scale allows for half its CV."""
        inputs = self.likelihood.inputs
        return sd_still_to_add(inputs.settings.f_ratio_sd, inputs.anchor_cv / 2) if inputs.anchored else 0.0

    @cached_property
    def _level_sd(self) -> float:
        """Of an error that moves all the anchor's log numbers alike: the pilot's own, and half the CV in each ratio."""
        inputs = self.likelihood.inputs
        return inputs.pilot.log_sd(inputs.anchor_cv / 2) if inputs.anchored else 0.0

    @property
    def anchor_sd(self) -> float:
        """Of the anchor's mean log numbers at the oldest true age, from all its lasting errors."""
        pilot = self.likelihood.inputs.pilot
        return math.hypot(self._level_sd, self._ratio_sd * pilot.leverage, self._ratio_sd * pilot.plus_leverage)

    @cached_property
    def _anchor_errors(self) -> tuple[Array, Array]:
        """The anchor's lasting errors: the slopes in each of the equations' data (errors, years, data), and the SDs."""
        likelihood = self.likelihood
        in_level = np.zeros(likelihood.data.shape)
        for block in ("observed", "observation_size"):
            where = likelihood.blocks[block]
            anchors = slice(where.start + len(likelihood.inputs.columns), where.stop)
            in_level[:, anchors] = likelihood.data[:, anchors]
        if not self._ratio_sd:
            return in_level[None], np.array([self._level_sd])
        in_ratios = np.nan_to_num(slopes_in_ratios(self._data_under))  # biology may be missing
        return np.array([in_level, *in_ratios]), np.array([self._level_sd, self._ratio_sd, self._ratio_sd])

    def _data_under(self, factors: FRatios) -> Array:
        """The data of the equations if the pilot assumed other ratios. It gives the anchor, and the sizes of errors."""
        likelihood = self.likelihood
        inputs = likelihood.inputs.under(factors)
        layout = Layout(inputs, likelihood.structure, likelihood.choice.reference_age)
        return inputs.rows(likelihood.structure, layout.process_size)

    def _with_anchor_moved(self, errors: Array) -> Likelihood:
        """The likelihood with this much of each of the anchor's lasting errors."""
        change = np.tensordot(errors, self._anchor_errors[0], axes=1)
        return self.likelihood.with_data(self.likelihood.data + change)

    @cached_property
    def _anchor_effects(self) -> Array:
        """A row for each lasting error of the anchor: how far one SD of it moves the coordinates of Σ."""
        sds, rows = self._anchor_errors[1], []
        for error, sd in zip(np.eye(len(sds)), sds, strict=True):
            low, high = (self._with_anchor_moved(step * error).objective(self.point)[1] for step in (-_STEP, _STEP))
            pull = (high - low)[self._inside] / (2 * _STEP * self.dispersion)
            rows.append(sd * np.append(-self.curvature.covariance @ pull, error))
        return np.array(rows)

    def _joint_with(self, effects: Array) -> Array:
        return np.pad(self.curvature.covariance, (0, len(self._anchor_effects))) + effects.T @ effects

    @cached_property
    def joint(self) -> Array:
        """Σ: the covariance of the coordinates in `names`, and then of the anchor's lasting errors."""
        return self._joint_with(self._anchor_effects)

    @property
    def parameter_covariance(self) -> Array:
        """Of the coordinates in `names`, with what they take from the anchor's errors."""
        count = len(self.names)
        return self.joint[:count, :count]

    def estimates(self) -> dict[str, tuple[float, float]]:
        errors = {}
        if self.errors:
            se = np.sqrt(np.diag(self.parameter_covariance)) * self.likelihood.slopes(self.values)[self._inside]
            errors = dict(zip(self.names, np.where(self.curvature.flat, np.nan, se), strict=True))
        return {name: (value, errors.get(name, np.nan)) for name, value in self.likelihood.named(self.values).items()}

    @cached_property
    def _sensitivity(self) -> Array:
        """By year, quantity and coordinate. Forward differences suffice: the smoother is smooth to rounding."""
        slopes = np.zeros((*self.table.shape, len(self.joint)))
        for i, shift in enumerate(_STEP * np.eye(len(self.joint))):
            in_parameters, in_anchor = np.split(shift, [len(self.names)])
            likelihood = self._with_anchor_moved(in_anchor)
            values = likelihood.values(self._moved(self.point[self._inside] + in_parameters))
            moved = likelihood.traces.quantities(smooth(likelihood.filter(values)).mean, likelihood.given(values))
            slopes[:, :, i] = (moved - self.table) / _STEP
        return slopes

    @cached_property
    def _state_slopes(self) -> Array:
        return self.likelihood.traces.quantity_slopes(self.smoothed.mean, self.given)

    def se(self, quantity: str, *, as_assumed: bool = False) -> Array:
        """By year. `as_assumed` leaves out what `f_ratio_sd` adds."""
        if not self.errors:
            return np.full_like(self[quantity], np.nan)
        rows = self.where[quantity]
        states = delta_se(self._state_slopes[:, rows], self.smoothed.covariance * self.dispersion)
        joint = self._joint_with(self._anchor_effects[:1]) if as_assumed else self.joint
        return np.hypot(states, delta_se(self._sensitivity[:, rows], joint))

    def numbers_and_f(self, t: int, fished: int) -> Array:
        """The covariance of the numbers in year `t` and F in year `fished`, which is the same or the one before.

        Without `errors` it leaves out the parameters' part.
        """
        parts = (t, self.where["numbers"]), (fished, self.where["f"])
        own = self.smoothed.covariance
        across = own[t] if t == fished else self.smoothed.lag_one[fished]
        slopes = block_diag(*(self._state_slopes[part] for part in parts))
        covariance = slopes @ np.block([[own[t], across], [across.T, own[fished]]]) @ slopes.T * self.dispersion
        if self.errors:
            slopes = np.vstack([self._sensitivity[part] for part in parts])
            covariance += slopes @ self.joint @ slopes.T
        return covariance

    def given_parameters(self, states: Gaussian, quantity: str) -> tuple[Array, Array]:
        """A yearly quantity and its error at other estimates of the state, with the parameters taken as known."""
        traces, rows = self.likelihood.traces, self.where[quantity]
        se = delta_se(traces.quantity_slopes(states.mean, self.given)[:, rows], states.covariance * self.dispersion)
        return traces.quantities(states.mean, self.given)[:, rows.start], se[:, 0]
