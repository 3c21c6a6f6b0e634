import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, rosen, rosen_der, rosen_hess

from otolith.numerics.curvature import invert_hessian
from otolith.numerics.least_squares import levenberg_marquardt, trust_region
from otolith.numerics.optimise import minimise


@pytest.mark.parametrize("curvature", [None, rosen_hess])
def test_minimise_finds_the_floor_of_rosenbrocks_valley(curvature):
    found = minimise(lambda x: (rosen(x), rosen_der(x)), np.array([-1.2, 1.0]), curvature=curvature)
    assert found.converged
    np.testing.assert_allclose(found.x, 1, atol=1e-4)


def test_minimise_steps_back_from_where_the_objective_is_undefined():
    found = minimise(lambda x: (x[0] - 0.01 * np.log(x[0]), 1 - 0.01 / x) if x[0] > 0 else (np.nan, x), np.array([1.0]))
    assert found.converged
    assert found.x[0] == pytest.approx(0.01, rel=1e-3)


@given(st.integers(0, 10_000))
def test_all_optimisers_agree_with_bounded_linear_least_squares(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(12, 4)), rng.normal(size=12) * 2
    expected = lsq_linear(a, b, (-0.3, 0.4), method="bvls").x
    results = [
        levenberg_marquardt(lambda x: (a @ x - b, a), np.zeros(4), -0.3, 0.4),
        trust_region(lambda x: (a @ x - b, a), np.zeros(4), -0.3, 0.4),
        minimise(lambda x: (np.sum((a @ x - b) ** 2), 2 * a.T @ (a @ x - b)), np.zeros(4), -0.3, 0.4),
    ]
    for found in results:
        assert found.converged
        np.testing.assert_allclose(found.x, expected, atol=2e-5)


def test_invert_hessian_marks_only_the_confounded_parameters():
    jacobian = np.array([[1, 1e6, 0], [2, 2e6, 1], [3, 3e6, -1.0]])
    assert invert_hessian(jacobian.T @ jacobian).flat.tolist() == [True, True, False]
