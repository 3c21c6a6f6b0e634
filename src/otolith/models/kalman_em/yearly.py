"""One year of the filter and of the M-step's sums, as CasADi functions.

Nonlinear equations are linearised at the state's mean, which is the extended filter; linear ones are unchanged by
that. Each function is traced when first used, and serves any number of years.
"""

from functools import cached_property, lru_cache

import casadi as ca

from otolith.models.kalman_em.equations import Year
from otolith.models.kalman_em.quantities import quantities
from otolith.models.kalman_em.structure import COEFFICIENTS, Structure, noise_loading, slices
from otolith.numerics.arrays import Value
from otolith.numerics.autodiff import Compiled, trace
from otolith.numerics.kalman import Gaussian, Linearised, condition, decorrelate, predict

_KNOWN_ANGLE_VARIANCE = 1e-10


def _function(inputs: list[Value], outputs: list[Value]) -> ca.Function:
    return ca.Function("year", inputs, [ca.densify(ca.vec(output)) for output in outputs])


class Yearly:
    """Every function takes, after its own arguments, the year's parameters and data and the next year's data.

    Attributes:
        coefficients: the parameters that enter means.
        reported: where each of the reported `quantities` lies in the result of `quantities`.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.size = n = sum(structure.states.values())
        self._state = ca.SX.sym("x", n)
        self._parameters = ca.SX.sym("parameters", sum(structure.parameters.values()))
        data, self._next_data = (ca.SX.sym(name, sum(structure.data.values())) for name in ("data", "next"))
        self._given = [self._parameters, data, self._next_data]
        self._year = Year(structure, self._state, self._parameters, data)
        self._quantities = quantities(self._year)
        self.coefficients = slice(0, slices(structure.parameters)[COEFFICIENTS[-1]].stop)
        self.reported = slices({name: value.numel() for name, value in self._quantities.items()})

    def _at(self, mean: Value, value: Value, noise: Value) -> Linearised:
        value, jacobian = ca.substitute([value, ca.jacobian(value, self._state)], [self._state], [mean])
        return Linearised(value, jacobian, noise)

    @cached_property
    def _carried(self) -> ca.Sparsity:
        """The cells of the state's covariance that the filter carries from year to year.

        Where nothing ties one cohort to another, as with surveys by age and recruits that vary about a mean, the
        covariance stays diagonal, and the work grows with the ages and not with their cube.
        """
        year, state = self._year, self._state
        seen, moved = (ca.jacobian_sparsity(f, state) for f in (year.expected(), year.following(self._next_data)))
        seen, moved, noise = (ca.DM.ones(cells) for cells in (seen, moved, self._process_noise().sparsity()))
        ties = seen.T @ ca.DM.ones(year.observation_noise().sparsity()) @ seen + moved @ moved.T + noise
        return ca.Sparsity.diag(self.size) if ties.sparsity().is_tril() else ca.Sparsity.upper(self.size)

    @cached_property
    def carried_cells(self) -> tuple[list[int], list[int]]:
        """The row and column of each of those cells."""
        return self._carried.get_triplet()

    def _packed(self, state: Gaussian) -> Value:
        return ca.vertcat(state.mean, *ca.project(state.covariance, self._carried).nonzeros())

    def _process_noise(self, sizes: Value = 1) -> Value:
        loading = noise_loading(self.structure)[0]
        return loading @ self._year.process_noise(self._next_data, sizes) @ loading.T

    def _squares(self, state: Gaussian, value: Value) -> Value:
        """The expected square of each element of a function of the state."""
        mean, slopes, _ = self._at(state.mean, value, None)
        return mean**2 + ca.sum2((slopes @ state.covariance) * slopes)

    @cached_property
    def _step(self) -> dict[str, Value]:
        """From one year's predicted state to the next's (eqs. 14-18)."""
        year, d, dependent = self._year, self._year.d, self.structure.state_dependent
        state = predicted = Gaussian(self._state, ca.triu2symm(ca.SX.sym("P", self._carried)))
        total = 0
        if self.structure.exploitation == "smooth":
            angle = self._at(state.mean, year.angle(), ca.SX(_KNOWN_ANGLE_VARIANCE))
            state, total, *_ = condition(state, angle, d.known_angle, d.angle_is_known)
        expected, following = year.expected(), year.following(self._next_data)
        observation_sizes = year.observation_sizes(self._squares(state, expected)) if dependent else 1
        errors = year.observation_noise(observation_sizes)
        innovations, variances = ca.SX(expected.numel(), 1), ca.SX(expected.numel(), 1)
        catches = sum(source < 0 for source, _ in self.structure.columns)
        for part in (slice(catches, expected.numel()), slice(0, catches)):  # the catch last, to be linearised best
            if part.start < part.stop:
                equation = self._at(state.mean, expected[part], errors[part, part])
                seen = condition(state, equation, d.observed[part], d.present[part])
                state, total = seen.state, total + seen.log_likelihood
                innovations[part], variances[part] = seen.innovations, seen.variances
        process_sizes = year.process_sizes(self._squares(state, following)) if dependent else 1
        dynamics = self._at(state.mean, following, self._process_noise(process_sizes))
        return {
            "predicted": self._packed(predicted),
            "ahead": self._packed(predict(state, dynamics)),
            "filtered": self._packed(state),
            "transition": dynamics.jacobian.T,
            "innovations": innovations,
            "variances": variances,
            "process_sizes": process_sizes,
            "observation_sizes": observation_sizes,
            "likelihood": -total,
            "squares": ca.sum1(innovations**2 / variances) / 2,
        }

    def _stepping(self, *outputs: str) -> ca.Function:
        """The mean and covariance go in as one vector and come out a year on, followed by `outputs`."""
        return _function([self._step["predicted"], *self._given], [self._step[name] for name in ("ahead", *outputs)])

    @cached_property
    def forward(self) -> ca.Function:
        return self._stepping("filtered", "transition", "innovations", "variances", "likelihood")

    @cached_property
    def likelihood(self) -> ca.Function:
        return self._stepping("likelihood")

    @cached_property
    def sizes(self) -> ca.Function:
        return self._stepping("process_sizes", "observation_sizes")

    @cached_property
    def squares(self) -> ca.Function:
        return self._stepping("squares")

    @cached_property
    def _errors(self) -> tuple[list[Value], list[tuple[Value, ...]]]:
        """The inputs, and for w and then v: smoothed mean, Jacobian, covariance of the states, noise and presence."""
        year, n = self._year, self.size
        later, joint = ca.SX.sym("later", n), ca.SX.sym("joint", 2 * n, 2 * n)
        w = (later - year.following(self._next_data))[noise_loading(self.structure)[1]]
        v = year.d.observed - year.expected()
        both = ca.vertcat(self._state, later)
        continues = year.d.continues * ca.SX.ones(w.numel())
        return [both, joint, *self._given], [
            (w, ca.jacobian(w, both), joint, year.process_noise(self._next_data), continues),
            (v, ca.jacobian(v, self._state), joint[:n, :n], year.observation_noise(), year.d.present),
        ]

    @cached_property
    def moments(self) -> ca.Function:
        """E[w w'] and E[v v'] given all the data, or only their diagonals if Q and R are diagonal."""
        inputs, errors = self._errors
        squares = [mean @ mean.T + slope @ spread @ slope.T for mean, slope, spread, *_ in errors]
        return _function(inputs, squares if self.structure.full else [ca.diag(square) for square in squares])

    @cached_property
    def _loss(self) -> tuple[Value, Value]:
        coefficients = self._parameters[self.coefficients, 0]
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
    def loss(self) -> ca.Function:
        """The part of eqs. 7-8 that depends on the coefficients, negated."""
        return _function(self._errors[0], [self._loss[0]])

    @cached_property
    def normal_equations(self) -> ca.Function:
        """The loss, its gradient, and the non-zeros of its Gauss-Newton Hessian."""
        loss, hessian = self._loss
        gradient = ca.gradient(loss, self._parameters[self.coefficients, 0])
        return _function(self._errors[0], [loss, gradient, ca.vertcat(*hessian.nonzeros())])

    @cached_property
    def hessian_cells(self) -> tuple[list[int], list[int]]:
        """The row and column of each of those non-zeros."""
        return self._loss[1].sparsity().get_triplet()

    @cached_property
    def quantities(self) -> ca.Function:
        return _function([self._state, *self._given], [ca.vertcat(*self._quantities.values())])

    @cached_property
    def quantity_slopes(self) -> ca.Function:
        slopes = ca.jacobian(ca.vertcat(*self._quantities.values()), self._state)
        return _function([self._state, *self._given], [slopes.T])

    @cached_property
    def means(self) -> Compiled:
        """At a known state: the mean of the observations, R, and the mean of the next state."""
        year = self._year
        sizes = year.observation_sizes(year.expected() ** 2) if self.structure.state_dependent else 1
        outputs = [year.expected(), year.observation_noise(sizes), year.following(self._next_data)]
        return trace([self._state, *self._given], outputs)


@lru_cache(maxsize=32)
def yearly(structure: Structure) -> Yearly:
    return Yearly(structure)
