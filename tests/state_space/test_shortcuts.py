"""Each way of saving time against the long way round."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference
from scipy.stats import multivariate_normal

from otolith import InputError, StateSpace, Survey
from otolith.config.loading import load_setup
from otolith.data import AgeTable
from otolith.models.base import Run
from otolith.models.state_space import correlated, fleets
from otolith.models.state_space.equations import density_for
from otolith.numerics.arrays import LOG_2PI
from otolith.numerics.curvature import hessian_from_gradient
from otolith.numerics.laplace import one_step


@pytest.fixture(scope="module")
def fit(whiting):
    return StateSpace().fit(whiting)


def flat(tables):
    return np.concatenate([table.values.ravel() for table in tables.values()])


def test_a_loose_refit_with_one_more_year_is_close_and_traces_nothing(whiting, fit):
    earlier = fit.model.run(whiting.peel(1), Run(errors=False))
    traced = density_for.cache_info().misses
    refit = fit.model.run(whiting, Run(start=earlier, errors=False, tolerance=1e-3))
    assert density_for.cache_info().misses == traced
    assert refit.converged
    assert refit.statistics["evaluations"] < fit.statistics["evaluations"] / 2
    assert -1e-4 < refit.objective - fit.objective < 5e-3
    np.testing.assert_allclose(refit.terminal.numbers, fit.terminal.numbers, rtol=0.01)
    assert np.isnan(refit.terminal.covariance).all()


def test_errors_overrule_a_loose_tolerance(whiting, fit):
    assert fit.model.run(whiting, Run(tolerance=1.0)).objective == pytest.approx(fit.objective, abs=1e-8)


def test_the_hessian_matches_central_differences_of_the_gradient(fit):
    density, inputs = fit.model._parts(fit.data)
    marginal = density.engine.marginal(inputs, density.further_terms(fit.data, inputs))

    def slope(theta):
        return marginal.slope(marginal.mode(theta, fit.optimum["states"].ravel(), tolerance=1e-16))

    at = fit.optimum["theta"] + 0.1
    found, _ = marginal.hessian(slope(at), np.arange(len(at)), np.full(len(at), 5e-7))
    expected = hessian_from_gradient(lambda theta: slope(theta).gradient, at)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3, equal_nan=False)


@settings(max_examples=25)
@given(st.lists(st.booleans(), min_size=2, max_size=7).filter(any), st.integers(0, 99))
def test_the_banded_ar1_density_is_the_multivariate_normal_of_what_is_seen(seen, seed):
    rng, seen = np.random.default_rng(seed), np.array(seen)
    error, sd, steps = rng.normal(size=len(seen)), rng.uniform(0.2, 2, len(seen)), rng.uniform(0.1, 0.95, len(seen) - 1)
    distance = np.append(0, -np.log(steps).cumsum())
    correlation = np.exp(-np.abs(np.subtract.outer(distance, distance)))[np.ix_(seen, seen)]
    expected = -multivariate_normal(cov=correlation).logpdf((error / sd)[seen]) - seen.sum() * LOG_2PI / 2
    columns = (ca.SX(ca.DM(column)) for column in (error, 1 / sd, steps, seen * 1.0))
    assert float(correlated.markov(*columns, fleets._longest_gap(seen[None]))) == pytest.approx(expected, abs=1e-9)


def test_a_survey_in_a_term_of_its_own_changes_nothing(whiting, monkeypatch):
    survey, *others = whiting.surveys
    short = replace(survey, index=survey.index.cut(whiting.years[-14:-2]))
    stock, model = replace(whiting, surveys=(short, *others)), StateSpace(observation_correlation={short.name: "ar1"})
    apart = model.fit(stock)
    residuals = flat(apart.one_step)
    assert model._parts(stock)[0].structure.fleets[1].occasional
    monkeypatch.setattr(fleets, "OCCASIONAL", 0.0)
    together = model.fit(stock)
    assert apart.objective == pytest.approx(together.objective, abs=1e-7)
    np.testing.assert_allclose(apart.trajectories["ssb"].se, together.trajectories["ssb"].se, 1e-3, equal_nan=False)
    gaps = np.abs(residuals - flat(replace(apart).one_step))
    assert np.nanquantile(gaps, 0.95) < 1e-4
    assert np.nanmax(gaps) < 0.05  # the first years are loosely held


def test_short_windows_give_the_residuals_of_whole_ones(fit, monkeypatch):
    monkeypatch.setattr(one_step, "WORTH_SHORTENING", 1)
    short = flat(replace(fit).one_step)
    monkeypatch.setattr(one_step, "AGREEMENT", 0.0)  # every check fails
    whole = flat(replace(fit).one_step)
    np.testing.assert_array_equal(np.isnan(short), np.isnan(whole))
    assert 0 < np.nanmax(np.abs(short - whole)) < 0.03


def test_rounding_stays_out_of_the_residuals_of_an_almost_rigid_process(fit):
    def residuals(change):
        theta, names = fit.optimum["theta"] + change, list(fit.estimates)
        theta[names.index("f_correlation")] = np.arctanh(0.9999)
        theta[[name.startswith("f_step_sd") for name in names]] = np.log(1e-3) + change
        return flat(replace(fit, optimum={**fit.optimum, "theta": theta}).one_step)

    assert np.nanmax(np.abs(residuals(0.0) - residuals(1e-9))) < 0.2


@pytest.mark.parametrize("empty", [0, 2])
def test_a_period_that_is_never_sampled_is_as_if_it_were_not_there(whiting, fit, empty):
    rng, ssb = np.random.default_rng(1), fit.trajectories["ssb"].estimate
    values = np.outer(ssb, [1, 3]) * rng.lognormal(0, 0.3, (len(ssb), 2))

    def fitted(columns):
        bay = Survey("bay", AgeTable(whiting.years[0], 0, columns), measures="spawning-component")
        return fit.model.run(replace(whiting, surveys=(*whiting.surveys, bay)), Run(start=fit))

    without, gappy = fitted(values), fitted(np.insert(values, empty, np.nan, axis=1))
    assert gappy.converged
    assert gappy.objective == pytest.approx(without.objective, abs=1e-6)
    assert len(gappy.estimates) == len(without.estimates)
    predicted = np.delete(gappy.observations["bay"].predicted, empty, axis=1)
    np.testing.assert_allclose(predicted, without.observations["bay"].predicted, rtol=1e-3, equal_nan=False)


def test_settings_for_single_fleets_are_refused_for_their_sum():
    folder = reference("extensions", "WBSS")
    setup = load_setup(folder, folder / "model.cfg")
    with pytest.raises(InputError, match=r"catch_fleets.*name single fleets.*f_states, unfished_ages"):
        setup.model("state-space").replace(catch_fleets="summed").fit(setup.data)
