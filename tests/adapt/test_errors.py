"""Intervals, shrinkage and the paper's diagnostics, against brute force."""

import numpy as np
import pytest
from adapt.simulated_cohorts import frame, surveyed, truth
from scipy import optimize, stats

import otolith
from otolith import Adapt
from otolith.examples.generator import simulated_stock
from otolith.models.adapt import uncertainty
from otolith.models.adapt.estimation import orthogonality_offset
from otolith.models.base import Run


@pytest.mark.parametrize(
    "settings", [{"partial_recruitment": [0.1, 0.5, 0.9, 1, 1]}, {"oldest": "mean", "oldest_from": "3-4"}]
)
def test_the_catchs_error_is_what_refits_to_changed_catches_give(settings):
    """The indices are nearly exact, so that the curvature which Gauss-Newton leaves out is nothing."""
    n, _, catch = truth(cohort="pope")
    n, catch = n[-7:], catch[-6:]
    if "oldest" in settings:
        n = Adapt(**settings).fit(surveyed(n, catch)).numbers.to_numpy()
    cv = np.linspace(0.05, 0.3, 6) * np.ones((6, 1))
    fit = Adapt(**settings).fit(surveyed(n, catch, 1e-5, catch_cv=frame(cv)))

    def logs(fit):
        return np.log([*fit.terminal.numbers, *fit.terminal.f, *fit.trajectories["ssb"].estimate])

    effects = []
    for cell in np.ndindex(catch.shape):
        changed = catch.copy()
        changed[cell] *= 1.0001
        refit = fit.model.run(surveyed(n, changed, 1e-5), Run(start=fit, errors=False))
        effects.append((logs(refit) - logs(fit)) / 1e-4 * cv[cell])
    expected = np.transpose(effects) @ effects
    ssb = fit.trajectories["ssb"]
    np.testing.assert_allclose(fit.terminal.covariance, expected[:12, :12], rtol=0.01, atol=2e-5)
    np.testing.assert_allclose(ssb.se / ssb.estimate, np.sqrt(np.diag(expected)[12:]), rtol=0.01)


def test_sharing_directions_hardly_changes_the_errors(monkeypatch):
    stock = simulated_stock(years=90).data
    shared = Adapt().fit(stock)
    monkeypatch.setattr(uncertainty, "DIRECTIONS", 10_000)
    np.testing.assert_allclose(shared.summary.se, Adapt().fit(stock).summary.se, rtol=0.05)


def test_the_cv_of_the_catch_is_recovered_where_f_is_steady():
    rng, m = np.random.default_rng(0), 0.2
    f = np.array([0.1, 0.3, 0.5, 0.5, 0.5, 0.5])
    recruits = rng.uniform(500, 2000, 105)
    n = np.column_stack([recruits[5 - a : 105 - a] * np.exp(-(f[:a] + m).sum()) for a in range(6)])
    catch = n * np.exp(-m / 2) * (1 - np.exp(-f)) * np.exp(rng.normal(0, 0.2, n.shape))
    index = otolith.Survey("s", otolith.data.AgeTable(1900, 1, n * np.exp(rng.normal(0, 0.2, n.shape))))
    table = otolith.data.AgeTable(1900, 1, catch).frame()
    stock = otolith.Stock.from_frames(table, surveys=[index], natural_mortality=m, plus_group=False)
    assert Adapt().fit(stock).statistics["catch_cv"] == pytest.approx(0.2, rel=0.15)


def test_intervals_cover_a_stock_with_errors_in_its_catch():
    covered = {"ssb": [], "fbar": [], "recruitment": []}
    for seed in range(12):
        simulation = simulated_stock(seed=seed)
        fit = Adapt().fit(simulation.data)
        for name, found in covered.items():
            ours = fit.trajectories[name]
            true = simulation.trajectories[name].on(ours.years)
            found.extend((ours.low < true) & (true < ours.high))
    assert all(0.85 <= np.mean(found) < 0.995 for found in covered.values()), {
        name: np.mean(found) for name, found in covered.items()
    }


def test_the_intervals_change_no_estimate(whiting):
    fit, narrow = Adapt().fit(whiting), Adapt(intervals="indices").fit(whiting)
    np.testing.assert_array_equal(fit.summary.estimate, narrow.summary.estimate)
    assert narrow.trajectories["ssb"].se[0] < 1e-3 * fit.trajectories["ssb"].se[0]


def test_a_short_series_assumes_a_cv_until_it_is_given_one():
    n, _, catch = truth(cohort="pope")
    stock = surveyed(n[:4], catch[:3], 0.1)
    stock = stock.with_series({"catch": stock.catch.with_values(catch[:3] * [0, 1, 1, 1, 1, 1])})
    assert any("Set adapt.catch_cv" in warning for warning in Adapt().fit(stock).warnings)
    fit = Adapt(catch_cv=0.1).fit(stock)
    assert fit.statistics["catch_cv"] == 0.1
    assert not any("Set adapt.catch_cv" in warning for warning in fit.warnings)


def test_simulated_catches_have_the_errors_that_the_intervals_carry(whiting):
    rng = np.random.default_rng(0)
    fit = Adapt(catch_cv=0.3).fit(whiting)
    ratios = np.array([fit.model.simulate(fit, rng).data.catch.values / whiting.catch.values for _ in range(20)])
    assert (np.log(ratios).std(), ratios.mean()) == pytest.approx((0.3, 1.0), abs=0.015)
    exact = Adapt(intervals="indices").fit(whiting)
    assert exact.model.simulate(exact, rng).data.catch == whiting.catch


def test_shrinkage_maximises_the_penalised_likelihood():
    n, _, catch = truth(cohort="pope")
    stock, rest = surveyed(n, catch, 0.3), {"terminal_ages": 4, "intervals": "indices"}
    fit = Adapt(f_shrinkage=0.2, **rest).fit(stock)

    def penalised(log_survivors):
        held = Adapt(fixed={"survivors[age 4]": np.exp(log_survivors)}, **rest).fit(stock)
        f = held.fishing_mortality[4]
        return (np.log(f[2012] / f.loc[2009:2011].mean()) / 0.2) ** 2 / 2 - held.log_likelihood

    best = optimize.minimize_scalar(penalised, bounds=np.log(n[-1, 4]) + np.array([-1, 1]), method="bounded")
    assert fit.objective == pytest.approx(best.fun, abs=1e-6)
    assert fit.estimates["survivors[age 4]"].estimate == pytest.approx(np.exp(best.x), rel=1e-3)


@pytest.mark.parametrize("settings", [{}, {"weights": "estimated"}, {"catch": "with-error"}])
def test_shrinkage_runs_from_the_recent_mean_to_nothing(settings):
    n, _, catch = truth()
    stock = surveyed(n, catch, 0.2)
    tight, loose, free = (Adapt(f_shrinkage=sd, **settings).fit(stock) for sd in (1e-3, 1e3, "none"))
    assert tight.converged and loose.converged
    np.testing.assert_allclose(tight.f_at_age.values[-1], tight.f_at_age.values[-4:-1].mean(axis=0), rtol=2e-3)
    np.testing.assert_allclose(loose.numbers, free.numbers, rtol=1e-3)


def test_the_orthogonality_offset(whiting):
    rng = np.random.default_rng(0)
    jacobian, residuals = rng.normal(size=(30, 4)), rng.normal(size=30)
    explained = ((np.linalg.qr(jacobian).Q.T @ residuals) ** 2).sum()
    expected = np.sqrt(26 * 2 * explained / (4 * (residuals**2).sum()))
    assert orthogonality_offset(residuals, jacobian) == pytest.approx(expected)
    assert Adapt().fit(whiting).statistics["orthogonality_offset"] < 1e-3


def test_probability_plots(whiting):
    fit = Adapt().fit(whiting)
    panel = fit.tables["probability_plots"].query("panel == 'Winter trawl'")
    residuals = fit.residuals.query("fleet == 'Winter trawl'").residual
    (quantiles, ordered), _ = stats.probplot(residuals / np.sqrt(fit.statistics["mean_square_residual"]))
    np.testing.assert_allclose(panel.observed, ordered)
    np.testing.assert_allclose(panel.normal_quantile, quantiles, atol=0.05)  # SciPy's positions are Filliben's


def test_collapsed_weights_are_named_and_equal_ones_mend_them():
    n, _, catch = truth(cohort="pope")
    stock = surveyed(n, catch, 0.3).with_survey(otolith.Survey.from_frame("short", frame(n[:, 1:2], first_age=2)[-3:]))
    warnings = Adapt(weights="estimated").fit(stock).warnings
    assert any("collapsed onto short, age 2" in warning and "Use equal" in warning for warning in warnings)
    fit = Adapt(weights="equal").fit(stock)
    assert fit.converged
    assert fit.residuals.query("fleet == 'short'").residual.std() > 0.02
