import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import least_squares

from otolith.biology.delay_difference import (
    biomass_autocovariances,
    biomass_per_recruitment,
    curve_parameters,
    surviving_biomass,
    yield_per_recruitment,
)
from otolith.biology.growth import fit_growth, weight_at_age
from otolith.biology.recruitment import CURVES

share, mortality = st.floats(0, 1), st.floats(0.1, 1.5)


@given(share, share, st.integers(0, 999))
def test_the_equation_is_the_sum_of_its_cohorts(rho, omega, seed):
    rng = np.random.default_rng(seed)
    recruits, survival = rng.uniform(1, 9, 12), rng.uniform(0.2, 0.9, 12)
    biomass = [
        sum(recruits[born] * survival[born:t].prod() * weight_at_age(t - born, rho, omega) for born in range(t + 1))
        for t in range(12)
    ]
    older = surviving_biomass(biomass[10], biomass[9], recruits[10], survival[10], survival[9], rho, omega)
    assert older + recruits[11] == approx(biomass[11])


@given(share, share, mortality, st.floats(0, 2))
def test_equilibrium_is_the_sum_over_ages(rho, omega, m, f):
    biomass = sum(np.exp(-(m + f) * age) * weight_at_age(age, rho, omega) for age in range(250))
    assert biomass_per_recruitment(f, m, rho, omega) == approx(biomass)
    assert yield_per_recruitment(f, m, rho, omega) == approx(biomass * f / (m + f) * (1 - np.exp(-m - f)))
    symbol = ca.SX.sym("f")
    assert float(ca.Function("b", [symbol], [biomass_per_recruitment(symbol, m, rho, omega)])(f)) == approx(biomass)


@given(share, share, mortality)
def test_autocovariances_solve_the_lyapunov_equation(rho, omega, m):
    s = np.exp(-m)
    transition = np.array([[(1 + rho) * s, -rho * s * s, -rho * omega * s], [1, 0, 0], [0, 0, 0]])
    stationary = solve_discrete_lyapunov(transition, np.outer([1, 0, 1], [1, 0, 1]))
    expected = [(np.linalg.matrix_power(transition, lag) @ stationary)[0, 0] for lag in range(5)]
    assert biomass_autocovariances(5, s, rho, omega) == approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("curve", CURVES)
def test_a_curve_has_its_steepness(curve):
    recruits = np.exp(CURVES[curve](np.array([900.0, 180.0]), *curve_parameters(curve, 50.0, 0.7, 900.0)))
    assert recruits == approx([50, 35])


@given(st.floats(0.1, 1), st.floats(0, 0.9))
def test_growth_is_recovered_from_exact_weights(rho, omega):
    weights = np.array([weight_at_age(age, rho, omega, 2.5) for age in range(8)])
    weights[3] = np.nan
    for held in ({}, {"rho": rho}, {"omega": omega}):
        assert fit_growth(weights, **held) == approx((rho, omega, 2.5), abs=1e-5)


@pytest.mark.parametrize("weights", [[0.5, 0.93, 1.18, 1.45, 1.55, 1.71], [0.3, 0.9, 2.1, 3.9, 5.8, 7.7]])
def test_growth_is_bounded_least_squares(weights):
    best = least_squares(
        lambda p: [weight_at_age(age, *p) - w for age, w in enumerate(weights)], [0.5, 0.5, 1], bounds=(0, [1, 1, 9])
    )
    assert fit_growth(np.array(weights)) == approx(best.x, abs=1e-4)
