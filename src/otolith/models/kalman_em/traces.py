"""The equations compiled over all years: the filter, its gradient, and the sums that the M-step needs.

Arguments and results have a row per year. Nonlinear equations are linearised at the state's mean, which is the
extended filter; linear ones are unchanged by that.
"""

from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from otolith.models.kalman_em.equations import COEFFICIENTS, Structure, Year, noise_loading, slices
from otolith.numerics.arrays import Array, Value
from otolith.numerics.autodiff import Compiled, trace
from otolith.numerics.kalman import Filtered, Gaussian, Linearised, condition, decorrelate, predict

_KNOWN_ANGLE_VARIANCE = 1e-10


class Traces:
    """Each function is traced when first used."""

    def __init__(self, structure: Structure, years: int) -> None:
        self.structure, self.years = structure, years
        self.size = n = sum(structure.states.values())
        self.state, self.covariance = ca.SX.sym("x", n), ca.SX.sym("P", n, n)
        self.parameters = ca.SX.sym("parameters", sum(structure.parameters.values()))
        self.data, self.next_data = (ca.SX.sym(name, sum(structure.data.values())) for name in ("data", "next"))
        self.year = Year(structure, self.state, self.parameters, self.data)
        self.loading, self.noisy_rows = noise_loading(structure)
        self.given = [self.parameters, self.data, self.next_data]

    def _at(self, mean: Value, value: Value, noise: Value) -> Linearised:
        value, jacobian = ca.substitute([value, ca.jacobian(value, self.state)], [self.state], [mean])
        return Linearised(value, jacobian, noise)

    @cached_property
    def _step(self) -> dict[str, Value]:
        """From one year's predicted state to the next's (eqs. 14-18)."""
        year, d = self.year, self.year.d
        state, anchor = Gaussian(self.state, self.covariance), 0
        if self.structure.exploitation == "smooth":  # first, so that the catch is linearised at the known rate
            angle = self._at(state.mean, year.x.angle[0], ca.SX(_KNOWN_ANGLE_VARIANCE))
            state, anchor, *_ = condition(state, angle, d.known_angle, d.angle_is_known)
        seen = condition(state, self._at(state.mean, year.expected(), year.observation_noise()), d.observed, d.present)
        noise = self.loading @ year.process_noise(self.next_data) @ self.loading.T
        dynamics = self._at(seen.state.mean, year.following(self.next_data), noise)
        ahead = predict(seen.state, dynamics)
        return {
            "ahead": ca.vertcat(ahead.mean, ca.vec(ca.densify(ahead.covariance))),
            "filtered": ca.vertcat(seen.state.mean, ca.vec(ca.densify(seen.state.covariance))),
            "transition": ca.vec(dynamics.jacobian.T),
            "innovations": seen.innovations,
            "variances": seen.variances,
            "likelihood": -(seen.log_likelihood + anchor),
            "squares": ca.sum1(seen.innovations**2 / seen.variances) / 2,
        }

    def _recursion(self, *outputs: str) -> ca.Function:
        packed = ca.vertcat(self.state, ca.vec(self.covariance))
        results = [ca.densify(self._step[name]) for name in ("ahead", *outputs)]
        return ca.Function("step", [packed, *self.given], results).mapaccum("filter", self.years, {"base": -1})

    @cached_property
    def _forward(self) -> Compiled:
        return Compiled(self._recursion("filtered", "transition", "innovations", "variances", "likelihood"))

    def filter(self, initial: Gaussian, given: tuple[Array, Array, Array]) -> Filtered:
        n, start = self.size, np.append(*initial)
        ahead, filtered, transitions, innovations, variances, terms = self._forward(start, *given)
        predicted = np.vstack([start, ahead[:-1]])
        missing = given[1][:, slices(self.structure.data)["present"]] == 0
        return Filtered(
            predicted=Gaussian(predicted[:, :n], predicted[:, n:].reshape(-1, n, n)),
            filtered=Gaussian(filtered[:, :n], filtered[:, n:].reshape(-1, n, n)),
            transitions=transitions[:-1].reshape(-1, n, n),
            innovations=np.where(missing, np.nan, innovations),
            variances=np.where(missing, np.nan, variances),
            log_likelihood=-float(terms.sum()),
        )

    def _differentiated(self, term: str) -> Compiled:
        recursion = self._recursion(term)
        inputs = recursion.mx_in()
        total = ca.sum2(recursion(*inputs)[1])
        slopes = ca.gradient(total, ca.veccat(*inputs[:2]))
        return Compiled(ca.Function("objective", inputs, [total, ca.densify(slopes)]))

    @cached_property
    def likelihood(self) -> Compiled:
        """Minus the log-likelihood, and its gradient in the initial state and then in each year's parameters."""
        return self._differentiated("likelihood")

    @cached_property
    def squares(self) -> Compiled:
        """Like `likelihood`, for half the sum of squares (eq. 3) minimised over the states."""
        return self._differentiated("squares")

    @cached_property
    def coefficients(self) -> slice:
        return slice(0, slices(self.structure.parameters)[COEFFICIENTS[-1]].stop)

    @cached_property
    def _errors(self) -> tuple[list[Value], list[tuple[Value, ...]]]:
        """The inputs, and for w and then v: smoothed mean, Jacobian, covariance of the states, noise and presence."""
        year, n = self.year, self.size
        later, joint = ca.SX.sym("later", n), ca.SX.sym("joint", 2 * n, 2 * n)
        w = (later - year.following(self.next_data))[self.noisy_rows]
        v = year.d.observed - year.expected()
        both = ca.vertcat(self.state, later)
        continues = year.d.continues * ca.SX.ones(w.numel())
        return [both, joint, *self.given], [
            (w, ca.jacobian(w, both), joint, year.process_noise(self.next_data), continues),
            (v, ca.jacobian(v, self.state), joint[:n, :n], year.observation_noise(), year.d.present),
        ]

    def _over_years(self, inputs: list[Value], outputs: list[Value]) -> Compiled:
        return Compiled(trace(inputs, [ca.vec(output) for output in outputs]).function.map(self.years))

    @cached_property
    def moments(self) -> Compiled:
        """E[w w'] and E[v v'] given all the data, or only their diagonals if Q and R are diagonal."""
        inputs, errors = self._errors
        squares = [mean @ mean.T + slope @ spread @ slope.T for mean, slope, spread, *_ in errors]
        return self._over_years(inputs, squares if self.structure.full else [ca.diag(s) for s in squares])

    @cached_property
    def _loss(self) -> tuple[Value, Value]:
        """The part of eqs. 7-8 that depends on the coefficients, negated, and its Gauss-Newton Hessian."""
        coefficients = self.parameters[self.coefficients, 0]
        loss, hessian = 0, ca.SX(coefficients.numel(), coefficients.numel())
        for mean, slope, spread, noise, present in self._errors[1]:
            weights, variances = decorrelate(noise, present)
            terms = (weights @ ca.horzcat(mean, slope)).T
            moments = ca.diagcat(1, spread)
            for i, variance in enumerate(variances):
                term, change = terms[:, i], ca.jacobian(terms[:, i], coefficients)
                loss += term.T @ moments @ term / (2 * variance)
                hessian += change.T @ moments @ change / variance
        return loss, hessian

    @cached_property
    def loss(self) -> Compiled:
        return self._over_years(self._errors[0], [self._loss[0]])

    @cached_property
    def normal_equations(self) -> tuple[Compiled, list[int], list[int]]:
        """The loss, its gradient and its Hessian's non-zeros; and the rows and columns of those."""
        loss, hessian = self._loss
        gradient = ca.gradient(loss, self.parameters[self.coefficients, 0])
        rows, columns = hessian.sparsity().get_triplet()
        entries = ca.vertcat(ca.SX(0, 1), *hessian.nonzeros())
        return self._over_years(self._errors[0], [loss, gradient, entries]), rows, columns

    @cached_property
    def one_year(self) -> Compiled:
        """For simulation: the mean of the observations, R, and the mean of the next state."""
        year = self.year
        outputs = [year.expected(), year.observation_noise(), year.following(self.next_data)]
        return trace([self.state, *self.given], outputs)

    @cached_property
    def _quantities(self) -> tuple[Compiled, Compiled, dict[str, slice]]:
        named = self.year.quantities()
        values, inputs = ca.vertcat(*named.values()), [self.state, self.parameters, self.data]
        where = slices({name: value.numel() for name, value in named.items()})
        return self._over_years(inputs, [values]), self._over_years(inputs, [ca.jacobian(values, self.state).T]), where

    @property
    def reported(self) -> dict[str, slice]:
        """Where each of `Year.quantities` lies in a row of `quantities`."""
        return self._quantities[2]

    def quantities(self, states: Array, given: tuple[Array, Array, Array]) -> Array:
        return self._quantities[0](states, *given[:2])[0]

    def quantity_slopes(self, states: Array, given: tuple[Array, Array, Array]) -> Array:
        """Derivatives by year, quantity and state."""
        return self._quantities[1](states, *given[:2])[0].reshape(self.years, -1, self.size)


@lru_cache(maxsize=64)
def traces(structure: Structure, years: int) -> Traces:
    return Traces(structure, years)
