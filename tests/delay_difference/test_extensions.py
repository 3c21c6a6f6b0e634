"""Survey timing, indices of recruitment, lognormal errors, eqs. 8-9 and growth, each against a separate calculation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize
from scipy.stats import multivariate_normal

import otolith
from otolith import BiomassSeries, DelayDifference, InputError, Survey
from otolith.biology.catch import baranov_catch
from otolith.biology.growth import weight_at_age
from otolith.data import AgeTable
from otolith.models.base import Run

M, RHO, OMEGA = 0.3, 0.8, 0.5
MODEL = DelayDifference(natural_mortality=M, rho=RHO, omega=OMEGA)
F = 0.25 * (1 - np.cos(np.arange(40) / 4))


def by_cohorts(recruits, f=F):
    """Biomass as a sum over ages, from an unfished stock whose recruits weighed 100."""
    weights = np.array([weight_at_age(age, RHO, OMEGA) for age in range(150)])
    numbers, biomass = 100 * np.exp(-M * np.arange(150)), []
    for recruited, rate in zip(recruits, f, strict=True):
        numbers[0] = recruited
        biomass.append(numbers @ weights)
        numbers = np.append(0.0, numbers[:-1] * np.exp(-M - rate))
    return np.array(biomass)


def series(biomass, *surveys, f=F):
    indices = [Survey(name, AgeTable.yearly(1980, values), (time, time), "biomass") for name, values, time in surveys]
    return BiomassSeries(catch=AgeTable.yearly(1980, baranov_catch(biomass, f, M)), surveys=tuple(indices))


def noisy(seed):
    rng = np.random.default_rng(seed)
    recruits = 100 * np.exp(rng.normal(-0.18, 0.6, 40))
    biomass = by_cohorts(recruits)
    autumn = 0.5 * biomass * np.exp(-0.75 * (M + F) + rng.normal(0, 0.2, 40))
    data = series(biomass, ("autumn", autumn, 0.75), ("young", recruits * np.exp(rng.normal(0, 0.3, 40)), 0))
    return data, biomass, recruits


@pytest.mark.parametrize("method", ["least-squares", "kalman", "free-recruitment"])
def test_a_timed_index_is_recovered_from_exact_data(method):
    biomass = by_cohorts(np.full(40, 100.0))
    data = series(biomass, ("autumn", 0.5 * biomass * np.exp(-0.75 * (M + F)), 0.75))
    model = MODEL.replace(method=method, measurement_variance=1e-4, process_variance=1e-4)
    fit = model.replace(survey_timing=True).fit(data)
    assert fit.trajectories["biomass"].estimate == approx(biomass, rel=1e-4)
    assert fit.observations["autumn"].predicted == approx(data.surveys[0].index.values, rel=1e-4)
    assert np.abs(model.fit(data).trajectories["biomass"].estimate / biomass - 1).max() > 0.1


def test_an_index_of_recruitment_is_direct_conditioning():
    """Without catch, both indices are linear in the recruitments, so they are jointly normal."""
    years, past, rng = 12, 200, np.random.default_rng(0)
    total, young = rng.normal(700, 40, years), rng.normal(50, 10, years)
    fixed = {"recruitment": 100, "catchability[total]": 1, "catchability[young]": 0.5}
    fit = MODEL.replace(
        virgin=True,
        measurement_variance=100,
        process_variance=400,
        survey_timing=True,
        recruitment_indices="young",
        fixed=fixed,
    ).fit(series(np.ones(years), ("total", total, 0.5), ("young", young, 0), f=0.0))
    left = np.array([np.exp(-M * age) * weight_at_age(age, RHO, OMEGA) for age in range(past + years)])
    ages = np.arange(years)[:, None] + past - np.arange(past + years)
    design = np.vstack([np.where(ages >= 0, left[ages], 0.0) * np.exp(-M / 2), 0.5 * (ages == 0)])
    y, mean = np.append(total, young), 100 * design.sum(axis=1)
    covariance = 400 * design @ design.T + 100 * np.eye(2 * years)
    assert fit.log_likelihood == approx(multivariate_normal.logpdf(y, mean, covariance), abs=1e-7)
    recruits = 100 + 400 * design.T @ np.linalg.solve(covariance, y - mean)
    assert fit.trajectories["recruitment"].estimate == approx(recruits[past:], rel=1e-7)


def test_the_lognormal_filter_is_near_a_particle_filter():
    data, _, _ = noisy(1)
    fixed = {"recruitment": 100, "catchability[autumn]": 0.5, "catchability[young]": 1}
    fixed |= {"log_variance[autumn]": 0.04, "log_variance[young]": 0.09}
    fit = MODEL.replace(
        errors="lognormal",
        virgin=True,
        recruitment_cv=0.6,
        survey_timing=True,
        recruitment_indices="young",
        fixed=fixed,
    ).fit(data)

    rng, count, spread = np.random.default_rng(0), 20_000, np.sqrt(np.log(1.36))
    rates = np.linspace(0, 5, 2000)
    weight, numbers = np.zeros((2, count))  # of the survivors; numbers are in recruits' weights
    total, means = 0.0, []
    for t in range(-40, 40):
        recruits = 100 * np.exp(rng.normal(-(spread**2) / 2, spread, count))
        biomass, numbers, survival = weight + recruits, numbers + recruits, np.exp(-M)
        if t >= 0:
            survival = np.exp(-M - np.interp(data.catch.values[t, 0] / biomass, baranov_catch(1.0, rates, M), rates))
            y = np.array([survey.index.values[t, 0] for survey in data.surveys])
            errors = np.log(y / np.column_stack([0.5 * biomass * survival**0.75, recruits]))
            density = multivariate_normal.pdf(errors, cov=np.diag([0.04, 0.09])) / y.prod()
            total += np.log(density.mean())
            kept = rng.choice(count, count, p=density / density.sum())
            biomass, numbers, survival = biomass[kept], numbers[kept], survival[kept]
            means.append(biomass.mean())
        weight, numbers = survival * (RHO * biomass + (1 - RHO * OMEGA) * numbers), survival * numbers
    assert fit.tables["filter_biomass"].query("series == 'filtered'").estimate.to_numpy() == approx(means, rel=0.05)
    assert fit.log_likelihood == approx(total, abs=1.5)


def test_lognormal_fits_recover_and_cover_the_truth():
    model = MODEL.replace(errors="lognormal", survey_timing=True, recruitment_indices="young")
    errors, covered = [], []
    for seed in range(12):
        data, biomass, _ = noisy(seed)
        fit = model.replace(fixed={"catchability[autumn]": 0.5}).fit(data)
        found = fit.trajectories["biomass"]
        assert fit.converged
        assert (fit.trajectories["recruitment"].low > 0).all()
        errors.append(np.log(found.estimate / biomass))
        covered.append((found.low < biomass) & (biomass < found.high))
    assert abs(np.mean(errors)) < 0.03
    assert np.mean(covered) > 0.87


def eq_8(values, table, ratio):
    """The sum of squares times σm², with the recruitments of eq. 9; and those."""
    biomass, mean, catchability = np.exp(values)
    previous, earlier, recruits, total = biomass, np.exp(-0.6), [mean], 0.0
    for t, (catch, index) in enumerate(table.to_numpy()):
        if t:
            recruits.append(
                (mean / ratio + catchability * (index - catchability * biomass)) / (1 / ratio + catchability**2)
            )
            biomass += recruits[-1]
        total += (index - catchability * biomass) ** 2 + (recruits[-1] - mean) ** 2 / ratio
        s = np.exp(-0.6 - brentq(lambda f, b=biomass, c=catch: baranov_catch(b, f, 0.6) - c, 0, 9))
        biomass, previous, earlier = 2 * s * biomass - s * earlier * previous, biomass, s
    return total, recruits


def test_free_recruitment_is_eqs_8_and_9(model, table, yellowfin):
    best = minimize(lambda x: np.log(eq_8(x, table, 0.2)[0]), np.log([1100, 250, 1]), tol=1e-8)
    total, recruits = eq_8(best.x, table, 0.2)
    known = model.replace(method="free-recruitment", measurement_variance=5000, process_variance=1000).fit(yellowfin)
    by_ratio = model.replace(method="free-recruitment", variance_ratio=0.2).fit(yellowfin)
    for fit in (known, by_ratio):
        assert list(fit.parameters.estimate[["initial_biomass", "recruitment", "catchability"]]) == approx(
            np.exp(best.x), rel=1e-3
        )
        assert fit.trajectories["recruitment"].estimate == approx(recruits, rel=1e-3)
    assert known.statistics["sum_of_squares"] == approx(total / 5000, rel=1e-6)
    assert by_ratio.estimates["measurement_variance"].estimate == approx(total / 34, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"errors": "lognormal"},
        {
            "errors": "lognormal",
            "recruitment_curve": "beverton-holt",
            "recruitment_age": 2,
            "fixed": {"steepness": 0.9},
        },
        {"method": "free-recruitment", "fixed": {"catchability[autumn]": 0.5}},
    ],
)
def test_they_simulate_diagnose_and_save(changes, tmp_path):
    model = MODEL.replace(survey_timing=True, recruitment_indices="young", **changes)
    diagnostics = {"peels": 1, "leave_out": False, "self_test": 4}
    made = otolith.assess(noisy(2)[0], model, out=tmp_path, report=False, jobs=1, settings={"diagnostics": diagnostics})
    fit = otolith.load(tmp_path)["delay-difference"]
    assert fit.converged
    assert (made.advice["delay-difference"].forecast.estimate >= 0).all()
    assert made.diagnostics["delay-difference"]["self_test"].values["self_test"]["failed"] == 0
    assert fit.model.run(fit.data, Run(start=fit)).objective == approx(fit.objective)
    assert fit.residuals.residual.std() == approx(1, abs=0.35)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recruitment_indices": "yung"}, "Did you mean 'young'"),
        ({"recruitment_indices": ["young", "autumn"]}, "needs an index of biomass"),
        ({"recruitment_indices": "young", "method": "least-squares"}, "holds recruitment constant"),
        ({"errors": "lognormal", "variance_ratio": 1}, "need 'normal' errors"),
        ({"method": "free-recruitment", "process_variance": 1}, "cannot estimate the ratio"),
        ({"scale": "cohort-analysis"}, "needs ages"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        MODEL.replace(**changes).fit(noisy(0)[0])


@pytest.mark.parametrize(
    ("rho", "omega", "warning"), [(1.15, 0.6, "speeds up"), (1.9, 0.6, "bound, rho"), (0.7, -0.5, "bound, omega")]
)
def test_growth_is_never_clipped_in_silence(yellowfin, rho, omega, warning):
    weights = [weight_at_age(age, rho, omega) for age in range(7)]
    fit = DelayDifference(natural_mortality=0.3, weights=weights).fit(yellowfin)
    assert sum(warning in text for text in fit.warnings) == 1
    if "bound" not in warning:
        assert (fit.model.rho, fit.model.omega) == approx((rho, omega))


def test_a_start_that_no_index_sees_is_not_believed():
    """The stock recovers from a collapse before the survey begins, which a vast start would also explain."""
    biomass = by_cohorts(np.where(np.arange(40) == 9, 2500.0, 100.0), np.full(40, 0.2))
    index = np.where(np.arange(40) < 14, np.nan, biomass * np.exp(np.random.default_rng(0).normal(0, 0.03, 40)))
    data = series(biomass, ("index", index, 0), f=0.2)
    model = MODEL.replace(method="least-squares", fixed={"catchability": 1})
    fit = model.fit(data)
    assert "nothing sets the biomass in 1980-1993" in fit.status
    assert "start='first-index'" in fit.remedy
    mended = model.replace(start="first-index", initial_f=0.2).fit(data)
    assert mended.converged
    assert mended.trajectories["biomass"].estimate == approx(biomass[14:], rel=0.15)


def test_the_remedies_work(model, table):
    wild = model.replace(variance_ratio="estimate", fixed={"catchability": 1})
    crash = BiomassSeries.from_frame(table.assign(index=table["index"] * np.where(table.index < 1950, 4, 1)))
    assert any("errors='lognormal'" in warning for warning in wild.fit(crash).warnings)
    assert (wild.replace(errors="lognormal").fit(crash).trajectories["recruitment"].estimate > 0).all()

    flat = BiomassSeries.from_frame(table.assign(index=500 + 2 * pd.Series(table.catch).diff().shift(1).fillna(0)))
    assert "hold it with delay-difference.fixed" in model.fit(flat).remedy
    assert model.replace(fixed={"catchability": 0.5}).fit(flat).converged


def test_a_search_lost_in_years_without_an_index_is_told_to_start_later(model, table):
    late = BiomassSeries.from_frame(table.assign(index=table["index"].where(table.index > 1958)))
    model = model.replace(method="least-squares", fixed={"catchability": 1})
    fit = model.fit(late)
    assert not fit.converged
    assert "start='first-index'" in fit.remedy
    assert "catchability" not in fit.remedy
    assert model.replace(start="first-index").fit(late).converged


def test_a_steepness_that_nothing_informs_can_be_held(model, table):
    """With so long a lag every recruit comes from the first biomass, so the data show one point of the curve."""
    data = BiomassSeries.from_frame(table.iloc[:25])
    model = model.replace(
        method="least-squares", recruitment_curve="ricker", recruitment_age=30, fixed={"catchability": 1}
    )
    fit = model.fit(data)
    assert fit.status == "parameters not determined"
    assert "steepness" in fit.remedy
    assert model.replace(fixed={"catchability": 1, "steepness": 0.8}).fit(data).converged
