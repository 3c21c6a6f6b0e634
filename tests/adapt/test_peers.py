"""ADAPT against frasyr and FLXSA."""

import json

import numpy as np
import pandas as pd
import pytest
from agreement import agreement
from reference import reference

import otolith
from otolith import Adapt


def assert_matches(fit, run, tolerance=1e-5):
    folder = reference("adapt", run)
    assert fit.converged
    for table, file in ((fit.numbers, "N.csv"), (fit.fishing_mortality, "F.csv")):
        np.testing.assert_allclose(table, pd.read_csv(folder / file, index_col=0), rtol=tolerance)
    return json.loads((folder / "result.json").read_text())


@pytest.fixture(scope="module")
def cod():
    return otolith.read(reference("stocks", "nscod"), last_year=2014)


@pytest.mark.parametrize("optimiser", ["levenberg-marquardt", "trust-region"])
def test_cod(cod, optimiser):
    fit = Adapt(optimiser=optimiser).fit(cod)
    peer = assert_matches(fit, "nscod_adapt/pope_ls_timed")
    assert fit.objective == pytest.approx(29.410527, abs=1e-6)
    np.testing.assert_allclose(fit.parameters.filter(like="catchability", axis=0).estimate, peer["q"], rtol=1e-5)
    np.testing.assert_allclose(fit.trajectories["ssb"].estimate, peer["ssb_jan1"], rtol=1e-5)
    assert (fit.residuals.residual**2).sum() == pytest.approx(fit.objective)


def test_cod_errors_agree_with_the_peers_hessian(cod):
    """The peer's Hessian is the full one, and ours the Gauss-Newton part that the paper uses.

    They differ at age 5, whose F also sets the plus group's and so enters the residuals far from linearly.
    """
    fit = Adapt(intervals="indices").fit(cod)
    peer = json.loads(reference("adapt", "nscod_adapt", "pope_ls_timed", "result.json").read_text())
    expected = np.sqrt(np.diag(np.linalg.inv(peer["hessian_logF"])) * 2 * fit.statistics["mean_square_residual"])
    last = fit.tables["fishing_mortality_intervals"].query("year == 2014 and age < 5")
    np.testing.assert_allclose(last.se / last.estimate, expected[:4], rtol=0.015)


def test_cod_with_estimated_weights(cod):
    fit = Adapt(weights="estimated").fit(cod)
    peer = assert_matches(fit, "nscod_adapt/pope_ml_timed")
    assert fit.objective == pytest.approx(peer["objective"], abs=1e-7)
    np.testing.assert_allclose(fit.parameters.filter(like="sd[", axis=0).estimate, peer["sigma"], rtol=1e-5)


def test_cod_on_the_first_of_january():
    fit = Adapt().fit(otolith.read(reference("adapt", "nscod_adapt")))
    assert fit.objective == pytest.approx(assert_matches(fit, "nscod_adapt/pope_ls_jan1")["objective"], abs=1e-7)


@pytest.mark.parametrize("run", ["pope_ls", "baranov_ls", "pope_ls_power", "pope_ml_power", "baranov_ls_power"])
def test_aggregated_indices(run):
    stock = otolith.read(reference("adapt", "frasyr_estb"), survey={n: {"covers": 0} for n in ("index3", "index4")})
    relation, weights = "power" if "power" in run else "proportional", "estimated" if "ml" in run else "equal"
    fit = Adapt(cohort=run.split("_")[0], relation=relation, weights=weights).fit(stock)
    tolerance = 1e-4 if run == "baranov_ls_power" else 1e-5  # the peer solved for F only to 1e-4 in that run
    assert fit.objective == pytest.approx(assert_matches(fit, f"frasyr_estb/{run}", tolerance)["objective"], abs=1e-5)


def test_untuned():
    stock = otolith.read(reference("adapt", "frasyr_pma"))
    with pytest.raises(otolith.InputError, match=r"adapt\.untuned"):
        Adapt().fit(stock)
    f_of_585_recruits = -np.log1p(-stock.catch.values[-1, 0] * np.exp(0.25) / 585)
    assert_matches(Adapt(untuned=True, terminal_f={0: f_of_585_recruits}).fit(stock), "frasyr_pma/pope_untuned")


def test_back_calculation_from_xsas_survivors():
    folder = reference("adapt", "xsa_ple4")
    numbers, f = (pd.read_csv(folder / f"published_{name}.csv", index_col=0).iloc[:, :9] for name in "NF")
    stock = otolith.read(folder, last_age=9, fbar_ages="2-6")
    every_cohort = otolith.Survey.from_frame("all", numbers.iloc[:, -1:])
    survivors = numbers * np.exp(-f - 0.1)
    fixed = {f"oldest_survivors[{year}]": value for year, value in survivors.iloc[:, -1].items()}
    model = Adapt(oldest="estimate", terminal_f=dict(enumerate(f.iloc[-1, :-1], 1)), fixed=fixed)
    np.testing.assert_allclose(model.fit(stock.with_survey(every_cohort)).numbers, numbers, rtol=1e-4)


def test_undetermined_ages_are_named_where_the_peer_reports_success():
    fit = Adapt().fit(otolith.read(reference("adapt", "frasyr_ex1")))
    assert fit.objective == pytest.approx(0.13876, abs=1e-5)
    assert {"survivors[age 2]", "survivors[age 5]"} == set(fit.at_bound)
    assert any("do not determine ages 1, 2, 3, 5 in 2000" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("name", "missing"), [("grlcod", "1998, 2001"), ("nsher", "1978-1979"), ("nssher", "1993 (ages 11-12)")]
)
def test_stocks_with_missing_catches_agree_with_sam(name, missing):
    fit = Adapt().fit(otolith.read(reference("stocks", name)))
    assert agreement(fit, name).agrees
    assert any(missing in warning and "filled in" in warning for warning in fit.warnings)


@pytest.mark.parametrize("name", ["bft", "nscod", "nssaithe"])
def test_the_other_stocks_fit(name):
    assert Adapt().fit(otolith.read(reference("stocks", name))).at_optimum


def test_weights_and_shrinkage_bring_saithe_near_sam():
    fit = Adapt(weights="estimated", f_shrinkage=0.5).fit(otolith.read(reference("stocks", "nssaithe")))
    assert agreement(fit, "nssaithe").agrees


@pytest.mark.parametrize(
    "remedy", [{"f_shrinkage": 0.5}, {"terminal_ages": 4, "partial_recruitment": [0.01, 0.01, 0.1, 0.5, 1, 1, 1, 1, 1]}]
)
def test_the_remedies_for_undetermined_ages_work(remedy):
    stock = otolith.read(reference("stocks", "grlcod"))
    plain = Adapt(f_shrinkage="none").fit(stock)
    assert not plain.converged
    assert any(all(f"adapt.{name}" in warning for name in remedy) for warning in plain.warnings)
    fit = Adapt(**{"f_shrinkage": "none", **remedy}).fit(stock)
    assert fit.converged
    assert not fit.at_bound


def test_the_remedy_for_an_unidentified_f_matrix_works():
    stock = otolith.read(reference("stocks", "grlcod"), first_year=1998)
    fit = Adapt(catch="with-error").fit(stock)
    assert fit.status.startswith("not identified")
    assert 'adapt.catch="exact"' in fit.remedy
    assert Adapt(catch="exact").fit(stock).converged
