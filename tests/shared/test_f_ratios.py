"""Intervals carry the uncertainty of the ratios of F from which a scale is borrowed.

What `f_ratio_sd` adds to each error is checked against whole refits with the assumption moved, and by simulation.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from aged_stocks import aged_stock
from numpy.testing import assert_allclose, assert_array_equal

import otolith
from otolith import DelayDifference, KalmanEM, VariableMortality
from otolith.models.base import Run
from otolith.models.delay_difference import borrowed
from otolith.models.kalman_em.inputs import Inputs
from otolith.models.shared.cohort_analysis import cohort_analysis
from otolith.models.shared.cohorts import Cohorts
from otolith.models.shared.f_ratios import FRatios
from otolith.models.variable_mortality import anchored
from otolith.models.variable_mortality.anchored import density, scale

SD = 0.35
KALMAN = KalmanEM(recruitment_order=0, starts=1)
STEADY = VariableMortality(profile=False, fixed={"tau": 0.001})
MODELS = {
    "tuned pilot": KALMAN,
    "simple pilot": KALMAN.replace(anchor_ratio=1),
    "estimated ratio": STEADY,
    "held ratio": STEADY.replace(fixed={"tau": 0.001, "oldest_f_ratio": 1.0}),
    "delay-difference": DelayDifference(),
}
SAVED = Path(__file__).parents[1] / "product"


@pytest.fixture(scope="module")
def stock():
    return aged_stock(1, tau=0.0)[0]


def refitted(case, stock, factors):
    """A fit from scratch that assumes other ratios."""
    model = MODELS[case].replace(f_ratio_sd=0)
    set_up_cohorts, simple_pilot, inputs_of = Cohorts.__init__, Inputs._simple_pilot, anchored.inputs_of

    def other_cohorts(self, stock, catch, m, oldest_ratio, **options):
        set_up_cohorts(self, stock, catch, m, oldest_ratio * factors.oldest, **options)
        self.plus_ratio = factors.plus_group

    with pytest.MonkeyPatch.context() as patch:
        if case in ("tuned pilot", "delay-difference"):
            patch.setattr(Cohorts, "__init__", other_cohorts)
        elif case == "simple pilot":
            patch.setattr(Inputs, "_simple_pilot", lambda self: simple_pilot(self, factors))
        else:
            patch.setattr(anchored, "inputs_of", lambda *a: replace(inputs_of(*a), plus_ratio=factors.plus_group))
        if case == "held ratio":
            model = model.replace(fixed=model.fixed | {"oldest_f_ratio": factors.oldest})
        if case == "estimated ratio":
            # A loose prior that is far away only tilts the built-in one, and so moves its centre to the factor.
            loose = 5.0
            median = factors.oldest ** (loose**2 / density.RATIO_SD**2)
            model = model.replace(priors={"oldest_f_ratio": [float(median), loose]})
        return model.fit(stock)


def terminal_logs(fit):
    state = fit.terminal
    return np.log(state.mean if isinstance(fit.model, DelayDifference) else np.append(state.numbers, state.f))


def terminal_covariance(fit):
    """By the delta method. `kalman-em` gives that of a lognormal with the same CVs, which is undone here."""
    covariance = fit.terminal.covariance
    if not isinstance(fit.model, KalmanEM):
        return covariance
    variances = np.diag(covariance)
    stretch = np.sqrt(np.expm1(variances) / variances)
    return covariance * np.outer(stretch, stretch)


def catchabilities(fit):
    return np.array([value for name, value in fit.estimates.items() if name.startswith("catchability")])


class Comparison:
    """Fits with and without the ratios' errors, and what brute force says of the difference."""

    STEP = 0.03

    def __init__(self, case, stock):
        self.case = case
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(borrowed, "LEAST_SCALE_SD", 0.0)  # which would take back some of what is added
            self.full = MODELS[case].fit(stock)
            self.as_assumed = MODELS[case].replace(f_ratio_sd=0).fit(stock)
        self.refits = [
            [refitted(case, stock, FRatios(**{ratio: np.exp(step)})) for step in (-self.STEP, self.STEP)]
            for ratio in FRatios._fields
        ]
        carried = {"tuned pilot": [0.1, 0.1], "simple pilot": [0.1, 0.1], "estimated ratio": [0.25, 0.0]}
        self.sds = np.sqrt(SD**2 - np.square(carried.get(case, [0.0, 0.0])))

    def effects(self, estimates):
        """A row for each ratio."""
        slopes = [(estimates(high) - estimates(low)) / (2 * self.STEP) for low, high in self.refits]
        return np.array([sd * slope for sd, slope in zip(self.sds, slopes, strict=True)])

    def check(self, estimates, errors):
        """Within 15% of the largest effect, as shares of the estimates."""
        level = estimates(self.full)
        expected = np.linalg.norm(self.effects(estimates), axis=0) / level
        added = np.sqrt(errors(self.full) ** 2 - errors(self.as_assumed) ** 2) / level
        assert expected.max() > 0.01
        assert_allclose(added, expected, atol=0.15 * expected.max())


@pytest.fixture(scope="module", params=MODELS)
def compared(request, stock):
    return Comparison(request.param, stock)


def test_no_estimate_moves(compared):
    full, as_assumed = compared.full, compared.as_assumed
    assert (full.objective, full.status) == (as_assumed.objective, "converged")
    for name, trajectory in full.trajectories.items():
        assert_array_equal(trajectory.estimate, as_assumed.trajectories[name].estimate)


def test_trajectories_gain_the_effect_of_moving_each_ratio(compared):
    for name in {"ssb", "biomass", "fbar", "recruitment"} & compared.full.trajectories.keys():
        compared.check(lambda fit, n=name: fit.trajectories[n].estimate, lambda fit, n=name: fit.trajectories[n].se)


def test_catchabilities_gain_it(compared):
    compared.check(lambda fit: catchabilities(fit)[:, 0], lambda fit: catchabilities(fit)[:, 1])


def test_the_tables_at_age_gain_it(compared):
    def numbers_se(fit):
        if isinstance(fit.model, KalmanEM):
            return fit.tables["numbers_se"].iloc[:, 1:].to_numpy()
        return fit.tables["numbers_intervals"].se.to_numpy().reshape(fit.numbers.shape)

    if compared.full.numbers_at_age is None:
        assert compared.case == "delay-difference"
    else:
        compared.check(lambda fit: fit.numbers_at_age.values, numbers_se)


def test_the_start_of_a_forecast_gains_it_with_its_correlations(compared):
    effects = compared.effects(terminal_logs)
    expected = effects.T @ effects
    added = terminal_covariance(compared.full) - terminal_covariance(compared.as_assumed)
    assert_allclose(added, expected, atol=0.3 * expected.max())  # variances, so twice the 15% of an error


def test_the_cv_as_assumed_is_that_of_a_fit_without_the_ratios_errors(stock):
    for model in KALMAN, STEADY, DelayDifference():
        fit = model.fit(stock)
        size = model.replace(f_ratio_sd=0).fit(stock).trajectories[fit.size_quantity]
        cv = size.se / size.estimate
        recorded = [fit.statistics["least_cv_as_assumed"], fit.statistics["latest_cv_as_assumed"]]
        assert recorded == pytest.approx([cv.min(), cv[-1]])


@pytest.mark.parametrize("case", ["tuned pilot", "simple pilot", "estimated ratio"])
def test_intervals_cover_stocks_whose_ratios_are_as_uncertain_as_stated(case):
    rng, covered = np.random.default_rng(0), {0.0: [], SD: []}
    for seed in range(12):
        oldest, plus = np.exp(rng.normal(0, SD, 2))
        stock, truth = aged_stock(seed, tau=0.0, sigma=0.15, oldest=oldest, plus=plus)
        for sd, found in covered.items():
            ssb = MODELS[case].replace(f_ratio_sd=sd).fit(stock).trajectories["ssb"]
            found.append((ssb.low <= truth["ssb"]) & (truth["ssb"] <= ssb.high))
    assert np.mean(covered[0.0]) < 0.8
    assert np.mean(covered[SD]) > 0.88


def test_the_cohort_analysis_finds_a_spared_plus_group_once_it_is_told_the_ratio():
    def error(true_ratio, told):
        stock, truth = aged_stock(0, tau=0.0, sigma=0.05, plus=true_ratio)
        numbers = cohort_analysis(stock).numbers_under(FRatios(plus_group=told))
        return np.log(numbers / truth["numbers"])[:, -1].mean()

    usual = error(1.0, told=1.0)
    assert abs(error(0.8, told=0.8) - usual) < abs(error(0.8, told=1.0) - usual) / 4


def test_a_scale_that_is_mostly_assumed_gets_a_warning_and_keeps_its_status():
    data = KalmanEM.design(ages=5, years=25).simulate(np.random.default_rng(0)).data
    doubtful, trusting = (KALMAN.replace(f_ratio_sd=sd).fit(data) for sd in (0.6, 0.1))
    ssb = doubtful.trajectories["ssb"]
    assert (ssb.se / ssb.estimate).min() > 0.5
    assert doubtful.converged
    assert any("lower kalman-em.f_ratio_sd" in warning for warning in doubtful.warnings)
    assert not any("f_ratio_sd" in warning for warning in trusting.warnings)


def test_a_scale_that_is_loose_even_as_assumed_still_fails():
    data = KalmanEM.design(ages=5, years=25).simulate(np.random.default_rng(0)).data
    assert "nothing sets the scale" in KALMAN.replace(anchor_cv=1.0).fit(data).status


def test_the_measured_effect_replaces_the_round_allowance_of_delay_difference(stock):
    """Up to an effect of 0.2 the error of the scale stays as it was, and beyond that it grows."""
    fit = DelayDifference().fit(stock)
    own_variance = fit.data.biology["scale_sd"] ** 2 - 0.2**2
    slopes = [
        np.mean([v for k, v in fit.data.biology.items() if k.startswith("slope[catchability") and ratio in k])
        for ratio in FRatios._fields
    ]
    for effect in 0.1, 0.6:
        model = fit.model.replace(f_ratio_sd=effect / np.linalg.norm(slopes))
        expected = np.sqrt(own_variance + max(effect, 0.2) ** 2)
        biomass = model.fit(fit.data).trajectories["biomass"]
        shared = replace(fit.data, biology=fit.data.biology | {"scale_sd": expected})
        assert_allclose(biomass.se, model.replace(f_ratio_sd=0).fit(shared).trajectories["biomass"].se, rtol=0.05)

        rng, key = np.random.default_rng(0), "catchability[spring]"
        drawn = [model.simulate(replace(fit, model=model), rng).data.biology[key] for _ in range(200)]
        assert np.log(drawn).std() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("model", [KalmanEM(anchor_cv="none"), VariableMortality(form="paper", profile=False)])
def test_a_fit_that_borrows_nothing_is_unaffected(stock, model):
    usual, without = (model.replace(f_ratio_sd=sd).fit(stock).trajectories["fbar"] for sd in (SD, 0))
    assert_array_equal(usual.se, without.se)


@pytest.mark.parametrize("model", [KALMAN, STEADY])
def test_a_refit_without_errors_does_not_look_for_the_slopes(stock, model, monkeypatch):
    monkeypatch.setattr("otolith.models.kalman_em.posterior.slopes_in_ratios", None)
    monkeypatch.setattr(scale, "slopes_in_ratios", None)
    assert model.run(stock, Run(errors=False)).converged


@pytest.mark.parametrize("folder", ["format_1/fits", "format_1/series", "format_2/stock"])
def test_results_saved_before_the_setting_give_their_own_intervals_again(folder):
    fits = otolith.load(SAVED / folder / "results").fits
    for name in fits.keys() & {"kalman-em", "variable-mortality", "delay-difference"}:
        saved = fits[name]
        assert saved.model.f_ratio_sd == 0
        again = saved.model.fit(saved.data)
        assert_allclose(again.summary.high, saved.summary.high, rtol=1e-3)


def test_format_3_loads_without_the_setting_and_format_4_keeps_it(stock, tmp_path):
    models = [KALMAN, KalmanEM(method="least-squares")]
    for number, model in enumerate(models):
        out = tmp_path / str(number)
        settings = {"diagnostics": {"peels": 0, "leave_out": False}, "advice": {"enabled": False}}
        otolith.assess(stock, model, out=out, report=False, settings=settings, jobs=1)
        assert otolith.load(out)["kalman-em"].model.f_ratio_sd == SD

        file = out / "kalman-em" / "state.json"
        older = json.loads(file.read_text().replace('["f_ratio_sd", 0.35], ', "")) | {"format_version": 3}
        file.write_text(json.dumps(older))
        assert otolith.load(out)["kalman-em"].model.f_ratio_sd == 0
