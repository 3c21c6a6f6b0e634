from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from otolith.numerics.kalman import Gaussian, Linearised, condition, draw_states, linear, predict, run_filter, smooth


def system(seed, n=4, m=3, times=9, rank=4, known_start=False):
    """A random system in which everything varies in time, with gaps and one time wholly missing."""
    rng = np.random.default_rng(seed)
    g, r, s = rng.normal(size=(times, n, rank)), rng.normal(size=(times, m, m + 1)), rng.normal(size=(n, n + 1))
    y = np.where(rng.random((times, m)) < 0.25, np.nan, rng.normal(size=(times, m)))
    y[0, 0], y[3] = 1.0, np.nan
    return SimpleNamespace(
        f=0.4 * rng.normal(size=(times, n, n)),
        q=g @ g.mT,
        u=rng.normal(size=(times, n)),
        h=rng.normal(size=(times, m, n)),
        r=r @ r.mT,
        d=rng.normal(size=(times, m)),
        start=Gaussian(rng.normal(size=n), s @ s.T * (not known_start)),
        y=y,
    )


def filtered(s):
    return run_filter(s.start, linear(s.f, s.q, s.u), linear(s.h, s.r, s.d), s.y)


def conditioned_directly(s, until):
    """All states given the observations before `until`, from their joint normal distribution."""
    times, n = s.u.shape
    steps = np.eye(times * n)
    steps[n:, :-n] -= block_diag(*s.f[:-1])
    spread = np.linalg.inv(steps)
    mean = spread @ np.concatenate([s.start.mean, *s.u[:-1]])
    covariance = spread @ block_diag(s.start.covariance, *s.q[:-1]) @ spread.T
    seen = (np.isfinite(s.y) & (np.arange(times) < until)[:, None]).ravel()
    h = block_diag(*s.h)[seen]
    error = (s.y - s.d).ravel()[seen] - h @ mean
    variance = h @ covariance @ h.T + block_diag(*s.r)[np.ix_(seen, seen)]
    gain = np.linalg.solve(variance, h @ covariance).T
    posterior = (covariance - gain @ h @ covariance).reshape(times, n, times, n)
    return (mean + gain @ error).reshape(times, n), posterior, error, variance


@given(st.integers(0, 10_000), st.integers(0, 4), st.booleans())
def test_equals_direct_conditioning_whatever_the_rank_of_the_noise(seed, rank, known_start):
    s = system(seed, rank=rank, known_start=known_start)
    if rank == 0:  # without noise, random contractions would take the covariance below rounding error
        s.f = np.linalg.qr(s.f).Q
    forward = filtered(s)
    smoothed = smooth(forward)
    mean, covariance, error, variance = conditioned_directly(s, 9)
    t = np.arange(9)
    assert_allclose(smoothed.mean, mean, atol=1e-8)
    assert_allclose(smoothed.covariance, covariance[t, :, t], atol=1e-8)
    assert_allclose(smoothed.lag_one, covariance[t[1:], :, t[:-1]], atol=1e-8)
    assert forward.log_likelihood == pytest.approx(multivariate_normal(cov=variance).logpdf(error), abs=1e-8)
    whitened = np.linalg.solve(np.linalg.cholesky(variance), error)
    assert_allclose(forward.residuals[np.isfinite(s.y)], whitened, atol=1e-8)
    for states, until in ((forward.predicted, 5), (forward.filtered, 6)):
        mean, covariance, *_ = conditioned_directly(s, until)
        assert_allclose(states.mean[5], mean[5], atol=1e-8)
        assert_allclose(states.covariance[5], covariance[5, :, 5], atol=1e-8)


def test_equals_statsmodels():
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    s = system(1, times=30, rank=2)
    peer = KalmanSmoother(3, 4)
    peer.bind(s.y.copy())
    names = ("transition", "state_cov", "state_intercept", "design", "obs_cov", "obs_intercept")
    for name, values in zip(names, (s.f, s.q, s.u, s.h, s.r, s.d), strict=True):
        peer[name] = np.moveaxis(values, 0, -1)
    peer["selection"] = np.eye(4)
    peer.initialize_known(*s.start)
    theirs, forward = peer.smooth(), filtered(s)
    ours = smooth(forward)
    assert forward.log_likelihood == pytest.approx(theirs.llf, abs=1e-8)
    assert_allclose(forward.predicted.mean, theirs.predicted_state.T[:-1], atol=1e-8)
    assert_allclose(forward.filtered.covariance, theirs.filtered_state_cov.T, atol=1e-8)
    assert_allclose(ours.mean, theirs.smoothed_state.T, atol=1e-8)
    assert_allclose(ours.covariance, theirs.smoothed_state_cov.T, atol=1e-8)
    assert_allclose(ours.lag_one, np.moveaxis(theirs.smoothed_state_autocov, -1, 0)[:-1], atol=1e-8)


@pytest.mark.parametrize("rank", [1, 4])
def test_states_from_a_hundred_to_ten_billion(rank):
    s = system(2, rank=rank, known_start=True)
    plain = smooth(filtered(s))
    unit, seen = np.array([1e2, 1e10, 1e5, 1e7]), np.array([1e9, 1e-3, 1e2])
    square = np.outer(unit, unit)
    s.f, s.q, s.u = s.f * unit[:, None] / unit, s.q * square, s.u * unit
    s.h, s.r, s.d, s.y = s.h * seen[:, None] / unit, s.r * np.outer(seen, seen), s.d * seen, s.y * seen
    s.start = Gaussian(s.start.mean * unit, s.start.covariance)
    scaled = smooth(filtered(s))
    assert_allclose(scaled.mean / unit, plain.mean, atol=1e-8)
    assert_allclose(scaled.covariance / square, plain.covariance, atol=1e-8)


def test_a_precise_observation_of_a_vague_state_keeps_its_variance():
    state = Gaussian(np.array([1e10]), np.array([[1e20]]))
    after = condition(state, Linearised(state.mean, np.eye(1), np.eye(1)), [100.0]).state
    assert_allclose([after.mean[0], after.covariance[0, 0]], [100, 1])


@pytest.mark.parametrize("row", [[1.0, 0.0], [1.0, 1e-30]])
def test_so_it_does_in_a_trace_whether_one_state_is_seen_or_several(row):
    p, jacobian = ca.SX.sym("P", 2, 2), ca.sparsify(ca.DM([row]))
    after = condition(Gaussian(ca.SX.zeros(2), p), Linearised(ca.SX(1), jacobian, ca.SX(1)), ca.SX(100), ca.SX(1))
    traced = ca.Function("traced", [p], [after.state.covariance])
    assert_allclose(traced(np.array([[1e20, 5e9], [5e9, 1]])).full(), [[1, 5e-11], [5e-11, 0.75]])


def test_extended_filter_follows_the_scalar_recursion():
    y = np.array([[1.2], [0.7], [2.0], [1.1]])
    forward = run_filter(
        Gaussian(np.ones(1), np.eye(1)),
        lambda t, x: Linearised(np.sqrt(x), np.diag(0.5 / np.sqrt(x)), 0.1 * np.eye(1)),
        lambda t, x: Linearised(x**2, np.diag(2 * x), 0.2 * np.eye(1)),
        y,
    )
    x, p = 1.0, 1.0
    for t in range(4):
        gain = 2 * x * p / (4 * x * x * p + 0.2)
        x, p = x + gain * (y[t, 0] - x * x), (1 - 2 * x * gain) * p
        assert_allclose([forward.filtered.mean[t, 0], forward.filtered.covariance[t, 0, 0]], [x, p])
        x, p = np.sqrt(x), p / (4 * x) + 0.1


def test_symbols_give_the_same_likelihood_and_its_derivative():
    s = system(3)
    scale, y, present = ca.SX.sym("scale"), ca.SX.sym("y", 3, 9), ca.SX.sym("present", 3, 9)
    state, total = Gaussian(*map(ca.SX, s.start)), 0
    for t in range(9):
        seen = Linearised(s.h[t] @ state.mean + s.d[t], s.h[t], scale * s.r[t])
        state, term, *_ = condition(state, seen, y[:, t], present[:, t])
        state, total = predict(state, Linearised(s.f[t] @ state.mean + s.u[t], s.f[t], s.q[t])), total + term
    traced = ca.Function("traced", [scale, y, present], [total, ca.gradient(total, scale)])
    value, slope = map(float, traced(1, np.nan_to_num(s.y).T, np.isfinite(s.y).T * 1.0))
    low, middle, high = (
        filtered(SimpleNamespace(**vars(s) | {"r": s.r * c})).log_likelihood for c in (1 - 1e-5, 1, 1 + 1e-5)
    )
    assert value == pytest.approx(middle, abs=1e-10)
    assert slope == pytest.approx((high - low) / 2e-5, rel=1e-6)


def test_drawn_paths_have_the_smoothed_distribution():
    forward, rng = filtered(system(5, rank=2)), np.random.default_rng(0)
    smoothed = smooth(forward)
    sd = np.sqrt(np.diagonal(smoothed.covariance, axis1=1, axis2=2))
    errors = (np.array([draw_states(forward, rng) for _ in range(2000)]) - smoothed.mean) / sd
    assert_allclose(errors.mean(axis=0), 0, atol=0.08)
    assert_allclose(errors.std(axis=0), 1, atol=0.06)
    assert_allclose(errors[:, 4].T @ errors[:, 3] / 2000, smoothed.lag_one[3] / np.outer(sd[4], sd[3]), atol=0.08)


def test_one_time_alone_is_its_own_smoother():
    s = system(4)
    s.y = s.y[:1]
    assert_allclose(smooth(filtered(s)).mean, filtered(s).filtered.mean)
