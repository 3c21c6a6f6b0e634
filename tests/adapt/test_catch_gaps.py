"""Missing catches and closed years."""

import numpy as np
import pytest
from adapt.simulated_cohorts import WEIGHT, M, assert_recovers, frame, stock_of, surveyed, truth

import otolith
from otolith import Adapt, Survey


def test_missing_catches_are_filled_listed_and_doubted():
    n, _, catch = truth(cohort="pope")
    whole = Adapt(catch_cv=0.1).fit(surveyed(n, catch, 0.05))
    catch[5], catch[2, 1] = np.nan, np.nan
    fit = Adapt(catch_cv=0.1).fit(surveyed(n, catch, 0.05))
    assert fit.converged
    assert any("2003 (age 2); 2006" in warning and "filled in" in warning for warning in fit.warnings)
    filled = fit.tables["filled_catch"]
    assert list(filled.year) == [2003] + [2006] * 6
    assert fit.trajectories["catch"].at(2006) == pytest.approx(filled.catch[1:] @ WEIGHT)
    assert np.isnan(fit.data.catch.values).sum() == 7
    ssb = fit.trajectories["ssb"]
    assert ssb.low[5] < whole.trajectories["ssb"].estimate[5] < ssb.high[5]
    assert ssb.se[5] > 2 * whole.trajectories["ssb"].se[5]


def test_a_missing_last_year_is_not_invented():
    n, f, catch = truth(cohort="pope")
    catch[-1] = np.nan
    fit = Adapt().fit(surveyed(n, catch))
    assert_recovers(fit, n, f[:-1])
    assert any("catch of 2012 is missing and is not filled" in warning for warning in fit.warnings)
    assert Adapt().prepared(fit.data) == fit.data


def test_each_way_out_of_a_refusal_works(tmp_path):
    n, _, catch = truth(cohort="pope")
    catch[2] = np.nan
    stock = surveyed(n, catch, 0.1)
    with pytest.raises(otolith.InputError, match=r"missing in 2003.*missing_catch=fill.*data.first_year=2004"):
        Adapt(missing_catch="refuse").fit(stock)
    assert Adapt(missing_catch="fill").fit(stock).converged
    otolith.write(stock, tmp_path / "stock")
    assert Adapt(missing_catch="refuse").fit(otolith.read(tmp_path / "stock", first_year=2004)).converged


@pytest.mark.parametrize("weights", ["equal", "estimated"])
def test_scenario_a_bridges_a_gap_that_no_survey_spans(weights):
    n, _, catch = truth()
    catch[2] = np.nan
    index = frame(0.01 * n[:, :5] * np.exp(np.random.default_rng(0).normal(0, 0.1, (13, 5))))
    model = Adapt(catch="with-error", weights=weights, catch_cv=0.1)
    fit = model.fit(stock_of(catch, Survey.from_frame("late", index[4:])))
    assert fit.converged
    assert set(fit.tables["filled_catch"].year) == {2003}
    assert 2003 not in set(fit.residuals.query("fleet == 'catch'").year)


@pytest.mark.parametrize("year", [5, 11])
@pytest.mark.parametrize("settings", [{}, {"catch": "with-error"}, {"oldest": "mean", "oldest_from": 4}])
def test_a_closed_year_is_named_and_can_be_left_unfished(year, settings):
    n, f, _ = truth()
    f[year] = 0
    for y in range(12):
        left = n[y] * np.exp(-f[y] - M)
        n[y + 1, 1:] = [*left[:-2], left[-2:].sum()]
    stock = surveyed(n, n[:-1] * f / (f + M) * (1 - np.exp(-f - M)))
    if "oldest" not in settings:
        warned = Adapt(**settings).fit(stock)
        assert any(f"caught in {2001 + year}" in w and "closed_years=unfished" in w for w in warned.warnings)
    fit = Adapt(cohort="baranov", closed_years="unfished", **settings).fit(stock)
    assert fit.converged, fit.status
    assert (fit.f_at_age.values[year] == 0).all()
    assert fit.trajectories["catch"].estimate[year] == 0
    np.testing.assert_allclose(fit.numbers.iloc[:, :3], n[:, :3], rtol=1e-5)


def test_runaway_f_is_shrunk_unasked_only_where_catches_were_filled():
    n, _, catch = truth(cohort="pope")
    n[-2:, 2:5] *= 1e-3
    assert Adapt().fit(surveyed(n, catch, 0.2)).f_at_age.values[-1].max() > 3
    catch[2, 2] = np.nan
    stock = surveyed(n, catch, 0.2)
    assert Adapt(f_shrinkage="none").fit(stock).f_at_age.values[-1].max() > 3
    fit = Adapt().fit(stock)
    assert fit.model.f_shrinkage == 0.5
    assert any("F is shrunk towards its recent mean" in warning for warning in fit.warnings)
    np.testing.assert_array_equal(fit.numbers, Adapt(f_shrinkage=0.5).fit(stock).numbers)
