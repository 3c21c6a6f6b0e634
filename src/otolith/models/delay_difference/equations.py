"""The model's year.

The state is (B_t, B_t−1, R_t, B_t−2, ...), with as many older biomasses as the recruitment curve's lag needs.
The parameters θ are the logarithms of: the biomass that anchors the start, recruitment, steepness, the process
variance, each index's catchability, then each index's measurement variance. The constants are M, ρ, ω, F before
the first year, and a typical biomass.
"""

from typing import NamedTuple

import casadi as ca

from otolith.biology.catch import baranov_catch, baranov_slope, mean_survival
from otolith.biology.delay_difference import (
    biomass_autocovariances,
    biomass_per_recruitment,
    curve_parameters,
    surviving_biomass,
)
from otolith.biology.recruitment import CURVES
from otolith.numerics.arrays import Value
from otolith.numerics.kalman import Gaussian, Linearised, predict

BIOMASS, RECRUITMENT, STEEPNESS, PROCESS, CATCHABILITY = range(5)
MAX_F = 5.0
"""A catch that would take more is taken at this F, and the biomass lacking is penalised."""
PENALTY = 100.0
"""The residual for lacking one typical biomass."""


class Structure(NamedTuple):
    """`from_prior` says that θ starts with B0, the prior mean for the year before the first, and not with B1."""

    indices: int
    kalman: bool
    exact: bool
    curve: str
    lag: int
    from_prior: bool

    @property
    def states(self) -> int:
        return max(3, self.lag + 1)


class Symbols:
    def __init__(self, structure: Structure) -> None:
        self.structure, count = structure, structure.indices
        self.values, self.constants = ca.SX.sym("values", CATCHABILITY + 2 * count), ca.SX.sym("constants", 5)
        self.m, self.rho, self.omega, self.initial_f, self.typical = ca.vertsplit(self.constants)
        self.catchability = self.values[CATCHABILITY : CATCHABILITY + count]
        self.measurement, self.process = self.values[CATCHABILITY + count :], self.values[PROCESS]
        self.biomasses = [0, 1, *range(3, structure.states)]

    def mean_recruitment(self, state: Value) -> Value:
        """Next year's, from the biomass `lag` years before it."""
        recruitment, curve = self.values[RECRUITMENT], self.structure.curve
        if curve == "constant":
            return recruitment
        unfished = recruitment * biomass_per_recruitment(0, self.m, self.rho, self.omega)
        spawners = ca.fmax(state[self.biomasses[self.structure.lag - 1]], 1e-9 * self.typical)
        return ca.exp(CURVES[curve](spawners, *curve_parameters(curve, recruitment, self.values[STEEPNESS], unfished)))

    def level(self, biomass: Value) -> Value:
        """The state of a stock that has stayed at this biomass."""
        state = ca.repmat(biomass, self.structure.states)
        state[2] = self.mean_recruitment(state)
        return state

    def dynamics(self, state: Value, expected: Value, survival: Value, previous: Value) -> Linearised:
        """Eq. 2, with survival taken as known.

        The two-state filter forgets this year's recruitment: it uses the `expected` one, and counts the difference as
        new noise, independent of the share of it that is already in the biomass.
        """
        x, known = ca.SX.sym("x", self.structure.states), ca.SX.sym("known", 3)
        recruits = self.mean_recruitment(x)
        older = surviving_biomass(
            x[0], x[1], x[2] if self.structure.exact else known[0], known[1], known[2], self.rho, self.omega
        )
        ahead = ca.vertcat(older + recruits, x[0], recruits, *(x[i] for i in self.biomasses[1:-1]))
        step = ca.Function("dynamics", [x, known, self.values, self.constants], [ahead, ca.jacobian(ahead, x)])
        noise = ca.SX(x.numel(), x.numel())
        noise[[0, 2], [0, 2]] = self.process
        if not self.structure.exact:
            noise[0, 0] += self.process * (self.rho * self.omega * survival) ** 2
        value, jacobian = step(state, ca.vertcat(expected, survival, previous), self.values, self.constants)
        return Linearised(value, jacobian, noise)

    def first_year(self) -> tuple[Gaussian, Value]:
        """The state in the first year before its indices, and the survival before it. Appendix 1 gives the prior."""
        survival, biomass, size = ca.exp(-self.m - self.initial_f), self.values[BIOMASS], self.structure.states
        if not self.structure.kalman:
            return Gaussian(self.level(biomass), ca.SX(size, size)), survival
        gammas, covariance = biomass_autocovariances(size - 1, survival, self.rho, self.omega), ca.SX(size, size)
        for i, row in enumerate(self.biomasses):
            for j, column in enumerate(self.biomasses):
                covariance[row, column] = gammas[abs(i - j)]
        covariance[0, 2] = covariance[2, 0] = covariance[2, 2] = 1

        def projected(prior: Value) -> Linearised:
            state = self.level(prior)
            return self.dynamics(state, state[2], survival, survival)

        prior = biomass
        if not self.structure.from_prior:  # Newton's method for the B0 that projects to B1
            for _ in range(1 if self.structure.curve == "constant" else 8):
                guess = ca.SX.sym("guess")
                miss = projected(guess).value[0] - biomass
                prior = ca.substitute(guess - miss / ca.gradient(miss, guess), guess, prior)
        return predict(Gaussian(self.level(prior), self.process * covariance), projected(prior)), survival

    def fish(self, biomass: Value, catch: Value) -> tuple[Value, Value]:
        """Survival by eq. 5, and the residual for any biomass lacking.

        Newton's method runs on −ln(1 − C/B), which is nearly linear in F, so that a few steps are always enough.
        """
        needed = catch / baranov_catch(1.0, MAX_F, self.m) + 1e-9 * self.typical
        target = -ca.log1p(-catch / ca.fmax(biomass, needed))
        f = target / mean_survival(self.m)
        for _ in range(4):
            left = 1 - baranov_catch(1.0, f, self.m)
            f += (target + ca.log(left)) * left / baranov_slope(f, self.m)
        return ca.exp(-self.m - f), PENALTY * ca.fmax(needed - biomass, 0) / self.typical
