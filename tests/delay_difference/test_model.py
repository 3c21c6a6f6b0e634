"""The filter against direct conditioning, every option, and awkward data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import multivariate_normal

from otolith import BiomassSeries, DelayDifference, Indicators, InputError, Stock, Survey
from otolith.biology.catch import baranov_catch
from otolith.biology.delay_difference import surviving_biomass
from otolith.biology.growth import weight_at_age
from otolith.biology.recruitment import CURVES
from otolith.models.base import Run
from otolith.models.delay_difference import DelayDifferenceDesign
from otolith.models.delay_difference.inputs import build

VARIANTS = [
    {},
    {"method": "least-squares"},
    {"method": "least-squares", "virgin": True},
    {"virgin": True, "recruitment_cv": 0.2},
    {"omega": 0.4, "initial_f": 0.1},
    {"omega": 0.4, "filter": "two-state"},
    {"recruitment_curve": "beverton-holt", "recruitment_age": 3},
    {"recruitment_curve": "ricker", "method": "least-squares"},
]


def test_the_three_state_filter_is_direct_conditioning():
    """Without catch, biomass is a moving sum of all earlier recruitments, so the indices are jointly normal."""
    m, rho, omega, years, past = 0.3, 0.75, 0.75, 15, 200
    rng = np.random.default_rng(0)
    index = rng.normal([1270, 635], 50, (years, 2))
    index[rng.random(index.shape) < 0.25] = np.nan
    frame = pd.DataFrame({"catch": 0.0, "a": index[:, 0], "b": index[:, 1]}, index=range(2000, 2000 + years))
    fixed = {"recruitment": 250, "catchability[a]": 1, "catchability[b]": 0.5, "measurement_variance[b]": 900}
    model = DelayDifference(
        natural_mortality=m, rho=rho, omega=omega, virgin=True, measurement_variance=400, process_variance=1000
    )
    fit = model.replace(fixed=fixed).fit(BiomassSeries.from_frame(frame))

    left = np.array([np.exp(-m * age) * weight_at_age(age, rho, omega) for age in range(past + years)])
    ages = np.arange(years)[:, None] + past - np.arange(past + years)
    biomass = np.where(ages >= 0, left[ages], 0.0)
    seen = np.isfinite(index).ravel()
    design, y = np.kron(biomass, [[1], [0.5]])[seen], index.ravel()[seen]
    covariance = 1000 * design @ design.T + np.diag(np.tile([400, 900], years)[seen])
    assert fit.log_likelihood == approx(multivariate_normal.logpdf(y, 250 * design.sum(axis=1), covariance), abs=1e-8)
    gain = 1000 * np.linalg.solve(covariance, design).T
    recruits, spread = 250 + gain @ (y - 250 * design.sum(axis=1)), 1000 * (np.eye(past + years) - gain @ design)
    assert fit.trajectories["recruitment"].estimate == approx(recruits[past:], rel=1e-8)
    assert fit.trajectories["biomass"].estimate == approx(biomass @ recruits, rel=1e-8)
    assert fit.trajectories["biomass"].se ** 2 == approx(np.diag(biomass @ spread @ biomass.T), rel=1e-8)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), y - 250 * design.sum(axis=1))
    residuals = np.hstack([table.on(fit.data.years) for table in fit.model.one_step_residuals(fit).values()])
    assert residuals.ravel()[seen] == approx(whitened, abs=1e-8)


def test_the_two_state_filter_is_the_papers(table, yellowfin):
    m, rho, omega, process, measurement = 0.3, 0.75, 0.75, 1000, 5000
    fit = DelayDifference(
        natural_mortality=m,
        rho=rho,
        omega=omega,
        filter="two-state",
        process_variance=process,
        measurement_variance=measurement,
    ).fit(yellowfin)
    start, recruitment, catchability = fit.parameters.estimate[["prior_biomass", "recruitment", "catchability"]]
    state, covariance = np.full(2, start), process * np.array([[3.1400058, 2.5886021], [2.5886021, 3.1400058]])
    s, previous, total = np.exp(-m), np.exp(-m), 0.0
    for catch, index in table.to_numpy():
        transition, noise = np.array([[(1 + rho) * s, -rho * s * previous], [1, 0]]), 1 + (rho * omega * s) ** 2
        state = transition @ state + [recruitment * (1 - rho * omega * s), 0]
        covariance = transition @ covariance @ transition.T + np.diag([process * noise, 0])
        error, variance = index - catchability * state[0], catchability**2 * covariance[0, 0] + measurement
        gain = catchability * covariance[0] / variance
        state, covariance = state + gain * error, covariance - np.outer(gain, gain) * variance
        total -= (np.log(2 * np.pi * variance) + error**2 / variance) / 2
        previous, s = s, np.exp(-m - brentq(lambda f, b=state[0], c=catch: baranov_catch(b, f, m) - c, 0, 9))
    assert fit.log_likelihood == approx(total, abs=1e-6)


@pytest.mark.parametrize("m", [0.02, 0.6, 1.5, 3.0])
def test_the_catch_equation_is_solved_up_to_the_largest_f(m):
    for f in (1e-4, 0.3, 2.0, 4.99):
        data = BiomassSeries.from_frame(pd.DataFrame({"catch": baranov_catch(1.0, f, m), "i": 1.0}, index=range(9)))
        inputs = build(DelayDifference(natural_mortality=m, rho=1, omega=0, method="least-squares"), data)
        assert inputs.path(np.zeros(6)).survival[0] == approx(np.exp(-m - f), rel=1e-8)


@pytest.mark.parametrize("method", ["least-squares", "kalman"])
@pytest.mark.parametrize(("curve", "lag"), [("beverton-holt", 1), ("beverton-holt", 4), ("ricker", 2)])
def test_a_curve_is_recovered_from_exact_data(curve, lag, method):
    m, rho, omega, s = 0.3, 0.8, 0.5, np.exp(-0.3)
    unfished = 100 * (1 - rho * omega * s) / (1 - rho * s) / (1 - s)
    shapes = {"ricker": lambda x: x * 3 ** (1.25 * (1 - x)), "beverton-holt": lambda x: 2.4 * x / (0.4 + 2 * x)}
    biomass, recruits, rows, previous = [unfished] * 5, 100.0, [], s
    for f in [*np.linspace(0, 0.5, 20), *np.linspace(0.5, 0.05, 15)]:
        rows.append([baranov_catch(biomass[-1], f, m), 0.01 * biomass[-1]])
        older = surviving_biomass(biomass[-1], biomass[-2], recruits, np.exp(-m - f), previous, rho, omega)
        recruits, previous = 100 * shapes[curve](biomass[-lag] / unfished), np.exp(-m - f)
        biomass.append(older + recruits)
    fit = DelayDifference(
        natural_mortality=m,
        rho=rho,
        omega=omega,
        recruitment_curve=curve,
        recruitment_age=lag,
        method=method,
        measurement_variance=1e-7,
        process_variance=1e-3,
    ).fit(BiomassSeries.from_frame(pd.DataFrame(rows, columns=["catch", "index"], index=range(1980, 2015))))
    assert fit.converged
    names = ["initial_biomass", "recruitment", "steepness", "catchability"]
    assert list(fit.parameters.estimate[names]) == approx([unfished, 100, 0.6, 0.01], rel=1e-4)

    state = fit.terminal  # one step of a forecast gives the next true biomass
    spawners = [*state.earlier_biomass, state.mean[0]][-state.lag]
    older = surviving_biomass(*state.mean[:3], previous, state.mean[3], state.rho, state.omega)
    assert older + np.exp(CURVES[curve](spawners, np.log(state.mean[4]), state.mean[5])) == approx(
        biomass[-1], rel=1e-4
    )


@settings(max_examples=16)
@given(st.sampled_from(VARIANTS), st.integers(-6, 8), st.integers(-6, 6))
def test_units_only_rescale_the_answers(changes, catch_power, index_power):
    data = DelayDifferenceDesign(catch_cv=0.35).simulate(np.random.default_rng(3)).data
    factors = {"catch": 10.0**catch_power, "index": 10.0**index_power}
    scaled = data.with_series({name: t.with_values(t.values * factors[name]) for name, t in data.series().items()})
    one, other = map(DelayDifference(natural_mortality=0.6, rho=1, **changes).fit, (data, scaled))
    assert one.converged
    assert other.trajectories["fbar"].high == approx(one.trajectories["fbar"].high, rel=1e-3)
    assert other.trajectories["biomass"].low / factors["catch"] == approx(one.trajectories["biomass"].low, rel=1e-3)


@pytest.mark.parametrize("changes", VARIANTS)
def test_every_parameter_can_be_profiled_and_every_fit_picked_up(model, yellowfin, changes):
    fit = pickle.loads(pickle.dumps(model.replace(**changes).fit(yellowfin)))
    assert fit.converged
    for name, (estimate, se) in fit.estimates.items():
        at, away = (
            fit.model.replace(fixed={name: value}).run(fit.data, Run(start=fit, errors=False))
            for value in (estimate, estimate - 0.1 * se)
        )
        assert at.log_likelihood == approx(fit.log_likelihood, abs=1e-6)
        if changes.get("method") != "least-squares":
            assert fit.log_likelihood - away.log_likelihood == approx(0.005, rel=0.2)
        assert away.estimates[name] == approx((estimate - 0.1 * se, np.nan), nan_ok=True)
    peeled = fit.data.peel(2)
    assert fit.model.run(peeled, Run(start=fit)).objective == approx(fit.model.fit(peeled).objective)
    state, biomass, f = fit.terminal, fit.trajectories["biomass"], fit.trajectories["fbar"]
    assert np.sqrt(np.diag(state.covariance))[[0, 3]] == approx(
        [biomass.se[-1] / biomass.estimate[-1], f.se[-2]], rel=0.02
    )
    assert np.linalg.eigvalsh(state.covariance)[0] > -1e-10
    assert baranov_catch(biomass.estimate, f.estimate, 0.6) == approx(fit.trajectories["catch"].estimate)
    truth = fit.model.simulate(fit, np.random.default_rng(1))
    assert truth.data.years == fit.data.years
    assert truth.trajectories["fbar"].estimate == approx(f.estimate)


def test_residuals_of_data_simulated_from_a_fit_are_standard_normal(model, yellowfin):
    fit = model.replace(measurement_variance=5000, process_variance=2000, omega=0.3).fit(yellowfin)
    held = fit.model.replace(fixed=fit.parameters.estimate[["prior_biomass", "recruitment", "catchability"]].to_dict())
    refits = [
        held.run(fit.model.simulate(fit, np.random.default_rng(seed)).data, Run(errors=False)) for seed in range(40)
    ]
    residuals = np.array([held.one_step_residuals(refit)["index"].values for refit in refits])
    assert (residuals.mean(), residuals.std()) == approx((0, 1), abs=0.1)


def test_the_profile_over_the_ratio_is_eq_10(model, yellowfin):
    fit = model.replace(variance_ratio=1, ratio_profile=True).fit(yellowfin)
    profile = fit.model.profile_ratio(fit, [0.2, 1])
    assert profile.log_likelihood[1] == approx(fit.log_likelihood)
    known = model.replace(**profile.loc[0, ["measurement_variance", "process_variance"]]).fit(yellowfin)
    assert known.log_likelihood == approx(profile.log_likelihood[0])
    assert known.statistics["variance_ratio"] == approx(0.2)
    free = model.replace(variance_ratio="estimate").fit(yellowfin)
    assert free.at_bound == ("process_variance",)
    assert free.log_likelihood == approx(fit.tables["ratio_profile"].estimate[:13].max(), abs=0.01)


def test_the_default_states_its_assumption(model, yellowfin):
    fit = model.fit(yellowfin)
    values = fit.parameters.estimate
    assert values["measurement_variance"] == approx(values["catchability"] ** 2 * values["process_variance"])
    assert any("No variance was given" in warning for warning in fit.warnings)


@pytest.mark.parametrize("changes", [{"method": "least-squares"}, {"process_variance": 1000}])
def test_a_huge_cv_is_a_gap(model, table, changes):
    model, table = model.replace(**changes), table.assign(cv=0.15)
    vague, gap = table.copy(), table.copy()
    vague.loc[1950, "cv"], gap.loc[1950, "index"] = 1e4, np.nan
    one, other = (model.fit(BiomassSeries.from_frame(frame)) for frame in (vague, gap))
    assert one.trajectories["biomass"].estimate == approx(other.trajectories["biomass"].estimate, rel=5e-3)
    assert np.isfinite(other.observations["index"].predicted).all()


def test_supplied_standard_errors_are_the_measurement_variance(model, table, yellowfin):
    supplied = model.replace(process_variance=1000).fit(BiomassSeries.from_frame(table.assign(se=70.0)))
    assert supplied.objective == approx(
        model.replace(process_variance=1000, measurement_variance=4900).fit(yellowfin).objective
    )
    assert "measurement_variance" not in supplied.estimates


def test_several_indices_get_their_own_parameters_and_can_be_left_out(model):
    rng = np.random.default_rng(2)
    truth = DelayDifferenceDesign(years=300, catch_cv=0.3).simulate(rng)
    frame = pd.DataFrame({name: t.values[:, 0] for name, t in truth.data.series().items()}, index=truth.data.years)
    frame["other"] = rng.normal(0.01 * truth.trajectories["biomass"].estimate, 0.6)
    fit = model.replace(variance_ratio="estimate", fixed={"catchability[index]": 1}).fit(
        BiomassSeries.from_frame(frame)
    )
    true = {
        "catchability[other]": 0.01,
        "measurement_variance[other]": 0.36,
        "process_variance": 500,
        "recruitment": 250,
    }
    for name, value in true.items():
        assert abs(fit.estimates[name].estimate - value) < 3 * fit.estimates[name].se < 0.6 * value
    assert fit.model.run(fit.data.without("other"), Run(start=fit)).estimates["catchability"].estimate == 1
    assert fit.model.run(fit.data.without("index"), Run(start=fit)).estimates["catchability"].se > 0
    with pytest.raises(InputError, match=r"no parameter 'catchability\[index\]'"):
        fit.model.fit(fit.data.without("index"))


def test_an_index_a_year_past_the_catch_is_used_and_later_ones_are_listed(model, table):
    table.loc[1968], table.loc[1969] = [np.nan, 700], [np.nan, 700]
    fit = model.fit(BiomassSeries.from_frame(table))
    assert (fit.trajectories["biomass"].years[-1], fit.trajectories["fbar"].years[-1]) == (1968, 1967)
    assert (fit.terminal.year, fit.statistics["observations"]) == (1967, 35)
    assert any("left out in 1969" in warning for warning in fit.warnings)
    assert fit.model.prepare(fit.data).warnings == fit.data.warnings


@pytest.mark.parametrize("method", ["kalman", "least-squares"])
def test_a_catch_above_the_biomass_is_a_failed_fit(model, table, method):
    table.loc[1950, "catch"] = 5000
    fixed = {"catchability": 1, "recruitment": 250, "initial_biomass": 1200}
    fit = model.replace(method=method, fixed=fixed).fit(BiomassSeries.from_frame(table))
    assert fit.status == "catch exceeds biomass"
    assert "1950" in fit.remedy


@pytest.mark.parametrize("method", ["kalman", "least-squares"])
def test_an_index_that_ignores_the_catch_does_not_determine_biomass(model, table, method):
    table["index"] = 500 + 2 * (table.catch.shift(1) - table.catch.shift(1).rolling(5).mean()).fillna(0)
    assert model.replace(method=method).fit(BiomassSeries.from_frame(table)).status == "biomass not determined"


@pytest.mark.parametrize(
    ("change", "changes", "message"),
    [
        (lambda f: f, {"natural_mortality": None, "rho": None}, r"natural_mortality, and delay-difference.rho"),
        (lambda f: f, {"rho": None}, "needs growth"),
        (lambda f: f, {"rho": 1.9}, "outruns natural mortality"),
        (lambda f: f.drop(index=1950), {}, "none for 1950"),
        (lambda f: f.assign(catch=0.0), {}, "Every catch is zero"),
        (lambda f: f.assign(index=np.nan), {}, "needs an index"),
        (lambda f: f.iloc[:4], {}, "Too few index values"),
        (lambda f: f.assign(cv=f.catch.where(f.index != 1940) / 1e3), {}, "no cv or se above zero for 1940"),
        (lambda f: f, {"virgin": True, "fixed": {"initial_biomass": 1, "recruitment": 1}}, "follow from one another"),
        (lambda f: f, {"fixed": {"catchabilty": 1}}, "Did you mean 'catchability'"),
        (lambda f: f, {"variance_ratio": 1, "process_variance": 1, "measurement_variance": 1}, "no ratio to choose"),
    ],
)
def test_refusals_name_the_cause(model, table, change, changes, message):
    with pytest.raises(InputError, match=message):
        model.replace(**changes).fit(BiomassSeries.from_frame(change(table)))


def test_indicators_alone_are_refused(model, table):
    with pytest.raises(InputError, match="needs catches"):
        model.fit(Indicators.from_frame(table[["index"]]))


def test_least_squares_lists_the_zeros_it_drops(model, table):
    table.loc[1953, "index"] = 0
    fit = model.replace(method="least-squares").fit(BiomassSeries.from_frame(table))
    assert fit.statistics["observations"] == len(fit.residuals) == 33
    assert any("zero in 1953" in warning for warning in fit.warnings)


def test_a_stock_that_obeys_the_assumptions_is_recovered():
    m, ages, years = 0.4, range(2, 42), range(1980, 2010)
    weights = np.array([weight_at_age(age, 0.8, 0.4, 1.5) for age in range(40)])
    f, numbers = 0.3 * (1 - np.cos(np.arange(30) / 4)), [1000 * np.exp(-m * np.arange(40))]
    for rate in f[:-1]:
        numbers.append(np.array([1000, *numbers[-1][:-1] * np.exp(-m - rate)]))
    numbers = pd.DataFrame(numbers, years, ages)
    surveys = [Survey("trawl", 0.01 * numbers), Survey("recruits", numbers[[2]])]
    stock = Stock.from_frames(
        baranov_catch(numbers, f[:, None], m), surveys=surveys, natural_mortality=m, stock_weight=weights
    )
    fit = DelayDifference(method="least-squares").fit(stock)
    assert fit.converged
    assert (fit.model.natural_mortality, fit.model.rho, fit.model.omega) == approx((m, 0.8, 0.4))
    assert fit.trajectories["biomass"].estimate == approx((numbers @ weights).to_numpy(), rel=1e-4)
    assert any("'recruits' is left out" in warning for warning in fit.warnings)
    assert DelayDifference().prepare(fit.data) == fit.data
    by_weights = DelayDifference(method="least-squares", weights=list(weights[:6])).fit(stock)
    assert (by_weights.model.rho, by_weights.model.omega) == approx((0.8, 0.4))
