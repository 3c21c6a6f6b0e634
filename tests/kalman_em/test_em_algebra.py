"""The equations, against the paper's formulas written out in matrices, and against other software."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize

from otolith import KalmanEM
from otolith.models.kalman_em.em_step import em_step
from otolith.models.kalman_em.inputs import Inputs
from otolith.models.kalman_em.likelihood import Choice, Likelihood
from otolith.models.kalman_em.structure import noise_loading
from otolith.numerics.kalman import smooth

AGES, YEARS, SURVIVAL = 4, 20, np.exp(-0.3)
PAPER = {"errors": "constant", "catch_timing": "start", "minimum_cv": 1e-4, "initial_cv": 0.3}
EXAMPLE = PAPER | {"subtract_catch": False}
ANCHOR = {"known_exploitation": {1981: 0.3}}
SHIFT = np.eye(AGES, k=-1)


def stock(seed=0, **design):
    return KalmanEM.design(**{"ages": AGES, "years": YEARS} | design).simulate(np.random.default_rng(seed)).data


def likelihood(data, order=0, **settings):
    model = KalmanEM(**settings)
    inputs = Inputs(model, model.prepare(data))
    made = Likelihood(inputs, Choice(order, 1, 2))
    return Likelihood(inputs, made.choice, (made, made.start)) if model.covariance == "full" else made


def block(made, values, name):
    return values[made.index[0, made.slots[name]]]


def one_step(made):
    """The new values, the smoothed states, and the paper's sums A, B and C."""
    x, p, lag = smooth(made.filter(made.start))
    squares = p + x[:, :, None] * x[:, None, :]
    b = (lag + x[1:, :, None] * x[:-1, None, :]).sum(axis=0)
    updated = made.values(em_step(made, made.point(made.start))[1])
    return updated, x, squares, (squares[:-1].sum(axis=0), b, squares[1:].sum(axis=0))


def test_removal_form_is_equations_1_and_2_in_statsmodels():
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    data = stock(missing=0.2)
    fit = KalmanEM(**PAPER, anchor_cv="none", recruitment_order=0, catchability_plateau=2, starts=1).fit(data)
    value = fit.parameters.estimate
    first = value.filter(like="initial_numbers").to_numpy()
    process = [value["recruitment_sd"], *value.filter(like="process_sd")]
    made = likelihood(data, **PAPER, anchor_cv="none")
    process.append(process[-1] * made.layout.process_size[0, -1])  # the oldest age shares the one before's CV
    peer = KalmanSmoother(AGES, AGES)
    peer.bind(data.surveys[0].index.values.copy())
    peer["transition"], peer["selection"], peer["state_cov"] = SURVIVAL * SHIFT, np.eye(AGES), np.diag(process) ** 2
    peer["state_intercept"] = value["mean_recruitment"] * np.eye(AGES, 1) - SURVIVAL * SHIFT @ data.catch.values.T
    peer["design"] = np.diag(value.filter(like="catchability").to_numpy()[[0, 1, 1, 1]])
    peer["obs_cov"] = np.diag(value.filter(like="observation_sd")) ** 2
    peer.initialize_known(first, np.diag(made.layout.initial_sd) ** 2)
    theirs = peer.smooth()
    assert fit.log_likelihood == pytest.approx(theirs.llf, abs=1e-8)
    assert fit.objective == pytest.approx(-theirs.llf, abs=1e-8)
    assert_allclose(fit.numbers, theirs.smoothed_state.T, rtol=1e-8)
    shown = fit.tables["predicted_filtered_smoothed"].query("panel == 'Recruitment'").groupby("series").estimate
    assert_allclose(shown.get_group("predicted"), theirs.predicted_state[0, :-1], rtol=1e-8)
    assert_allclose(shown.get_group("filtered"), theirs.filtered_state[0], rtol=1e-8)


def test_a_step_on_the_papers_example_equals_pykalmans():
    from pykalman import KalmanFilter

    data = stock(tables="exploitation", surveys=0, subtract_catch=False)
    made = likelihood(data, order=1, **EXAMPLE, covariance="full", shrinkage=1)
    before = [np.diag(block(made, made.start, name)) ** 2 for name in ("process_sd", "observation_sd")]
    peer = KalmanFilter(
        transition_matrices=SURVIVAL * SHIFT + np.diag([1.0, 0, 0, 0]),
        observation_matrices=data.at("exploitation")[:, :, None] * np.eye(AGES),
        transition_covariance=before[0],
        observation_covariance=before[1],
        initial_state_mean=made.initial(made.start).mean,
        initial_state_covariance=made.initial(made.start).covariance,
    ).em(data.catch.values, n_iter=1, em_vars=["transition_covariance", "observation_covariance", "initial_state_mean"])
    updated = one_step(made)[0]
    assert_allclose(made.initial(updated).mean, peer.initial_state_mean, rtol=1e-8)
    theirs = (peer.transition_covariance, YEARS - 1), (peer.observation_covariance, YEARS)
    for full, (matrix, count) in zip(made.full, theirs, strict=True):
        ours = full.correlation(updated) * np.outer(updated[full.sds], updated[full.sds])
        assert_allclose(ours, (count * matrix + np.diag(full.target)) / (count + 1), rtol=1e-7)


def test_survival_follows_equations_27_and_28():
    made = likelihood(stock(tables="exploitation", surveys=0), order=1, **EXAMPLE, transition="survival")
    updated, _, _, (a, b, c) = one_step(made)
    weights = np.diag((block(made, made.start, "process_sd") * made.layout.process_size[0]) ** -2.0)
    m = np.trace(weights @ b @ SHIFT.T) / np.trace(weights @ SHIFT @ a @ SHIFT.T)
    q = (c - m * b @ SHIFT.T - m * SHIFT @ b.T + m**2 * SHIFT @ a @ SHIFT.T) / (YEARS - 1)
    assert made.named(updated)["survival"] == pytest.approx(m, rel=1e-8)
    assert made.named(updated)["process_sd[age 2]"] ** 2 == pytest.approx(q[1, 1], rel=1e-6)


def test_unrestricted_transition_follows_equations_22_and_23():
    settings = EXAMPLE | {"transition": "unrestricted", "fixed": {"mean_recruitment": 0.0}}
    made = likelihood(stock(tables="exploitation", surveys=0), **settings)
    updated, _, _, (a, b, c) = one_step(made)
    assert_allclose(block(made, updated, "transition").reshape(AGES, AGES), b @ np.linalg.inv(a), atol=1e-6)
    q = (c - b @ np.linalg.solve(a, b.T)) / (YEARS - 1)
    assert_allclose(block(made, updated, "process_sd")[:2] ** 2, np.diag(q)[:2], rtol=1e-7)


def test_separable_rates_follow_equations_33_and_34():
    data = stock(surveys=0)
    made = likelihood(data, **EXAMPLE, **ANCHOR, exploitation="separable")
    updated, x, squares, _ = one_step(made)
    y, squares = data.catch.values, np.diagonal(squares, axis1=1, axis2=2)
    s, r = block(made, made.start, "selectivity"), block(made, made.start, "observation_sd") ** 2
    f = np.append(0.3, ((y * x) @ (s / r) / (squares @ (s**2 / r)))[1:])
    assert_allclose(updated[made.index[:, made.slots["exploitation"]]][:, 0], f, rtol=1e-8)
    s = np.minimum(f @ (y * x) / (f**2 @ squares), 1)
    assert_allclose(np.delete(block(made, updated, "selectivity"), 2), np.delete(s, 2), rtol=1e-8)


def test_selectivity_on_its_bound_is_not_clipped_when_errors_are_correlated():
    data = stock(tables="effort", surveys=0)
    made = likelihood(data, **PAPER, covariance="full", subtract_catch=False, fixed={"selectivity[age 1]": 3e-4})
    made.start[made.full[1].correlations] = 0.8
    slots = made.index[0, made.slots["selectivity"]]
    made.bounds[1][slots[2]] = made.start[slots[2]] = 0.7 * made.start[slots[2]]
    updated, x, squares, _ = one_step(made)
    effort, sd = data.at("effort")[:, 0], block(made, made.start, "observation_sd")
    weights = np.linalg.inv(made.full[1].correlation(made.start) * np.outer(sd, sd))
    hessian = weights * np.tensordot(effort**2, squares, 1) * 1e-6
    slope = np.diag(weights @ (data.catch.values.T * effort) @ x) * 1e-3
    bounds = [(0.3, 0.3), *((0, 1e3 * most) for most in made.bounds[1][slots[1:]])]
    best = minimize(
        lambda s: (s @ hessian @ s / 2 - slope @ s, hessian @ s - slope), np.ones(4), jac=True, bounds=bounds, tol=1e-15
    )
    assert updated[slots[2]] == pytest.approx(made.bounds[1][slots[2]])
    assert_allclose(updated[slots], 1e-3 * best.x, rtol=1e-5)


LINEAR = {
    "removal": ({"surveys": 2, "missing": 0.3}, {}),
    "full": ({"surveys": 2, "missing": 0.3}, {"covariance": "full"}),
    "survival": ({}, {"transition": "survival", "catchability_plateau": 2}),
    "unrestricted": ({"tables": "exploitation", "surveys": 0}, {"transition": "unrestricted"}),
    "effort": ({"tables": "effort"}, {"form": "observation", "survey_covariates": {"survey1": ["temperature"]}}),
    "separable": ({"surveys": 0}, ANCHOR | {"exploitation": "separable", "covariance": "full"}),
    "q(t)": ({"surveys": 2, "missing": 0.2}, {"yearly_catchability": ["survey2"]}),
    "order 3": ({}, {"order": 3}),
    "eq. 30": (
        {},
        {"order": 2, "recruitment_period": 3, "recruitment_irregular": "autoregressive", "stock_recruit": "linear"}
        | {"covariates": ["temperature"]},
    ),
}
EXTENDED = {"smooth": ({}, ANCHOR), "ricker": ({}, {"stock_recruit": "ricker"})}


def scattered(form, seed):
    design, settings = (LINEAR | EXTENDED)[form]
    data, rng = stock(seed, **design), np.random.default_rng(seed)
    holes = {
        n: t.with_values(np.where(rng.random(t.values.shape) < 0.1, np.nan, t.values)) for n, t in data.series().items()
    }
    made = likelihood(data.with_series(holes), **settings)
    point = made.point(made.start)
    return made, np.clip(point + rng.normal(0, 0.1, len(point)), made.lower + 1e-3, made.upper - 1e-3)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("form", LINEAR)
def test_plain_em_never_lowers_the_likelihood(form, seed):
    made, point = scattered(form, seed)
    history = []
    for _ in range(15):
        value, point = em_step(made, point)
        history.append(value)
    assert np.diff(history).max() < 0


@pytest.mark.parametrize("form", LINEAR | EXTENDED)
def test_gradient_equals_finite_differences(form):
    made, point = scattered(form, 1)
    value, gradient = made.objective(point)
    assert value == pytest.approx(em_step(made, point)[0], rel=1e-12)
    for way in np.random.default_rng(0).normal(0, 1e-6, (3, len(point))):
        change = made.objective(point + way)[0] - made.objective(point - way)[0]
        assert change / 2 == pytest.approx(gradient @ way, rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_recruitment_prior_is_equation_29(order):
    made = likelihood(stock(), order=order)
    state, recruits = made.initial(made.start).mean + 1e4, []
    shocks = np.random.default_rng(0).normal(0, 1e3, 10)
    for shock, *year in zip(shocks, *made.given(made.start), strict=False):
        state = made.traces.year.means(state, *year)[2] + shock * np.array(noise_loading(made.structure)[0])[:, 0]
        recruits.append(state[0])
    assert_allclose(np.diff(recruits, order), shocks[order:], rtol=1e-8)


def test_least_squares_minimises_equation_3_over_q_and_the_numbers():
    data = stock(catch_follows="survey")
    level = data.surveys[0].index.with_values(data.surveys[0].index.values * [2, 1, 1, 1])  # one q at every age
    data = data.with_series({"survey1": level})
    settings = {"method": "least-squares", "errors": "constant", "catch_timing": "start", "catchability_plateau": 1}
    fit = KalmanEM(**settings).fit(data)
    unit, index, catch = (
        likelihood(data, **settings).inputs.catchability,
        data.surveys[0].index.values,
        data.catch.values,
    )

    def errors(unknowns):
        q, numbers = 1e-3 * unknowns[0], 1e5 * unknowns[1:].reshape(YEARS, AGES)
        w = numbers[1:, 1:] - (numbers - catch)[:-1, :-1] * SURVIVAL
        return np.append(w, (index - q * numbers) / unit)

    direct = least_squares(errors, np.append(1, index / 100), xtol=1e-14, ftol=1e-14)
    variance = 2 * direct.cost / (direct.fun.size - direct.x.size)
    q = fit.estimates["catchability[survey1, age 1]"]
    assert fit.objective == pytest.approx(2 * direct.cost, rel=1e-6)
    assert q.estimate == pytest.approx(1e-3 * direct.x[0], rel=1e-5)
    assert_allclose(fit.numbers, 1e5 * direct.x[1:].reshape(YEARS, AGES), rtol=1e-4)
    assert fit.estimates["residual_sd"].estimate == pytest.approx(np.sqrt(variance), rel=1e-6)
    assert q.se == pytest.approx(1e-3 * np.sqrt(variance * np.linalg.inv(direct.jac.T @ direct.jac)[0, 0]), rel=0.1)
