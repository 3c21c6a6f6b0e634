"""The surplus production model against closed forms, simulation and itself."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import otolith
from otolith import SurplusProduction
from otolith.biology.production import Production, season_weights
from otolith.cli.commands import app
from otolith.data import AgeTable
from otolith.diagnostics import Check
from otolith.examples import copy_example
from otolith.models import MODELS
from otolith.models.base import Run
from otolith.models.surplus_production.simulation import SurplusProductionDesign
from otolith.outcomes import in_order_of_merit
from otolith.projection.delta_method import advanced

SCHAEFER = SurplusProduction(fixed={"n": 2}, other_starts=0)
NO_REFITS = {"diagnostics": {"peels": 0, "residuals": False}, "surplus-production": {"other_starts": 0}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return copy_example("yellowfin", tmp_path_factory.mktemp("examples") / "yellowfin")


@pytest.fixture(scope="module")
def yellowfin(folder):
    return otolith.read(folder / "yellowfin.csv")


@pytest.fixture(scope="module")
def fit(yellowfin):
    return SCHAEFER.fit(yellowfin)


@pytest.mark.parametrize("n", [0.3, 1.0, 1 + 1e-9, 2.0, 7.0])
def test_the_curve_peaks_at_bmsy_with_the_yield_m(n):
    curve, biomass = Production(*np.log([30.0, 500.0, n, 0.1])), np.linspace(1e-3, 500, 100_001)
    production, points = biomass * curve.growth(np.log(biomass)), curve.points(False)
    assert (production.max(), production[-1]) == pytest.approx((30, 0), abs=1e-5)
    assert biomass[production.argmax()] == pytest.approx(points.bmsy, abs=0.01)
    assert Production.of_rate(curve.log_r, *curve[1:]).log_m == pytest.approx(curve.log_m)


def test_holding_r_at_its_estimate_gives_the_same_fit(fit):
    held = SCHAEFER.replace(fixed={"n": 2, "r": fit.estimates["r"].estimate}).fit(fit.data)
    assert held.objective == pytest.approx(fit.objective, abs=1e-6)
    assert held.estimates["m"].estimate == pytest.approx(fit.estimates["m"].estimate, rel=1e-3)
    assert np.isnan(held.estimates["r"].se)


def test_ratios_and_the_first_depletion_can_be_held(yellowfin):
    fit = SCHAEFER.replace(fixed={"n": 2, "alpha": 2, "beta": 0.5, "bkfrac": 0.9}).fit(yellowfin)
    p = fit.parameters.estimate
    found = p["sdi[index]"] / p["sdb"], p["sdc"] / p["sdf"], fit.trajectories["biomass"].estimate[0] / p["K"]
    assert found == pytest.approx((2, 0.5, 0.9), rel=1e-3)


def test_sd_factors_are_the_same_from_a_table_a_setting_and_cvs(yellowfin):
    index, years = yellowfin.surveys[0], np.array(yellowfin.years)
    factors = np.where(years < 1951, 1.5, 0.5)
    frames = [
        pd.DataFrame({"series": "catch", "time": years, "value": yellowfin.catch.values[:, 0]}),
        pd.DataFrame({"series": "index", "time": years, "value": index.index.values[:, 0], "sd_factor": factors}),
    ]
    entries = [{"series": "index", "factor": 0.5}, {"series": "index", "years": [1934, 1950], "factor": 3}]
    with_cvs = replace(yellowfin, surveys=(replace(index, cv=index.index.with_values(0.3 * factors)),))
    tabled = SCHAEFER.fit(otolith.BiomassSeries.from_frame(pd.concat(frames))).objective
    assert SCHAEFER.replace(sd_factors=entries).fit(yellowfin).objective == pytest.approx(tabled, abs=1e-6)
    assert SCHAEFER.fit(with_cvs).objective == pytest.approx(tabled, abs=1e-6)
    assert abs(SCHAEFER.replace(supplied_errors="ignore").fit(with_cvs).objective - tabled) > 0.1


def test_an_index_cut_in_two_that_shares_its_parameters_is_the_whole(fit):
    index = fit.data.surveys[0]
    halves = (replace(index.cut(range(1950)), name="old"), replace(index.cut(range(1950, 2000)), name="new"))
    model = SCHAEFER.replace(shared_q=["old", "new"], shared_sd=["old", "new"])
    assert model.fit(replace(fit.data, surveys=halves)).objective == pytest.approx(fit.objective, abs=1e-6)


def test_monthly_catches_after_yearly_ones_recover_their_season():
    """Simulated here by small steps, with times written to two decimals as people do."""
    rng, times, season = np.random.default_rng(2), 2000 + np.arange(15 * 24) / 24, np.array([0.8, 0.3, -0.5])
    f = np.interp(times, [2000, 2008, 2015], [0.1, 0.5, 0.15]) * np.exp(season_weights(times) @ season)
    b = [900.0]
    for rate in f[:-1]:
        b.append(b[-1] * np.exp((0.6 * (1 - b[-1] / 1000) - rate) / 24 + rng.normal(0, 0.01)))
    monthly = (f * b / 24).reshape(-1, 2).sum(axis=1)
    catch = np.append(monthly[:60].reshape(5, 12).sum(axis=1), monthly[60:])
    rows = [("catch", *row) for row in zip([*range(2000, 2005), *times[120::2].round(2)], catch, strict=True)]
    rows += [("survey", times[i], b[i]) for i in range(5, 360, 11)]
    frame = pd.DataFrame(rows, columns=["series", "time", "value"])
    data = otolith.BiomassSeries.from_frame(frame.assign(value=frame.value * rng.lognormal(0, 0.05, len(frame))))
    fit = SCHAEFER.fit(data)
    assert (fit.converged, fit.terminal.step) == (True, 1 / 24)
    truth = {"season[1]": 0.8, "season[2]": 0.3, "season[3]": -0.5, "m": 150, "K": 1000, "q[survey]": 1}
    assert all(abs(fit.estimates[name].estimate - v) < 3 * fit.estimates[name].se for name, v in truth.items())
    assert fit.trajectories["catch"].estimate == pytest.approx(monthly.reshape(15, 12).sum(axis=1), rel=0.12)
    with pytest.raises(otolith.InputError, match="whole number of steps"):
        SCHAEFER.replace(steps_per_year=16).fit(data)


def test_a_long_simulated_series_gives_back_its_parameters():
    truth = SurplusProductionDesign(years=200, f_over_fmsy=(0.4, 1.8) * 5, sdf=0.05).simulate(np.random.default_rng(0))
    fit = SurplusProduction().fit(truth.data)
    assert all(
        abs(fit.estimates[name].estimate - v) < 3 * fit.estimates[name].se for name, v in truth.parameters.items()
    )
    assert fit.estimates["m"].se < 10


def test_simulation_keeps_what_its_setting_says(fit):
    def kept(kind):
        truth = fit.model.replace(simulation=kind).simulate(fit, np.random.default_rng(0))
        assert truth.data.catch != fit.data.catch
        return [np.allclose(truth.trajectories[q].estimate, fit.trajectories[q].estimate) for q in ("fbar", "biomass")]

    assert [kept(kind) for kind in ("process", "fitted-f", "observations")] == [[0, 0], [1, 0], [1, 1]]


def test_the_forecasts_errors_are_those_of_simulated_futures(fit):
    """With the uncertainty scaled down, so that the delta method is near exact."""
    state, rng, count = fit.terminal, np.random.default_rng(0), 40_000
    state = replace(state, covariance=state.covariance / 16, f_sd=0.05, mean=state.mean - np.eye(9)[5])
    b, f, *curve = rng.multivariate_normal(state.mean, state.covariance, count).T[:6]
    curve, catch = Production(*curve), 0
    for _ in range(32):
        catch += np.exp(b + f) / 16
        b = curve.next_log_biomass(b, np.exp(f), 1 / 16) + np.exp(curve.log_sd) / 4 * rng.normal(size=count)
        f = f + 0.05 / 4 * rng.normal(size=count)
    later, caught = advanced(state, 2)
    assert (caught.median, caught.log_se) == pytest.approx((np.median(catch), np.log(catch).std()), rel=0.02)
    assert np.sqrt(later.covariance[0, 0]) == pytest.approx(b.std(), rel=0.02)


def test_a_warm_refit_to_longer_data_finds_the_same_optimum(fit):
    warm = SCHAEFER.run(fit.data, Run(start=SCHAEFER.fit(fit.data.peel(1))))
    assert warm.objective == pytest.approx(fit.objective, abs=1e-6)
    assert otolith.advise(warm).options.catch[0] == pytest.approx(otolith.advise(fit).options.catch[0], rel=1e-3)


def test_every_target_is_met(fit):
    scenarios = {"a": {"catch": 120}, "b": {"ssb": 400}, "c": {"f": 0.3}, "d": [{"f": 0}, {"f_multiplier": 0.5}]}
    advice = otolith.advise(fit, intermediate={"f": 0.2}, scenarios=scenarios | {"e": {"ssb": 1e5}}, previous_tac=100)
    rows = advice.options.set_index("scenario")
    assert (rows.catch["a"], rows.next_size["b"], rows.fbar["c"]) == pytest.approx((120, 400, 0.3))
    assert (rows.year["a"], rows.catch["d"], rows.tac_change["a"]) == (1969, 0, pytest.approx(20))
    later = advice.forecast.query("scenario == 'd' and quantity == 'fbar'").estimate.to_numpy()
    assert later == pytest.approx(np.array([0, 0.5, 0.5]) * rows.fbar["status_quo"])
    assert any("Scenario 'e'" in warning for warning in advice.warnings)
    assert "F is 0.200" in advice.assumptions[0]


def test_the_rule_follows_agreed_points_and_percentiles(fit):
    def rule(**settings):
        return otolith.advise(fit, **settings).options.set_index("scenario").loc["percentile_50"]

    plain = rule()
    assert rule(fmsy=0.3).fbar == pytest.approx(0.3)
    assert rule(fmsy=0.3, btrigger=2 * plain["size"]).fbar == pytest.approx(0.15)
    assert rule(btrigger=2 * plain["size"], blim=1.01 * plain["size"]).catch == 0
    ramp = rule(production={"btrigger": 2}).fbar
    assert ramp == pytest.approx(plain.fbar * plain["size"] / (2 * plain.next_size / plain.next_b_over_bmsy))
    assert 0 < rule(production={"btrigger": 2, "biomass_percentile": 20}).fbar < ramp
    assert 0 < rule(production={"f_percentile": 35}).fbar < plain.fbar
    assert "advice.draws" in otolith.advise(fit, draws=5).warnings[0]
    assert "under 0.1%" in otolith.advise(fit).headline
    with pytest.raises(otolith.InputError, match=r"advice.production.year must be from 1968"):
        otolith.advise(fit, production={"year": 1967})


def test_other_starts_find_a_better_optimum_and_say_how_to_reach_it(fit):
    worse = replace(fit, objective=fit.objective + 1, model=fit.model.replace(other_starts=2))
    (check,) = otolith.diagnose(worse, jobs=1, peels=0, residuals=False)["other_starts"].checks
    start = tomllib.loads(check.remedy.partition("Set surplus-production.")[2].removesuffix("."))["start"]
    assert not check.passed
    assert fit.model.replace(start=start).fit(fit.data).objective == pytest.approx(fit.objective, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"priors": {"bkfrak": [0.8, 0.2]}}, "Did you mean 'bkfrac'"),
        ({"priors": {"r": [-0.7, 0.2]}}, "The median is no log"),
        ({"priors": {"BBmsy": [1, 0.2]}}, "needs a time"),
        ({"priors": {"B": [300, 0.2, 1990]}}, "outside the data"),
        ({"priors": {"sde": [1, 1]}}, "no quantity 'sde'"),
        ({"fixed": {"r": 1, "m": 100}}, "only one of r and m"),
        ({"fixed": {"K": -1}}, "above zero"),
        ({"robust": "indx"}, "Did you mean 'index'"),
        ({"priors": {"logr": [0.3, 0.5]}}, "Write 'r', and give its median"),
        ({"sd_factors": {"series": "catch", "years": [2000, 2005], "factor": 2}}, "only in 1934-1967"),
        ({"seasonal": True}, "by quarter or month"),
    ],
)
def test_a_wrong_setting_is_named(settings, words, yellowfin):
    with pytest.raises(otolith.InputError, match=words):
        SurplusProduction(**settings).fit(yellowfin)


def test_catches_alone_are_refused_and_zero_catches_pointed_out(yellowfin):
    with pytest.raises(otolith.InputError, match="Catches alone"):
        SCHAEFER.fit(yellowfin.without("index"))
    closed = AgeTable.yearly(1934, np.where(np.arange(34) == 10, 0, yellowfin.catch.values[:, 0]))
    assert "in 1944 it is taken as unknown" in SCHAEFER.prepared(yellowfin.with_series({"catch": closed})).warnings[-1]


def test_a_slip_in_a_time_is_refused(yellowfin):
    index = yellowfin.timed()["index"]
    slipped = replace(index, time=np.where(index.time == 1950, 2950, index.time))
    with pytest.raises(otolith.InputError, match="that of 'index' at 2950"):
        SCHAEFER.fit(yellowfin.with_timed({"index": slipped}))


def test_it_leads_unless_delay_difference_passes_its_checks(folder, yellowfin):
    assert otolith.assess(yellowfin, settings=NO_REFITS, jobs=1).lead == "surplus-production"
    done = otolith.assess(folder, settings=NO_REFITS, jobs=1)
    assert list(done.outcomes) == ["delay-difference", "surplus-production"]
    first, second = done.outcomes.values()
    doubted = {**done.outcomes, "delay-difference": replace(first, agreement=Check(False, "A doubt."))}
    assert next(iter(in_order_of_merit(doubted))) == "surplus-production"
    failed = doubted | {"surplus-production": replace(second, fit=replace(second.fit, status="no optimum"))}
    assert next(iter(in_order_of_merit(failed))) == "delay-difference"


def test_saved_results_open_whole_and_give_the_same_advice(fit, tmp_path):
    timed = fit.data.timed()["index"]
    data = fit.data.with_timed({"index": replace(timed, time=timed.time + np.resize([0.4, 0.6], 34))})
    model = SCHAEFER.replace(priors={"r": [1, 0.5], "alpha": "none", "BBmsy": [1, 0.5, 1960]})
    done = otolith.assess(data, model, out=tmp_path, settings={"diagnostics": {"peels": 0}}, jobs=1)
    loaded = otolith.load(tmp_path)["surplus-production"]
    assert (loaded.model, loaded.data) == (model, data)
    pd.testing.assert_frame_equal(otolith.advise(loaded).options, done.advice["surplus-production"].options)
    assert "MSY rule, percentile 20" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for name in ("status", "kobe", "production_curve", "priors", "residuals", "fit_1", "forecast_fans"):
        assert (tmp_path / "figures" / f"surplus-production_{name}.png").is_file()


def test_the_command_line_offers_every_model():
    shown = "".join(CliRunner().invoke(app, ["fit", "--help"]).output.split())
    assert [name for name in MODELS if name not in shown] == []


def test_advice_is_never_for_a_year_whose_zero_catch_is_in_the_data(tmp_path):
    data = otolith.read(otolith.examples.copy_example("yellowfin", tmp_path / "yellowfin"))
    closed = data.with_series({"catch": data.catch.with_values(np.append(data.catch.values, [0.0, 0.0]))})
    assert otolith.advise(otolith.SurplusProduction().fit(closed)).options.year[0] == data.catch.years[-1] + 3
