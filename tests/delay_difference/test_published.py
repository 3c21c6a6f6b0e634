"""Real series against independent fits, and the paper's simulations."""

import json
import tomllib
from importlib.resources import files

import numpy as np
import pytest
from pytest import approx
from reference import reference

import otolith
from otolith import DelayDifference
from otolith.models.base import Run
from otolith.settings import merge


def expected(name):
    return json.loads(reference("series", "yellowfin_expected.json").read_text(encoding="utf-8"))[name]


@pytest.mark.parametrize("filter_", ["two-state", "three-state"])
@pytest.mark.parametrize("name", ["D1", "D2", "ratio_1"])
def test_yellowfin_by_kalman_filter(model, yellowfin, name, filter_):
    peer = expected(name)
    variances = {"measurement_variance": peer["var_measurement"], "process_variance": peer["var_process"]}
    fit = model.replace(filter=filter_, **({"variance_ratio": 1} if name == "ratio_1" else variances)).fit(yellowfin)
    table = fit.parameters
    assert fit.converged
    assert fit.log_likelihood == approx(peer["loglik"], abs=1e-3)
    names = ["prior_biomass", "recruitment", "catchability", "initial_biomass", *variances]
    values = [peer["B0"], peer["R1"], peer["lambda"], peer["B1"], *variances.values()]
    assert list(table.estimate[names]) == approx(values, rel=1e-3)
    assert list(table.cv[names[:3]]) == approx(peer["se_log"], rel=1e-3)
    stages = fit.tables["filter_biomass"].groupby("series").estimate.apply(list)
    assert stages["predicted"] == approx(peer["predicted_biomass"], rel=1e-3)
    assert stages["filtered"] == approx(peer["filtered_biomass"], rel=1e-3)
    assert fit.trajectories["fbar"].estimate[-1] == approx(peer["F"][-1], rel=1e-3)
    held = fit.model.replace(fixed={"prior_biomass": 1200, "recruitment": 250, "catchability": 1}).fit(yellowfin)
    assert held.log_likelihood == approx(peer["loglik_at_B0_1200_R1_250_lambda_1"], abs=1e-3)


def test_yellowfin_by_least_squares(model, yellowfin):
    peer, fit = expected("NLS"), model.replace(method="least-squares").fit(yellowfin)
    assert list(fit.parameters.estimate) == approx([peer["B1"], peer["R1"], peer["lambda"]], rel=1e-3)
    assert fit.objective == approx(peer["SS"], rel=1e-6)
    assert fit.log_likelihood == approx(peer["loglik_index"], abs=1e-3)
    assert fit.trajectories["biomass"].estimate == approx(peer["biomass"], rel=1e-3)


@pytest.mark.parametrize("settings", [{}, {"recruitment_cv": 0.3}, {"method": "least-squares"}])
@pytest.mark.parametrize(("name", "m"), [("albacore", 0.3), ("hake", 0.3), ("lobster", 0.1)])
def test_the_classic_series_fit_from_any_start(name, m, settings):
    model = DelayDifference(natural_mortality=m, rho=0.9, **settings)
    fit = model.fit(otolith.read(reference("series", f"{name}.csv")))
    assert fit.at_optimum
    biomass = fit.trajectories["biomass"].estimate
    assert 0.1 < biomass[-1] / biomass[0] < 0.5  # each index falls to about a fifth to a third
    for seed in range(2):
        assert model.run(fit.data, Run(jitter=0.5, seed=seed, errors=False)).objective == approx(fit.objective)


def replicates(case, label, count):
    """Estimates and standard errors of B1, R1 and λ in one case of the bundled study."""
    text = (files("otolith") / "examples" / "studies" / "delay-difference-tables.toml").read_text(encoding="utf-8")
    study = tomllib.loads(text)
    study = merge(study, study["cases"][case])
    design, model = DelayDifference.design(**study["simulate"]["design"]), DelayDifference(**study["estimate"][label])
    fits = [model.run(design.simulate(np.random.default_rng(seed)).data, Run(errors=False)) for seed in range(count)]
    names = "initial_biomass", "recruitment", "catchability"
    table = np.array([[fit.estimates[name] for name in names] for fit in fits if fit.converged])
    return table[table[:, 0, 0] < 10_000].transpose(2, 0, 1)


@pytest.mark.parametrize(
    ("case", "count", "mean", "sd", "se"),
    [
        ("S3", 600, [1287, 257.0, 0.979], [232, 24.5, 0.153], [228, 22.0, 0.145]),
        ("SP1", 300, [1287, 252.1, 0.993], [155, 16.4, 0.113], [159, 16.2, 0.105]),
    ],
)
def test_the_papers_tables(case, count, mean, sd, se):
    estimates, errors = replicates(case, "kalman", count)
    assert len(estimates) >= 0.99 * count
    assert (np.abs(estimates.mean(axis=0) / mean - 1) < [0.05, 0.03, 0.05]).all()
    assert estimates.std(axis=0) == approx(sd, rel=0.25)
    assert (np.abs(errors.mean(axis=0) / se - 1) < [0.2, 0.15, 0.15]).all()


def test_the_filter_beats_least_squares_under_process_error():
    kalman, squares = (replicates("S2", label, 50)[0].std(axis=0) for label in ("kalman", "least-squares"))
    assert (kalman < squares / 2).all()


@pytest.mark.parametrize("remedy", [{"recruitment_cv": 0.3}, {"method": "least-squares"}, {"errors": "lognormal"}])
def test_hake_has_no_scale_by_default_and_each_suggestion_gives_it_one(remedy):
    model, hake = DelayDifference(natural_mortality=0.3, rho=0.9), otolith.read(reference("series", "hake.csv"))
    fit = model.fit(hake)
    assert "nothing sets the scale" in fit.status
    assert any(str(value) in warning for value in remedy.values() for warning in fit.warnings)
    assert model.replace(**remedy).fit(hake).converged
