import numpy as np
import pandas as pd
import pytest
from reference import reference
from scipy.stats import multivariate_normal

import otolith
from otolith import Stock, Survey, VariableMortality
from otolith.examples import copy_example
from otolith.models.base import Run
from otolith.models.variable_mortality.estimation import tau_zero_p_value

PAPER = VariableMortality(cohorts="coexisting")


def simulated(seed=0, **design):
    return VariableMortality.design(**design).simulate(np.random.default_rng(seed)).data


def exact_nll(stock, estimates):
    """With no catch the log indices are jointly normal, and ε(0) = 0."""
    p = {name: estimate.estimate for name, estimate in estimates.items()}
    cells = [(s.name, t, j, v) for s in stock.surveys for (t, j), v in np.ndenumerate(s.index.values) if v > 0]
    mean = [
        np.log(p[f"catchability[{s}]"] * p[f"initial_numbers[{j + 1}]"]) - (t + 1) * p["natural_mortality"]
        for s, t, j, _ in cells
    ]
    years = [cell[1] for cell in cells]
    covariance = p["tau"] ** 2 * np.minimum.outer(years, years) + p["sigma"] ** 2 * np.eye(len(cells))
    return -multivariate_normal.logpdf(np.log([cell[3] for cell in cells]), mean, covariance)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_catch_the_likelihood_is_exact(seed):
    stock = simulated(seed, available=0.5)
    fit = PAPER.fit(stock)
    assert fit.objective == pytest.approx(exact_nll(stock, fit.estimates), abs=1e-8)


@pytest.mark.parametrize("design", [{"tau": 0.15}, {"tau": 0.0}, {"exploitation": 0.1, "available": 0.7}])
def test_the_two_optimisers_agree(design):
    stock = simulated(1, **design)
    newton, pattern = (
        PAPER.replace(optimiser=name, profile=False).fit(stock) for name in ("quasi-newton", "pattern-search")
    )
    assert pattern.converged
    assert pattern.objective == pytest.approx(newton.objective, abs=1e-6)
    np.testing.assert_allclose(pattern.parameters.estimate, newton.parameters.estimate, rtol=2e-3)


def test_the_better_of_the_boundary_and_the_interior_is_kept():
    bimodal = 0
    for seed in range(25):
        stock = simulated(seed, tau=0.05)
        fit = PAPER.run(stock, Run(errors=False))
        grid = [
            PAPER.replace(fixed={"tau": tau}).run(stock, Run(errors=False)).objective
            for tau in (1e-3, 0.01, 0.02, 0.04, 0.07)
        ]
        assert fit.objective <= min(grid) + 1e-6
        bimodal += grid[0] < grid[1] and not fit.at_bound
    assert bimodal


def test_the_profile_interval_ends_where_the_likelihood_falls_by_1_92():
    stock = simulated(2, tau=0.2)
    fit = PAPER.fit(stock)
    for end in ("tau_low", "tau_high"):
        assert PAPER.replace(fixed={"tau": fit.statistics[end]}).fit(stock).objective - fit.objective == pytest.approx(
            1.921, abs=0.01
        )


def test_the_interval_holds_at_zero():
    fit = PAPER.fit(simulated(1, tau=0.0))
    assert (fit.at_bound, fit.statistics["tau_low"], fit.statistics["tau_zero_p_value"]) == (("tau",), 0, 1)
    assert 0 < fit.statistics["tau_high"] < 0.1


def test_the_test_of_zero_does_not_hang_on_rounding():
    assert [tau_zero_p_value(100.0 + error, 100.0) for error in (-1e-9, 0.0, 1e-13, 1e-9)] == [1, 1, 1, 1]
    assert tau_zero_p_value(100 + 1.6449**2 / 2, 100.0) == pytest.approx(0.05, abs=1e-4)
    fits = [PAPER.fit(simulated(seed, tau=0.0)) for seed in range(8)]
    assert all((fit.statistics["tau_zero_p_value"] == 1) == ("tau" in fit.at_bound) for fit in fits)


@pytest.mark.parametrize(("tau", "exploitation"), [(0.0, 0.3), (0.1, 0.3), (0.1, 0.4)])
def test_large_catches_determine_the_cohorts(tau, exploitation):
    for seed in range(4):
        fit = PAPER.replace(profile=False).fit(simulated(seed, tau=tau, exploitation=exploitation))
        assert fit.converged
        assert abs(fit.estimates["initial_numbers[1]"].estimate - 200) < 4 * fit.estimates["initial_numbers[1]"].se


@pytest.mark.parametrize("exploitation", [0.2, 0.3, 0.4])
def test_errors_along_a_narrow_ridge_match_the_profile(exploitation):
    stock = simulated(1, tau=0.0, exploitation=exploitation)
    model = PAPER.replace(fixed={"tau": 1e-3})
    fit = model.fit(stock)
    m, se = fit.estimates["natural_mortality"]
    held = [model.replace(fixed={"tau": 1e-3, "natural_mortality": m + side * se}) for side in (-1, 1)]
    assert np.mean([each.fit(stock).objective for each in held]) - fit.objective == pytest.approx(0.5, abs=0.05)


def test_a_catch_too_small_to_matter_sets_no_scale_until_a_catchability_is_held():
    stock = simulated(0, exploitation=1e-4)
    assert any("no upper limit on abundance" in warning for warning in PAPER.replace(profile=False).fit(stock).warnings)
    fit = PAPER.replace(profile=False, fixed={"catchability[Survey 1]": 0.5}).fit(stock)
    assert fit.converged
    assert fit.estimates["initial_numbers[1]"].estimate == pytest.approx(200, rel=0.3)


def test_two_cells_of_table_1(tmp_path):
    path = copy_example("studies", tmp_path / "s") / "variable-mortality-table-1.toml"
    path.write_text(path.read_text().replace("[0.05, 0.1, 0.2]", "[0.1, 0.2]").replace("[0.5, 0.75, 1.0]", "[0.75]"))
    rows = otolith.study(path, replicates=500, jobs=1).query("target == 'tau'")
    np.testing.assert_allclose(rows["mean"], [0.0881, 0.1869], atol=0.008)
    np.testing.assert_allclose(rows.sd, [0.0319, 0.0386], atol=0.006)
    np.testing.assert_allclose(rows.on_bound, [0.05, 0.0], atol=0.05)
    assert not rows.failed.any()


def fished_stock(seed, sigma):
    """Cohorts that enter every year, simulated forward by eq. 1 with M = 0.25 and tau = 0.15."""
    rng, years = np.random.default_rng(seed), range(1981, 2021)
    mortality = 0.25 + rng.normal(0, 0.15, 40)
    share = (0.3 + 0.25 * np.sin(np.arange(40) / 4))[:, None] * rng.uniform(0.7, 1.3, (40, 7))
    numbers = 1000 * np.exp(rng.normal(0, 0.5, (40, 7)) - 0.5 * np.arange(7))
    for y in range(39):
        numbers[y + 1, 1:] = (numbers[y] * (1 - share[y]))[:-1] * np.exp(-mortality[y])
    surveys = [
        Survey.from_frame(
            name, pd.DataFrame(np.linspace(0.2, 0.5, 7) * numbers * np.exp(rng.normal(0, sigma, (40, 7))), years)
        )
        for name in "abc"
    ]
    return (
        Stock.from_frames(pd.DataFrame(numbers * share, years), surveys=surveys, plus_group=False),
        numbers,
        mortality,
    )


def test_an_ordinary_stock_is_recovered():
    stock, numbers, mortality = fished_stock(0, sigma=0.1)
    fit = VariableMortality(form="paper").fit(stock)
    for name, true in (("natural_mortality", 0.25), ("tau", 0.15), ("sigma", 0.1)):
        assert abs(fit.estimates[name].estimate - true) < 2.5 * fit.estimates[name].se
    yearly = fit.tables["yearly_mortality"]
    assert np.corrcoef(yearly.estimate, mortality[:-1])[0, 1] > 0.9
    assert np.median(np.abs(np.log(fit.numbers / numbers))) < 0.15


def test_herring_numbers_stay_above_the_catch_and_m_is_called_undetermined():
    stock = otolith.read(reference("stocks", "nssher"))
    fit = VariableMortality(form="paper").fit(stock)
    assert fit.at_optimum
    left = fit.numbers_at_age.on(stock.catch.years) - stock.catch.values
    assert np.isfinite(left).mean() > 0.9
    assert (left[np.isfinite(left)] > 0).all()
    assert any("natural_mortality is on a bound" in warning for warning in fit.warnings)
    assert fit.statistics["tau_low"] < fit.estimates["tau"].estimate < fit.statistics["tau_high"]
