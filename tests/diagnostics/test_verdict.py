"""Fits that cannot be believed get no advice and say why, sound ones pass, and each remedy works."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from agreement import real_stocks, sam_history
from hypothesis import given
from hypothesis import strategies as st
from reference import reference
from typer.testing import CliRunner

import otolith
from otolith import Adapt, StateSpace, VariableMortality
from otolith.cli.commands import app
from otolith.diagnostics.consensus import consensus, gap_between
from otolith.diagnostics.side_by_side import comparison_exhibits
from otolith.examples import copy_example
from otolith.models.base import Run
from otolith.outcomes import Outcome, Record, with_verdicts
from otolith.results import Fit, Trajectory
from otolith.results.plausibility import judged

ONLY = {"residuals": False, "peels": 0, "leave_out": False, "assumptions": False, "jobs": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return copy_example("whiting", tmp_path_factory.mktemp("verdict"))


@pytest.fixture(scope="module")
def stock(folder):
    return otolith.read(folder, first_year=2003, last_year=2024)


@pytest.fixture(scope="module")
def sound(stock):
    return StateSpace().fit(stock)


def scaled(fit, factor, names, years=slice(None), parts=("estimate", "se", "low", "high")):
    """The fit with some years of some trajectories multiplied."""
    trajectories = dict(fit.trajectories)
    for name in names:
        columns = {part: values.copy() for part, values in trajectories[name].columns().items()}
        for part in parts:
            columns[part][years] *= factor
        trajectories[name] = replace(trajectories[name], **columns)
    return replace(fit, trajectories=trajectories)


def with_surveys_times(stock, factor, years):
    tables = {
        s.name: s.index.with_values(s.index.values * np.where(np.isin(s.years, years), factor, 1.0)[:, None])
        for s in stock.surveys
    }
    return stock.with_series(tables)


def suggested(fit):
    """The data settings that a remedy offers."""
    return {key: int(value) for key, value in re.findall(r"data\.(\w+)=(\d+)", fit.remedy)}


def hiding_old_fish(fit):
    old = np.array(fit.data.ages) >= 7
    numbers, f = fit.numbers_at_age, fit.f_at_age
    return replace(
        fit,
        numbers_at_age=numbers.with_values(numbers.values * np.where(old, 200, 1)),
        f_at_age=f.with_values(f.values / np.where(old, 200, 1)),
    )


FAULTS = {
    "F runs away in 2010": lambda fit: scaled(fit, 30, ["fbar"], [7]),
    "F vanishes": lambda fit: scaled(fit, 1e-3, ["fbar"]),
    "F vanishes in 2023-2024": lambda fit: scaled(fit, 1e-2, ["fbar"], [-2, -1]),
    "biomass hides at age 7-8": hiding_old_fish,
    "nothing sets the scale": lambda fit: scaled(fit, 20, ["ssb"], parts=["se"]),
    "nothing sets the latest stock size": lambda fit: scaled(fit, 20, ["ssb"], [-1], parts=["se"]),
    "no estimate of stock size in 2010": lambda fit: scaled(fit, np.nan, ["ssb"], [7]),
    "no estimate of stock size in 2024": lambda fit: scaled(fit, -1, ["ssb"], [-1]),
    "no estimate of stock size in 2006-2012": lambda fit: scaled(fit, np.nan, ["ssb"], slice(10)),
    "no estimate of F in 2024": lambda fit: replace(
        scaled(fit, np.nan, ["fbar"], [-1]), f_at_age=fit.f_at_age.cut(range(2024))
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_and_stops_advice(sound, fault):
    fit = FAULTS[fault](sound)
    assert judged(fit).status == f"implausible: {fault}"
    with pytest.raises(otolith.InputError, match=fault):
        otolith.advise(fit)


@given(st.floats(0.03, 2.0), st.floats(1e-6, 1e6))
def test_light_or_heavy_fishing_in_any_units_is_plausible(sound, intensity, unit):
    assert judged(scaled(scaled(sound, intensity, ["fbar"]), unit, ["ssb"])).converged


def test_hidden_fish_are_told_to_be_pooled_with_a_fished_age(sound):
    assert suggested(judged(hiding_old_fish(sound))) == {"plus_group": 6}


def test_lightly_fished_ages_may_hold_the_stock_only_if_a_survey_sees_them(sound):
    """The surveys end at age 6. A tenth of mean F is too much for the older ages to count as unfished."""
    old = np.array(sound.data.ages) >= 7
    numbers, f = sound.numbers_at_age, sound.f_at_age
    light_f = 0.1 * sound.trajectories["fbar"].estimate[:, None]
    piled = replace(
        sound,
        numbers_at_age=numbers.with_values(numbers.values * np.where(old, 200, 1)),
        f_at_age=f.with_values(np.where(old, light_f, f.values)),
    )
    refused = judged(piled)
    assert refused.status == "implausible: biomass hides at age 7-8"
    assert "no survey sees" in refused.remedy
    assert suggested(refused) == {"plus_group": 6}
    seen = piled.data.with_survey(otolith.Survey("all ages", numbers))
    assert judged(replace(piled, data=seen)).converged


@pytest.mark.parametrize("model", [Adapt(), otolith.KalmanEM(recruitment_order=0, starts=1), StateSpace()])
def test_haddock_is_near_sam_or_is_refused_until_pooled(model):
    folder = reference("extensions", "neaHaddockPredVar")
    fit = model.fit(otolith.read(folder))
    if not fit.converged:
        assert "biomass hides" in fit.status
        fit = model.fit(otolith.read(folder, **suggested(fit)))
    assert fit.converged
    assert 0.5 < fit.trajectories["ssb"].at(2019) / 187_293 < 2  # SAM's


def test_a_closure_is_plausible(sound):
    catch = sound.data.catch
    by_catch = catch.with_values(catch.values * np.where(np.array(catch.years) > 2020, 1e-3, 1)[:, None])
    fit = scaled(sound, 1e-3, ["fbar"], slice(-4, None))
    assert not judged(fit).converged
    assert judged(replace(fit, data=sound.data.with_series({"catch": by_catch}))).converged


def test_sams_own_histories_are_plausible():
    for name, path in real_stocks().items():
        sam = sam_history(name)
        series = {quantity: Trajectory.lognormal(sam.index[0], sam[quantity].to_numpy()) for quantity in sam}
        fit = judged(Fit(model=StateSpace(), data=otolith.read(path), trajectories=series))
        assert fit.converged, (name, fit.status)


def test_runaway_f_is_told_everywhere_and_its_remedy_works(stock, tmp_path):
    otolith.write(with_surveys_times(stock, 0.005, [2024]), tmp_path / "data")
    for command in ("fit", "assess"):
        arguments = [command, tmp_path / "data", "--model", "adapt", "--out", tmp_path / "out", "--no-report"]
        done = CliRunner().invoke(app, [*map(str, arguments), "--jobs", "1", "--set", "diagnostics.peels=0"])
        assert done.exit_code == 3
        assert "F runs away in 2024" in done.output
        assert "adapt: converged" not in done.output
    result, diagnostics = (
        json.loads((tmp_path / "out" / "adapt" / f"{name}.json").read_text()) for name in ("result", "diagnostics")
    )
    assert all("F runs away in 2024" in result[key] for key in ("status", "no_advice"))
    assert any("F runs away" in check["text"] and not check["passed"] for check in diagnostics["verdict"])
    assert not (tmp_path / "out" / "adapt" / "catch_options.csv").exists()
    fit = otolith.load(tmp_path / "out")["adapt"]
    assert "converged" not in repr(fit)
    assert fit.model.run(fit.data, Run()).converged  # so refits and studies keep such a replicate
    assert fit.model.fit(otolith.read(tmp_path / "data", **suggested(fit))).converged


def test_leaving_out_an_early_mistake_works(stock, tmp_path):
    catch = stock.catch.values.copy()
    catch[1] *= 1000
    otolith.write(stock.with_series({"catch": stock.catch.with_values(catch)}), tmp_path / "data")
    fit = Adapt().fit(otolith.read(tmp_path / "data"))
    assert "F runs away in 2004" in fit.status
    assert Adapt().fit(otolith.read(tmp_path / "data", **suggested(fit))).converged


def test_starting_after_a_year_without_an_estimate_works():
    model, folder = VariableMortality(**VariableMortality.format_1_defaults), real_stocks()["cod-nea-2022"]
    fit = model.replace(profile=False).fit(otolith.read(folder, first_year=2008))
    assert "no estimate of stock size in 2011" in fit.status
    assert "no estimate" not in fit.model.fit(otolith.read(folder, **suggested(fit))).status


def test_a_replicate_that_a_model_calls_implausible_still_counts(sound, monkeypatch):
    monkeypatch.setattr(StateSpace, "run", lambda *_: replace(sound, status="implausible: it is wild"))
    found = otolith.diagnose(sound, **ONLY, jitter=2, bootstrap=2, self_test=2)
    assert [finding.values[name]["failed"] for name, finding in found.items()] == [0, 0, 0]


def test_a_catchability_held_in_the_wrong_units_makes_f_vanish(stock, sound):
    right = {name: pair.estimate for name, pair in sound.estimates.items() if name.startswith("catchability")}
    assert "F vanishes" in StateSpace(fixed={name: q / 1000 for name, q in right.items()}).fit(stock).status
    assert StateSpace(fixed=right).fit(stock).converged


def test_saved_results_of_format_1_are_judged(tmp_path):
    results = shutil.copytree(Path(__file__).parents[1] / "product/format_1/stock/results", tmp_path / "results")
    assert all(fit.converged for fit in otolith.load(results).fits.values())
    state = results / "state-space" / "state.json"
    last_f = otolith.load(results)["state-space"].trajectories["fbar"].estimate[-1]
    state.write_text(state.read_text().replace(repr(float(last_f)), "26.0"))
    loaded = otolith.load(results)
    assert list(loaded.advice) == list(loaded.fits)
    assert "but is implausible: F runs away" in repr(loaded)
    with pytest.raises(otolith.InputError, match="F runs away"):
        otolith.advise(loaded["state-space"])


def test_surveys_that_repeat_one_another_fail_a_check_until_they_are_dropped(whiting):
    winter = whiting.survey("Winter trawl")
    part = winter.index.cut(range(2000, 2015))
    twice = whiting.with_survey(replace(winter, name="Part", index=part.with_values(1000 * part.values)))
    assert any("'Part' repeats 'Winter trawl'" in warning for warning in twice.warnings)
    for data, passes in ((twice, False), (twice.without("Part"), True)):
        assert all(check.passed for check in Outcome(Adapt().fit(data)).checks) == passes


def times(fit, factor, *, borrowed=False, years=slice(None)):
    statistics = {**fit.statistics, "scale_from": "a cohort analysis" if borrowed else ""}
    return replace(scaled(fit, factor, ["ssb", "biomass"], years), statistics=statistics)


@pytest.mark.parametrize(
    ("factors", "borrowing", "outvoted", "doubted"),
    [
        ({"a": 1, "b": 1.4, "c": 0.7}, "", "", ""),
        ({"a": 1, "b": 1.2, "c": 9}, "", "c", ""),
        ({"a": 1, "b": 9}, "", "b", "a"),  # a tie goes to the preferred model
        ({"a": 9, "b": 1}, "a", "a", "b"),  # unless it borrows its scale
        ({"a": 9, "b": 1, "c": 1.2}, "c", "a", ""),
        ({"a": 2.5, "b": 1, "c": 1.1}, "c", "bc", "a"),
        ({"a": 9, "b": 1, "c": 1.2, "d": 1}, "bcd", "bcd", "a"),
    ],
)
def test_who_is_blamed_for_a_disagreement(sound, factors, borrowing, outvoted, doubted):
    found = consensus({label: times(sound, factor, borrowed=label in borrowing) for label, factor in factors.items()})
    assert "".join(found.outvoted) == outvoted
    assert "".join(label for label, check in found.checks.items() if check.counts) == doubted
    assert not any(check.passed for check in found.checks.values())  # agreement confirms nothing


def test_a_disagreement_has_a_direction_and_a_size(sound):
    for factor in (2.5, 0.4):
        check = consensus({"a": times(sound, factor), "b": sound}).checks["a"]
        assert (check.level, check.size_bias) == ("caution", pytest.approx(factor - 1))
    assert consensus({"a": sound, "b": sound, "c": times(sound, 9)}).checks["a"].level == "note"


def test_a_fit_that_stands_in_for_failed_ones_says_so(sound):
    failed = replace(sound, status="not identified")
    assert not consensus({"a": failed, "b": sound}).checks["b"].passed
    assert not consensus({"a": sound, "b": failed}).checks


def test_gaps_by_hand(sound):
    assert gap_between(sound, times(sound, 4, years=[-1])) == pytest.approx((4 ** (1 / 22), 4))
    total, ssb = sound.trajectories["biomass"], sound.trajectories["ssb"]
    for biomass, gap in (((total.estimate + ssb.estimate) / 2, 1), (3 * total.estimate, 3), (ssb.estimate / 2, 2)):
        ageless = Fit(model=sound.model, data=sound.data, trajectories={"biomass": Trajectory.normal(2003, biomass)})
        assert gap_between(sound, ageless) == gap_between(ageless, sound) == pytest.approx((gap, gap))


def test_a_wild_model_listed_first_loses_its_advice_and_the_lead(sound):
    advice = otolith.advise(sound, draws=0)
    wild = times(replace(sound, model=Adapt()), 4, borrowed=True, years=[-1])
    outcomes = with_verdicts({"adapt": Outcome(wild, {}, advice), "state-space": Outcome(sound, {}, advice)})
    assert Record(sound.data, outcomes).lead == "state-space"
    assert (outcomes["adapt"].advice, outcomes["state-space"].advice.catch_statement) == (None, advice.catch_statement)
    assert "a factor of 1.1 in a typical year and 4.0 in the last" in outcomes["adapt"].no_advice
    with pytest.raises(otolith.InputError, match="disagrees with state-space"):
        otolith.advise(outcomes["adapt"].fit)
    table = comparison_exhibits({name: outcome.fit for name, outcome in outcomes.items()})["comparison"].table
    assert table.scale_from.tolist() == ["a cohort analysis", ""]


@pytest.mark.parametrize(
    "asked",
    [
        {"peels": 2},
        {"leave_out": True},
        {"hindcast": 2},
        {"jitter": 2},
        {"profile": "f_correlation"},
        {"bootstrap": 2},
        {"self_test": 2},
    ],
)
@pytest.mark.parametrize("error", [otolith.InputError, ZeroDivisionError])
def test_a_diagnostic_that_loses_every_refit_fails(sound, asked, error, monkeypatch):
    def refuse(*_):
        raise error("no fit")

    monkeypatch.setattr(StateSpace, "run", refuse)
    (finding,) = otolith.diagnose(sound, **ONLY | asked).values()
    (check,) = finding.checks
    assert (finding.skipped, check.passed) == ("", False)
    assert re.search(r"(\d+) of \1 refits failed .*no fit", check.text)


def test_a_diagnostic_that_crashes_fails(sound, monkeypatch):
    monkeypatch.setattr("otolith.diagnostics.residuals.residual_tests", lambda _: 1 / 0)
    (check,) = otolith.diagnose(sound, **ONLY | {"residuals": True})["residuals"].checks
    assert not check.passed
    assert "ZeroDivisionError" in check.text
