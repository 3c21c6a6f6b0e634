"""Priors on parameters, in the Laplace engine and in the models that share it."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal, norm

import otolith
from otolith.examples import copy_example
from otolith.models.base import Run
from otolith.numerics.laplace import LaplaceModel, Parameter, normal_nll

VALUES = np.random.default_rng(4).normal(2.0, 1.2, 12)
YELLOWFIN = {"natural_mortality": 0.6, "rho": 1.0}


def random_means(level_prior=None):
    def year(_, mean, p, data):
        return normal_nll(mean, p["level"], p["sd"]) + normal_nll(data["y"], mean, 0.5)

    parameters = [Parameter("level", 0.0, prior=level_prior), Parameter("sd", 1.0, "log", dispersion=True)]
    return LaplaceModel(year, parameters, states=1, lags=0)


@pytest.mark.parametrize("level", [{"mean": -1.0, "sd": 0.7}, (0.5, 0.4)])
def test_the_posterior_mode_is_that_of_the_closed_form(level):
    def nll(x):
        on_level = (
            norm.logpdf(x[0], -1, 0.7) if isinstance(level, dict) else norm.logpdf(np.log(x[0]), np.log(0.5), 0.4)
        )
        data = multivariate_normal.logpdf(VALUES, np.full(12, x[0]), np.exp(2 * x[1]) + 0.25)
        return -(data + on_level + norm.logpdf(x[1], np.log(0.4), 0.3))

    best = minimize(nll, [1.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    fit = random_means(level).fit({"y": VALUES}, priors={"sd": (0.4, 0.3)})
    assert fit.converged
    assert fit.objective == pytest.approx(best.fun, abs=1e-6)
    np.testing.assert_allclose(fit.theta, best.x, atol=1e-3)


def test_none_takes_a_prior_away():
    plain = random_means().fit({"y": VALUES})
    assert random_means((0.5, 0.1)).fit({"y": VALUES}, priors={"level": "none"}).objective == plain.objective


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"sdd": (1, 1)}, "Did you mean 'sd'"),
        ({"sd": (-0.7, 1)}, "The median is no log"),
        ({"sd": (1, 1, 2000)}, "has no time"),
        ({"sd": {"median": 1, "sd": 2}}, "give .median, sd of log."),
    ],
)
def test_a_wrong_prior_is_named(priors, words):
    with pytest.raises(otolith.InputError, match=words):
        random_means().fit({"y": VALUES}, priors=priors)


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    whiting = otolith.read(copy_example("whiting", folder / "w"), first_year=2010, plus_group=6)
    return {"whiting": whiting, "yellowfin": otolith.read(copy_example("yellowfin", folder / "y"))}


@pytest.mark.parametrize(
    ("model", "example", "name"),
    [
        (otolith.StateSpace(), "whiting", "observation_sd[catch]"),
        (otolith.VariableMortality(profile=False), "whiting", "sigma"),
        (otolith.VariableMortality(profile=False, form="paper", fixed={"natural_mortality": 0.3}), "whiting", "sigma"),
        (otolith.DelayDifference(**YELLOWFIN), "yellowfin", "recruitment"),
        (otolith.DelayDifference(**YELLOWFIN, method="least-squares"), "yellowfin", "catchability"),
    ],
    ids=["state-space", "anchored", "paper", "delay-difference", "least-squares"],
)
def test_a_prior_as_sure_as_the_data_meets_them_half_way(model, example, name, examples):
    """As it must where the likelihood is near normal: the precisions add."""
    estimate, se = model.fit(examples[example]).estimates[name]
    cv = se / estimate
    fit = model.replace(priors={name: [estimate * np.exp(0.2 * cv), cv]}).fit(examples[example])
    assert fit.converged
    assert np.log(fit.estimates[name].estimate / estimate) / cv == pytest.approx(0.1, abs=0.01)
    assert fit.tables["prior_summary"].narrowing.item() == pytest.approx(np.sqrt(0.5), abs=0.04)


def test_priors_by_family_survive_refits_and_saving(examples, tmp_path):
    model = otolith.StateSpace(priors={"observation_sd": [0.3, 0.5], "catchability[Young fish]": [1e-3, 3]})
    otolith.assess(examples["whiting"], model, out=tmp_path, report=False, settings=QUICK, jobs=1)
    fit = otolith.load(tmp_path)["state-space"]
    assert fit.model == model
    assert len(fit.tables["prior_summary"]) == 1 + sum(name.startswith("observation_sd") for name in fit.estimates)
    assert fit.model.run(fit.data.without("Young fish"), Run(start=fit, errors=False)).converged


QUICK = {
    "robustness": {"enabled": False},
    "diagnostics": {"peels": 0, "leave_out": False, "residuals": False, "assumptions": False},
    "advice": {"enabled": False},
}


def test_a_prior_on_natural_mortality_has_it_estimated(examples):
    fit = otolith.VariableMortality(profile=False, priors={"natural_mortality": [0.3, 0.1]}).fit(examples["whiting"])
    assert 0 < fit.estimates["natural_mortality"].se < 0.04


def test_a_prior_on_a_held_parameter_is_pointed_out(examples):
    model = otolith.DelayDifference(**YELLOWFIN, fixed={"catchability": 1}, priors={"catchability": [2, 0.5]})
    assert any("its prior has no effect" in warning for warning in model.fit(examples["yellowfin"]).warnings)
