"""Each degeneracy and each kind of bad input gets a true message."""

from dataclasses import replace

import numpy as np
import pytest
from reference import reference

import otolith
from otolith import InputError, KalmanEM
from otolith.data import Indicators, Survey
from otolith.errors import NotApplicableError

QUICK = {"recruitment_order": 0, "starts": 1}
ANCHOR = {"known_exploitation": {1981: 0.3}}


def stock(seed=0, **design):
    return KalmanEM.design(**{"ages": 4, "years": 25} | design).simulate(np.random.default_rng(seed)).data


def edited(data, name, where, value):
    values = data.series()[name].values.copy()
    values[where] = value
    return data.with_series({name: data.series()[name].with_values(values)})


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("design", "settings", "message"),
    [
        ({"surveys": 0}, {}, "known_exploitation.*cannot tell"),
        ({}, {"exploitation": "separable"}, "known_exploitation.*cannot tell"),
        ({"surveys": 0, "tables": "effort"}, {"subtract_catch": False}, "subtract_catch.*size of the stock"),
        ({"surveys": 0}, {"form": "removal"}, "no survey of abundance"),
        ({}, {"form": "removal", "exploitation": "smooth"}, "exploitation.*only when the catch is an observation"),
        ({}, {"exploitation": "effort"}, "needs an 'effort' table"),
        ({"tables": "effort"}, {"exploitation": "known"}, "shares between 0 and 1"),
        ({}, {"known_exploitation": {1950: 0.3}}, "no catch in 1950"),
        ({}, {"known_exploitation": {1990: 1.2}}, "known_exploitation"),
        ({}, {"transition": "survival"}, "catchability_plateau"),
        ({"years": 10}, {"transition": "unrestricted"}, "at least 12 years"),
        ({}, {"method": "least-squares", "covariance": "full"}, "covariance.*least squares"),
        ({}, {"covariates": ["temprature"]}, "Did you mean 'temperature'"),
        ({}, ANCHOR | {"exploitation_period": 20}, "exploitation_period.*two whole periods"),
        ({"tables": "effort"}, {"exploitation": "effort", "exploitation_period": 4}, "period.*only to 'smooth'"),
        ({}, {"method": "least-squares", "errors": "state-dependent"}, "errors.*weights in advance"),
        ({}, {"yearly_catchability": ["survey1"], "survey_covariates": {"survey1": ["temperature"]}}, "absorb"),
        ({}, {"recruitment_period": 20}, "two whole periods"),
        ({}, {"fixed": {"mean_recruitmen": 1.0}}, "Did you mean 'mean_recruitment'"),
        ({}, {"fixed": {"recruitment_sd": -1.0}}, "strictly between"),
        ({"surveys": 0}, {"exploitation": "separable", "fixed": {"exploitation[1990]": 2.0}}, "at most 1"),
    ],
)
def test_a_setting_that_cannot_work_is_named(design, settings, message):
    with pytest.raises(InputError, match=message):
        KalmanEM(**settings).fit(stock(**design))


def test_data_that_cannot_work_are_refused():
    for data, message in [
        (Indicators(surveys=(Survey("a", stock().surveys[0].index),)), "needs catch at age"),
        (stock().peel(20), "at least 6 years"),
        (edited(stock(), "catch", slice(None), 0.0), "has no catch"),
        (replace(stock(), tables={"catch": stock().catch}), "no natural mortality"),
    ]:
        with pytest.raises(InputError, match=message):
            KalmanEM().prepare(data)


def test_the_simple_pilot_refuses_tuna_and_each_remedy_lets_it_be_fitted():
    tuna, simple = otolith.read(reference("stocks", "bft")), KalmanEM(**QUICK, anchor_ratio=1)
    with pytest.raises(InputError, match=r"anchor_ratio.*natural mortality alone"):
        simple.prepare(tuna)
    held = {"fixed": {"catchability[JP LL NEA, age 8]": 1e-3}}
    for remedy in ({"anchor_ratio": 1.5}, {"anchor_ratio": "auto"}, held):
        assert simple.replace(**remedy).prepare(tuna).ages == tuna.ages


def test_cod_without_the_anchor_is_reported_as_unbounded():
    fit = KalmanEM(**QUICK, anchor_cv="none").fit(otolith.read(reference("stocks", "nscod")))
    assert fit.status == "abundance is unbounded"
    assert "anchor_cv" in fit.remedy


def test_herring_without_the_anchor_converges_with_a_warning_about_its_size():
    fit = KalmanEM(**QUICK, anchor_cv="none").fit(otolith.read(reference("stocks", "nsher")))
    assert fit.converged
    assert warned(fit, "tends to overstate")


def test_free_yearly_rates_cannot_fit_an_age_exactly():
    fit = KalmanEM(**QUICK, **ANCHOR, exploitation="separable").fit(stock(surveys=0, catch_cv=0.0))
    value = fit.parameters.estimate
    assert fit.converged
    assert value.filter(like="observation_sd").min() == pytest.approx(0.05)
    assert warned(fit, "ended on a bound")
    assert value.filter(like="selectivity").max() == pytest.approx(1)
    assert value["exploitation[1981]"] == 0.3


def test_a_known_catchability_also_sets_the_scale():
    truth = KalmanEM.design(ages=4, years=25).simulate(np.random.default_rng(0))
    fit = KalmanEM(**QUICK, exploitation="smooth", fixed={"catchability[survey1, age 3]": 1e-3}).fit(truth.data)
    assert np.mean(fit.trajectories["ssb"].estimate / truth.trajectories["ssb"].estimate) == pytest.approx(1, abs=0.1)


def test_shrinkage_bounds_the_likelihood_of_full_matrices_on_a_short_series():
    data = stock(surveys=0, tables="exploitation", years=8)
    weak, strong = (KalmanEM(**QUICK, covariance="full", shrinkage=s).fit(data) for s in (1, 1000))
    assert weak.converged
    assert strong.log_likelihood < weak.log_likelihood < strong.log_likelihood + 20
    assert strong.parameters.estimate.filter(like="correlation").abs().max() < 0.02
    table = weak.tables["observation_covariance"].set_index("age")
    assert table.loc["1", "3"] == weak.estimates["observation_correlation[catch, age 1 with 3]"].estimate
    assert np.isnan(table.loc["3", "1"])


def test_a_nearly_singular_matrix_is_flagged():
    data = stock(
        correlation=0.9999, years=60, ages=3, tables="exploitation", errors="constant", process_cv=0, catch_cv=0.02
    )
    fit = KalmanEM(**QUICK, form="observation", covariance="full", shrinkage=1, errors="constant").fit(data)
    assert warned(fit, "R of 'survey1' is nearly singular")
    assert not warned(fit.model.replace(shrinkage=30).fit(data), "nearly singular")


def test_negative_numbers_are_flagged_and_have_no_f():
    fit = KalmanEM(**QUICK, anchor_ratio=1).fit(otolith.read(reference("stocks", "nssher")))
    negative = fit.numbers.to_numpy() < 0
    assert fit.converged
    assert fit.statistics["negative_cells"] == negative.sum() > 0
    assert warned(fit, "Numbers are negative in 1990")
    assert np.isnan(fit.fishing_mortality.to_numpy()[negative[:-1]]).all()


def test_greenland_cod_fits_through_its_zeros_and_missing_catches():
    fit = KalmanEM(**QUICK).fit(otolith.read(reference("stocks", "grlcod")))
    assert fit.converged
    assert warned(fit, "no catch for 1998, 2001")
    assert (fit.trajectories["ssb"].low > 0).all()
    assert np.isfinite([*fit.terminal.f, *fit.terminal.covariance.ravel()]).all()


def test_what_is_left_out_is_listed():
    data = edited(edited(stock(surveys=2), "survey1", slice(3), np.nan), "survey2", slice(None), 0.0)
    data = edited(edited(data, "survey1", (slice(3, None), 0), 0.0), "catch", 10, np.nan)
    fit = KalmanEM(**QUICK).fit(data)
    assert fit.converged
    for words in ("1981-1983 are left out", "'survey2' is left out", "not fitted at age 1", "no catch for 1991"):
        assert warned(fit, words)
    assert np.isnan([fit.trajectories[name].at(1991) for name in ("fbar", "catch")]).all()


def test_a_stock_without_weights_still_gets_numbers():
    data = stock()
    fit = KalmanEM(**QUICK).fit(replace(data, tables={k: data.tables[k] for k in ("catch", "natural_mortality")}))
    assert set(fit.trajectories) == {"recruitment", "fbar", "abundance"}


def test_a_supplied_cv_weights_the_years():
    data = edited(stock(), "survey1", 12, 5 * stock().surveys[0].index.values[12])
    cv = data.surveys[0].index.with_values(np.where(np.arange(25)[:, None] == 12, 3.0, 0.2) * np.ones(4))
    clean, plain, weighted = (
        KalmanEM(**QUICK).fit(d).trajectories["ssb"].estimate
        for d in (stock(), data, replace(data, surveys=(replace(data.surveys[0], cv=cv),)))
    )
    assert np.abs(weighted - clean).mean() < np.abs(plain - clean).mean()


def test_least_squares_has_no_one_step_residuals():
    model = KalmanEM(method="least-squares", catchability_plateau=2)
    with pytest.raises(NotApplicableError, match="Least squares"):
        model.one_step_residuals(model.fit(stock()))


def test_errors_shared_by_a_years_ages_are_pointed_out_and_full_covariance_fits_them():
    data = stock(correlation=0.6, years=40, ages=6)
    plain, full = (KalmanEM(**QUICK, covariance=kind).fit(data) for kind in ("diagonal", "full"))
    assert warned(plain, "errors at different ages are correlated in 'survey1'")
    assert not warned(KalmanEM(**QUICK).fit(stock(years=40, ages=6)), "are correlated")
    assert full.parameters.estimate.filter(like="observation_correlation").mean() > 0.3
    assert not warned(full, "are correlated")


def effort_that_hardly_varies():
    return stock(1, tables="effort", surveys=0, exploitation_sd=0.002)


def one_surveyed_age():
    return edited(stock(), "survey1", (slice(None), [0, 1, 3]), np.nan)


def twin_covariates():
    data = stock(tables="exploitation", surveys=0)
    return replace(data, covariates=dict.fromkeys("ab", data.covariates["temperature"]))


@pytest.mark.parametrize(
    ("data", "settings", "status", "remedy"),
    [
        (effort_that_hardly_varies, {}, "abundance is unbounded", {"fixed": {"selectivity[age 3]": 1e-3}}),
        (twin_covariates, {"covariates": ["a", "b"]}, "not identified", {"fixed": {"recruitment_effect[a]": 0.0}}),
        (twin_covariates, {"covariates": ["a", "b"]}, "not identified", {"covariates": ["a"]}),
        (stock, {"fixed": {"catchability[survey1, age 3]": 0.01}}, "negative abundance", {"fixed": {}}),
    ],
)
def test_a_failed_fit_is_mended_by_its_remedy(data, settings, status, remedy):
    model = KalmanEM(**QUICK, **settings)
    failed = model.fit(data())
    assert failed.status == status
    assert failed.cause == ("breakdown" if status == "negative abundance" else "not-determined")
    assert model.replace(**remedy).fit(data()).converged


def test_least_squares_with_too_few_observations_is_mended_by_em():
    fit = KalmanEM(method="least-squares").fit(one_surveyed_age())
    assert fit.status == "too few observations"
    assert "method='em'" in fit.remedy
    assert fit.model.replace(method="em").fit(one_surveyed_age()).converged


def test_a_search_that_stops_short_is_mended_by_either_remedy():
    """Which seeds defeat the search depends on rounding, so the first that does is taken."""
    terms = {"exploitation_order": 3, "exploitation_irregular": "autoregressive", "exploitation_period": 4}
    plain = KalmanEM(**QUICK, **ANCHOR, minimum_cv=1e-5)
    exact = (stock(seed, years=14, process_cv=0, survey_cv=0, catch_cv=0) for seed in range(40))
    fits = (plain.replace(**terms).fit(data) for data in exact)
    failed = next(fit for fit in fits if fit.status == "did not converge")
    assert "a larger minimum_cv, or fewer terms" in failed.remedy
    assert failed.model.replace(minimum_cv=0.1).fit(failed.data).converged
    assert plain.fit(failed.data).converged


def test_a_smaller_anchor_cv_leaves_enough_fish_for_the_catch():
    cod = otolith.read(reference("stocks", "grlcod"))
    loose, tight = (KalmanEM(**QUICK, anchor_cv=cv).fit(cod) for cv in (30, 0.2))
    assert "Use a smaller anchor_cv" in loose.remedy
    assert tight.converged


def test_pooling_old_ages_leaves_enough_fish_for_the_catch():
    model, folder = KalmanEM(**QUICK, known_exploitation={2005: 0.8}), reference("stocks", "grlcod")
    sparse, pooled = (
        model.fit(otolith.read(folder, first_year=1995, first_age=3, plus_group=oldest)) for oldest in (10, 8)
    )
    assert "data.plus_group" in sparse.remedy
    assert pooled.converged


def test_a_higher_floor_widens_the_intervals_of_a_series_fitted_exactly():
    data = stock(surveys=0, tables="exploitation", catch_cv=0.0)
    low, high = (KalmanEM(**QUICK, minimum_cv=cv).fit(data) for cv in (0.01, 0.1))
    assert warned(low, "a larger minimum_cv")
    assert (high.trajectories["ssb"].se > low.trajectories["ssb"].se).all()
