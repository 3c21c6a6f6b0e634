"""Only evidence of bias lowers a fit's grade, and it reaches the headline with its direction and size."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from flawed import flawed
from hypothesis import given
from hypothesis import strategies as st

import otolith
from otolith import Adapt, KalmanEM, StateSpace
from otolith.diagnostics import Check, Finding
from otolith.diagnostics.retrospective import is_short_lived
from otolith.diagnostics.verdict import caution_sentence, grade_of
from otolith.outcomes import Outcome, with_verdicts
from otolith.results import Trajectory

ONLY = {"residuals": False, "peels": 0, "leave_out": False, "assumptions": False, "jobs": 1}


@pytest.fixture(scope="module")
def fit():
    return StateSpace().fit(flawed("clean")[1])


@given(st.lists(st.tuples(st.booleans(), st.sampled_from(["stop", "caution", "note"])), max_size=6))
def test_the_grade_is_the_worst_level_of_the_failed_checks(results):
    checks = [Check(passed, "A finding.", name="drift", level=level) for passed, level in results]
    failed = {level for passed, level in results if not passed}
    assert grade_of(checks) == ("rejected" if "stop" in failed else "caution" if "caution" in failed else "sound")
    assert bool(caution_sentence(checks)) == ("caution" in failed)


def test_a_headline_gives_each_caution_with_its_direction_and_size_and_no_note(fit):
    checks = (
        Check(False, "Long runs.", name="residual_runs", level="note"),
        Check(False, "It drifts.", name="drift", size_bias=0.54, f_bias=-0.33),
        Check(False, "It shifts.", name="retrospective", size_bias=-0.2, f_bias=0.05),
    )
    advice = otolith.advise(fit, draws=0)
    outcome = with_verdicts({"state-space": Outcome(fit, {"some": Finding(checks=checks)}, advice)})["state-space"]
    assert outcome.grade == "caution"
    assert outcome.advice.headline.endswith(
        "The checks call for caution: drift (stock size may be 54% too high and F may be 33% too low); "
        "retrospective (stock size may be 20% too low)."
    )
    noted = with_verdicts({"state-space": Outcome(fit, {"some": Finding(checks=checks[:1])}, advice)})["state-space"]
    assert (noted.grade, noted.advice.headline) == ("sound", advice.headline)


def test_a_variance_that_is_truly_zero_fails_no_check():
    """The stock is simulated with no noise in survival."""
    fit = KalmanEM().fit(flawed("clean")[1])
    assert any(name.startswith("process_sd") for name in fit.at_bound)
    checks = {check.name: check for check in Outcome(fit).checks}
    assert (checks["variances"].passed, checks["variances"].level) == (True, "note")
    assert Outcome(fit).grade == "sound"


def test_any_other_parameter_on_a_bound_is_a_failed_note(fit):
    (check,) = (c for c in Outcome(replace(fit, at_bound=("f_correlation",))).checks if c.name == "bounds")
    assert (check.passed, check.level) == (False, "note")


def test_models_that_are_wrong_together_do_not_confirm_each_other():
    truth, data = flawed("creep")
    fits = {model.name: model.fit(data) for model in (KalmanEM(), otolith.VariableMortality())}
    assert all(fit.trajectories["ssb"].at(2020) > 1.3 * truth.ssb[-1] for fit in fits.values())
    for outcome in with_verdicts({name: Outcome(fit) for name, fit in fits.items()}).values():
        assert "agreement" not in [check.name for check in outcome.checks]


def with_retrospective(fit, monkeypatch, size_rho, f_rho=0.0, **settings):
    """The check, if every peel is the fit itself with its estimates raised by these shares."""
    raised = dict(fit.trajectories)
    for name, rho in (("ssb", size_rho), ("fbar", f_rho)):
        raised[name] = Trajectory.normal(raised[name].first_year, raised[name].estimate * (1 + rho))
    monkeypatch.setattr(StateSpace, "run", lambda *_: replace(fit, trajectories=raised))
    (check,) = otolith.diagnose(fit, **ONLY | {"peels": 2} | settings)["retrospective"].checks
    return check


@pytest.mark.parametrize(
    ("rho", "long_lived_passes", "short_lived_passes"),
    [(0.19, True, True), (0.21, False, True), (0.31, False, False), (-0.14, True, True), (-0.21, False, True)],
)
def test_mohns_rho_has_a_wider_band_for_a_short_lived_stock(
    fit, monkeypatch, rho, long_lived_passes, short_lived_passes
):
    tables = {**fit.data.tables, "natural_mortality": fit.data.constant(0.8, "M")}
    short_lived = replace(fit, data=replace(fit.data, tables=tables))
    assert (is_short_lived(fit), is_short_lived(short_lived)) == (False, True)
    assert with_retrospective(fit, monkeypatch, rho).passed == long_lived_passes
    assert with_retrospective(short_lived, monkeypatch, rho).passed == short_lived_passes
    assert with_retrospective(fit, monkeypatch, rho, short_lived=True).passed == short_lived_passes
    assert with_retrospective(short_lived, monkeypatch, rho, short_lived=False).passed == long_lived_passes


def test_a_retrospective_pattern_is_a_caution_only_in_stock_size(fit, monkeypatch):
    in_size = with_retrospective(fit, monkeypatch, -0.23, 0.3)
    assert (in_size.level, in_size.size_bias, in_size.f_bias) == ("caution", pytest.approx(-0.23), pytest.approx(0.3))
    in_f = with_retrospective(fit, monkeypatch, 0.05, 0.3)
    assert (in_f.passed, in_f.level) == (False, "note")


def test_a_residual_pattern_is_a_note_unless_a_survey_points_to_another_stock_size():
    noisy = StateSpace().fit(flawed("noisy")[1])
    year_effects = otolith.diagnose(Adapt().fit(noisy.data), **ONLY | {"residuals": True})["residuals"].checks
    assert all(check.level == "note" for check in year_effects)

    data = flawed("clean")[1]
    right = Adapt().fit(data)
    doubled = {name: 2 * pair.estimate for name, pair in right.estimates.items() if "catchability[Spring" in name}
    checks = otolith.diagnose(Adapt(fixed=doubled).fit(data), **ONLY | {"residuals": True})["residuals"].checks
    (bias,) = (check for check in checks if check.name == "residual_bias")
    assert bias.level == "caution"
    assert bias.size_bias == pytest.approx(1.0, abs=0.25)  # by that catchability, the survey sees half as many fish


def test_a_survey_that_pulls_the_stock_up_is_named_with_the_size_of_the_pull(fit):
    spring = fit.data.survey("Spring").index
    rising = np.array([[1.25 ** max(year - 2015, 0)] for year in spring.years])
    pulled = StateSpace().fit(fit.data.with_series({"Spring": spring.with_values(spring.values * rising)}))
    (check,) = otolith.diagnose(pulled, **ONLY | {"leave_out": True})["leave_out"].checks
    without = {name: StateSpace().fit(pulled.data.without(name)) for name in ("Spring", "Autumn")}
    biases = [pulled.trajectories["ssb"].at(2020) / one.trajectories["ssb"].at(2020) - 1 for one in without.values()]
    assert check.level == "caution"
    assert "Spring (-" in check.text
    assert min(abs(check.size_bias - bias) for bias in biases) < 0.005


def test_the_files_have_each_checks_name_and_level_and_the_grade(whiting_folder, tmp_path):
    done = otolith.assess(whiting_folder, "adapt", out=tmp_path / "out", report=False, jobs=1)
    table = pd.read_csv(tmp_path / "out/adapt/checks.csv")
    assert list(table) == ["passed", "text", "remedy", "name", "level"]
    assert table.name.tolist() == [check.name for check in done.outcomes["adapt"].checks]
    assert table.name.notna().all() and set(table.level) <= {"stop", "caution", "note"}
    assert json.loads((tmp_path / "out/adapt/diagnostics.json").read_text())["grade"] == done.outcomes["adapt"].grade
    assert otolith.load(tmp_path / "out").outcomes["adapt"].checks == done.outcomes["adapt"].checks


def test_a_failed_fit_is_rejected(fit):
    outcome = Outcome(replace(fit, status="no optimum"))
    assert (outcome.grade, outcome.checks[0].level) == ("rejected", "stop")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_checks_of_older_results_get_names(version, tmp_path):
    saved = next((Path(__file__).parents[1] / f"product/format_{version}").glob("*/results"))
    for outcome in otolith.load(shutil.copytree(saved, tmp_path / "results")).outcomes.values():
        assert all(check.name for check in outcome.checks)
        assert not any(check.counts for check in outcome.checks if check.name == "residuals")


def test_a_finding_shows_its_checks_and_not_its_tables(fit):
    shown = repr(otolith.diagnose(fit, **ONLY | {"peels": 2})["retrospective"])
    assert shown.startswith("<Finding: passed: Retrospective") and len(shown) < 200
