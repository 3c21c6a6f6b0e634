"""Options that no reference stock uses, against the joint density written out plainly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import otolith
from otolith import StateSpace, Survey
from otolith.data import AgeTable
from otolith.examples.generator import simulated_stock
from otolith.models.state_space.equations import density_for
from otolith.models.state_space.inputs import yearly_inputs
from otolith.models.state_space.structure import build_structure

MEASURES = [
    "ssb",
    "catch-biomass",
    "exploitable-biomass",
    "total-catch",
    "total-landings",
    "biomass",
    "numbers",
    "fbar",
]
CLOSED = 1991


@pytest.fixture(scope="module")
def awkward():
    """Ages 2-6+, gaps in every series, a closed year, a survey plus group, and each kind of aggregate index."""
    rng, made = np.random.default_rng(0), simulated_stock(years=12, ages=6).data
    tables = {kind: table.cut(table.years, range(2, 7)) for kind, table in made.tables.items()}
    extra = {"landed_fraction": 0.7, "landing_weight": 1.3, "f_before_spawning": 0.2, "m_before_spawning": 0.4}
    tables |= {kind: AgeTable(1985, 2, rng.uniform(0.5, 1, (13, 5)) * level) for kind, level in extra.items()}

    def gappy(first_age, values):
        return AgeTable(1985, first_age, np.where(rng.random(values.shape) < 0.2, np.nan, values))

    tables["catch"] = gappy(2, tables["catch"].values)
    closed = np.array(tables["catch"].years)[:, None] == CLOSED
    tables["catch"] = tables["catch"].with_values(np.where(closed, 0.0, tables["catch"].values))
    surveys = [Survey("trawl", gappy(2, rng.uniform(1, 9, (13, 4))), (0.2, 0.5), plus_group=True)]
    surveys += [Survey(m, gappy(-1, rng.uniform(1, 9, (12, 1))), (0.3, 0.5), m) for m in MEASURES]
    return replace(made, tables=tables, surveys=tuple(surveys), fbar_ages=(3, 5))


def plain_joint(stock, model, p, log_n, log_f):
    n, open_f = np.exp(log_n), np.exp(log_f[:, [0, 1, 2, 3, 3]])
    f = open_f.copy()
    f[CLOSED - 1985] = 0
    m, w, mat, pf, pm, wc, lf, lw = (
        stock.at(kind, gaps=True)
        for kind in [
            "natural_mortality",
            "stock_weight",
            "maturity",
            "f_before_spawning",
            "m_before_spawning",
            "catch_weight",
            "landed_fraction",
            "landing_weight",
        ]
    )
    z, total = f + m, 0.0
    ssb, catch = (n * mat * w * np.exp(-pf * f - pm * m)).sum(axis=1), n * f / z * (1 - np.exp(-z))
    lag = np.abs(np.subtract.outer(range(4), range(4)))
    power = {"ar1": lag, "compound-symmetric": np.minimum(lag, 1)}.get(model.f_correlation)
    f_cov = (np.eye(4) if power is None else p["f_correlation"] ** power) * p["f_step_sd[ages 2-6]"] ** 2
    for y in range(1, 13):
        total += multivariate_normal.logpdf(log_f[y], log_f[y - 1], f_cov)
        left, s = n[y - 1] * np.exp(-z[y - 1]), ssb[max(y - 2, 0)]
        match model.recruitment:
            case "ricker":
                recruits = p["recruitment_alpha"] * s * np.exp(-p["recruitment_beta"] * s)
            case "beverton-holt":
                recruits = p["recruitment_alpha"] * s / (1 + p["recruitment_beta"] * s)
            case "constant":
                recruits = p["median_recruitment[after 1990]" if 1985 + y > 1990 else "median_recruitment[to 1990]"]
            case _:
                recruits = n[y - 1, 0]
        mean = np.log([recruits, *left[:3], left[3:].sum()])
        total += norm.logpdf(log_n[y], mean, [p["n_step_sd[age 2]"], *[p["n_step_sd[ages 3-6]"]] * 4]).sum()

    def correlation(fleet, ages):
        kind = model.observation_correlation.get(fleet)
        if kind == "ar1":
            return 2.0 ** -(p[f"correlation_step[{fleet}]"] * np.abs(np.subtract.outer(ages, ages)))
        lower = np.array(
            [[p.get(f"unstructured[{fleet}, ages {b} and {a}]", float(a == b)) for b in ages] for a in ages]
        )
        product = lower @ lower.T
        return product / np.sqrt(np.outer(np.diag(product), np.diag(product)))

    def add(fleet, y, mean, sd):
        table = stock.series()[fleet]
        values = np.log(table.on([1985 + y])[0])
        seen = np.isfinite(values)
        covariance = (correlation(fleet, list(table.ages)) * sd**2)[np.ix_(seen, seen)]
        return multivariate_normal.logpdf(values[seen], np.atleast_1d(mean)[seen], covariance) if seen.any() else 0

    for y in range(13):
        scale = np.where(
            (1985 + y in (1987, 1988)) & (np.arange(2, 7) <= 3), p["catch_scale[1987, ages 2-3 + 1988, ages 2-3]"], 1
        )
        alive = n[y] * np.exp(-0.35 * z[y])
        q = [p["catchability[trawl, age 2]"], 1, *[p["catchability[trawl, ages 4-5]"]] * 2]
        b = np.array([p["power[trawl, age 2]"], 1, 1, 1])
        total += add("trawl", y, np.log(q * np.append(alive[:3], alive[3:].sum()) ** b), p["observation_sd[trawl]"])
        at_survey = n[y] * np.exp(-0.4 * z[y])
        followed = {
            "ssb": ssb[y] ** p["power[ssb]"],
            "exploitable-biomass": (open_f[y] / open_f[y].sum() * n[y] * np.exp(-z[y] / 2)) @ wc[y],
            "biomass": at_survey @ w[y],
            "numbers": at_survey.sum(),
        }
        if 1985 + y != CLOSED:
            followed |= {"catch-biomass": catch[y] @ wc[y], "fbar": f[y, 1:4].mean()}
        total += sum(
            add(k, y, np.log(p[f"catchability[{k}]"] * v), p[f"observation_sd[{k}]"]) for k, v in followed.items()
        )
        if 1985 + y == CLOSED:
            continue
        total += add("catch", y, np.log(catch[y] / scale), p["observation_sd[catch]"])
        for name, terms in (("total-catch", catch[y] * wc[y]), ("total-landings", catch[y] * lf[y] * lw[y])):
            total += add(
                name, y, np.log(terms.sum()), p["observation_sd[catch]"] * np.sqrt((terms**2).sum()) / terms.sum()
            )
    return -total


@pytest.mark.parametrize(
    ("recruitment", "f_correlation", "correlation"),
    [
        ("random-walk", "independent", {}),
        ("ricker", "ar1", {"catch": "ar1", "trawl": "unstructured"}),
        ("beverton-holt", "compound-symmetric", {"catch": "unstructured", "trawl": "ar1"}),
        ("constant", "ar1", {}),
    ],
)
def test_the_joint_density(awkward, recruitment, f_correlation, correlation):
    model = StateSpace(
        recruitment=recruitment,
        recruitment_breaks=[1990] * (recruitment == "constant"),
        f_correlation=f_correlation,
        observation_correlation=correlation,
        catch_scaling="1987-1988:2-3",
        absolute="trawl:3",
        power=["trawl:2", "ssb"],
    )
    structure, rng = build_structure(model, awkward, strict=True), np.random.default_rng(1)
    engine = density_for(structure).engine
    theta, states = rng.uniform(-0.3, 0.5, len(engine.parameters)), rng.normal(0, 0.5, (13, 9))
    inputs = yearly_inputs(structure, model, awkward)
    further = density_for(structure).further_terms(awkward, inputs)
    found = engine.marginal(inputs, further).joint(states.ravel(), theta)[0]
    p = {name: estimate.estimate for name, estimate in engine.parameters.estimates(theta).items()}
    assert found == pytest.approx(plain_joint(awkward, model, p, states[:, :5], states[:, 5:]), rel=1e-10)


@pytest.mark.parametrize("recruitment", ["ricker", "beverton-holt"])
def test_stock_recruit_curves_fit_with_a_lag_of_two_years(whiting_folder, recruitment):
    fit = StateSpace(recruitment=recruitment).fit(otolith.read(whiting_folder, first_age=2))
    assert fit.converged
    assert abs(np.std(fit.one_step["Winter trawl"].values) - 1) < 0.15


def test_the_simulated_truth_is_recovered_through_a_missing_catch_year(whiting):
    catch = whiting.catch.values.copy()
    catch[20] = np.nan
    fit = StateSpace().fit(whiting.with_series({"catch": whiting.catch.with_values(catch)}))
    true, found = simulated_stock().trajectories["ssb"].estimate, fit.trajectories["ssb"]
    assert np.mean((found.low < true) & (true < found.high)) > 0.85
    assert fit.trajectories["catch"].at(2005) == pytest.approx(whiting.catch_biomass()[20], rel=0.2)


def test_simulated_data_have_the_fitted_correlation(whiting):
    model = StateSpace(
        observation_correlation={"Winter trawl": "ar1"},
        fixed={"correlation_step[Winter trawl]": 1.0},
        simulation="observations",
    )
    fit, rng = model.fit(whiting), np.random.default_rng(0)
    predicted = fit.observations["Winter trawl"].predicted
    errors = np.vstack(
        [np.log(model.simulate(fit, rng).data.survey("Winter trawl").index.values / predicted) for _ in range(60)]
    )
    np.testing.assert_allclose(np.corrcoef(errors.T)[0, :3], [1, 0.5, 0.25], atol=0.06)
    assert errors.std() == pytest.approx(fit.estimates["observation_sd[Winter trawl]"].estimate, rel=0.04)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"catchability": ["Winter trowl:1-2"]}, "'state-space.catchability'.*Did you mean 'Winter trawl'"),
        ({"f_states": ["1-3", "3-4"]}, "age 3 stands in two groups"),
        ({"f_states": ["12"]}, "matches nothing"),
        ({"recruitment_breaks": [2000]}, 'recruitment = "constant"'),
        ({"fixed": {"f_corelation": 0.5}}, "Did you mean 'f_correlation'"),
    ],
)
def test_wrong_settings_are_named(whiting, settings, message):
    with pytest.raises(otolith.InputError, match=message):
        StateSpace(**settings).fit(whiting)
