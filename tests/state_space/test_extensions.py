"""The extensions on simulated whiting: closed forms, fits that must agree, and all that follows a fit."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from scipy.special import gammaln, softmax
from scipy.stats import kstest

import otolith
from otolith import StateSpace, Survey
from otolith.config.loading import load_setup
from otolith.data import AgeTable, Fleet
from otolith.data.fleets import combined
from otolith.data.supplements import Matrices, Tags
from otolith.diagnostics import resampling
from otolith.diagnostics.side_by_side import compare
from otolith.models.base import Run
from otolith.models.state_space import processes, recruitment
from otolith.models.state_space.equations import density_for
from otolith.models.state_space.estimation import data_scaled, rough_states
from otolith.models.state_space.inputs import yearly_inputs
from otolith.models.state_space.structure import build_structure
from otolith.numerics.arrays import log_gamma
from otolith.numerics.laplace import LaplaceModel, Parameter, normal_nll
from otolith.results import Fit
from otolith.storage.codec import decode, encode
from otolith.storage.writer import write
from otolith.workers.parallel import Workers

SURVEY = "Autumn trawl"


@pytest.fixture(scope="module")
def small(whiting_folder_once):
    """Five ages keep the fits quick."""
    return otolith.read(whiting_folder_once, plus_group=5, fbar_ages=(2, 4))


@pytest.fixture(scope="module")
def whiting_folder_once(tmp_path_factory):
    return otolith.examples.copy_example("whiting", tmp_path_factory.mktemp("extensions"))


@pytest.fixture(scope="module")
def plain(small):
    return StateSpace().fit(small)


def noisy(table, rng, sd, factor=1.0):
    return table.with_values(table.values * factor * rng.lognormal(0, sd, table.values.shape))


@pytest.fixture(scope="module")
def rich(small, plain):
    """Two fleets that are told apart after six years, with noisy biology, three spawning components, and tags."""
    rng, catch, years = np.random.default_rng(0), small.catch, small.catch.years
    share = 1 / (1 + np.exp(np.cumsum(rng.normal(0, 0.2, (len(years), 1)), axis=0) + np.linspace(-1, 1, 5)))
    weight = small.tables["catch_weight"]
    fleets = [
        Fleet(
            name, {"catch": noisy(catch, rng, 0.15, part).cut(years[6:]), "catch_weight": noisy(weight, rng, 0, size)}
        )
        for name, part, size in (("A", share, 0.8), ("B", 1 - share, 1.2))
    ]
    fleets.append(Fleet("sum", {"catch": catch.cut(years[:6])}, is_sum=True))
    drift = np.exp(np.cumsum(rng.normal(0, 0.03, (len(small.years), 1)), axis=0))
    stock_weight = AgeTable(small.years[0], 1, small.at("stock_weight") * drift)
    parts = np.exp(np.cumsum(rng.normal(0, 0.25, (len(small.years), 3)), axis=0))
    spawners = plain.trajectories["ssb"].estimate[:, None] * parts / parts.sum(axis=1, keepdims=True)
    components = [
        Survey(
            f"bay {i}",
            noisy(AgeTable(small.years[0], 0, own[:, None] * [1, 3]), rng, 0.2).cut(small.years[4:]),
            measures="spawning-component",
        )
        for i, own in enumerate(spawners.T)
    ]
    rows = [
        [year, year + 1, year - age, 1000 * number / 50, 2000, rng.negative_binomial(20, 0.5), 1]
        for year in years[:-1]
        for age, number in plain.numbers.loc[year].items()
    ]
    return replace(
        small,
        tables=combined(fleets, {**small.tables, "stock_weight": noisy(stock_weight, rng, 0.05)}, []),
        fleets=tuple(fleets),
        surveys=(*small.surveys, *components),
        tags=Tags(np.array(rows), "simulated"),
    )


@pytest.fixture(scope="module")
def rich_fit(rich):
    return StateSpace(catch_fleets="apart", processes={"stock_weight": "cohort"}).fit(rich)


def test_log_gamma():
    values = np.geomspace(1e-8, 1e6, 60)
    np.testing.assert_allclose(log_gamma(values), gammaln(values), rtol=1e-13, atol=2e-10)


A, B, G, S = 1.7, 40.0, 0.6, 55.0
H = np.log1p(np.exp(-1 / G))


@pytest.mark.parametrize(
    ("curve", "values", "recruits"),
    [
        (
            "logistic-hockey-stick",
            (A, B, G),
            A * B * G * np.exp(H) * (S / (B * G) - np.log1p(np.exp((S - B) / (B * G))) + H),
        ),
        ("hockey-stick", (A, 2 * B), A * S / (2 * B)),
        ("bent-hyperbola", (B, A, G), A * (S + np.hypot(B, G / 2) - np.hypot(S - B, G / 2))),
        ("convex-power", (A, G), A * S ** (G + 1.0001)),
        ("shepherd", (A, B, G), A * S / (1 + (S / B) ** G)),
        ("hassell-deriso", (A, 1 / B, G), A * S / (1 + G * S / B) ** G),
        ("saila-lorda", (A, 1 / B, G), A * S**G * np.exp(-S / B)),
        ("sigmoid-beverton-holt", (A, 1 / B, G), A * S**G / (1 + S**G / B)),
    ],
)
def test_curves_with_depensation(small, curve, values, recruits):
    model = StateSpace(recruitment=curve, recruitment_depensation=True)
    structure = build_structure(model, small, strict=True)
    logs = dict(zip(structure.recruitment_parameters, np.log([*values, 5.0]), strict=True))
    assert np.exp(float(recruitment.from_spawners(structure, S, logs))) == pytest.approx(recruits * S / (S + 5))


@pytest.mark.parametrize("as_variances", [(), SURVEY])
def test_cvs_act_as_weights(small, as_variances):
    index = small.survey(SURVEY).index
    cv = np.random.default_rng(1).uniform(0.1, 0.6, index.values.shape)
    with_cv = replace(
        small, surveys=tuple(replace(s, cv=index.with_values(cv)) if s.name == SURVEY else s for s in small.surveys)
    )
    weights = index.with_values(np.log1p(cv**2) ** (1 if as_variances else -1))
    model = StateSpace(weights_are_variances=as_variances)
    expected = model.fit(replace(small, observation_weights={SURVEY: weights})).objective
    assert model.replace(weights_from_cv=SURVEY).fit(with_cv).objective == pytest.approx(expected, abs=1e-6)


def test_a_supplied_covariance_needs_no_setting_and_survives_files(small, tmp_path):
    index = small.survey(SURVEY).index
    distance = np.abs(np.subtract.outer(index.ages, index.ages))
    matrices = Matrices("cov", index.first_year, index.first_age, np.array([0.09 * 0.5**distance] * len(index.years)))
    write(replace(small, observation_matrices={SURVEY: matrices}), tmp_path / "out")
    held = {f"observation_sd[{SURVEY}]": 0.3, f"correlation_step[{SURVEY}]": 1.0}
    expected = StateSpace(observation_correlation={SURVEY: "ar1"}, fixed=held).fit(small).objective
    assert StateSpace().fit(otolith.read(tmp_path / "out")).objective == pytest.approx(expected, abs=1e-5)


def test_matrices_inside_a_lowestoft_file(small, tmp_path):
    write(small, tmp_path / "out", format="lowestoft")
    one = f"structure(c({', '.join(map(str, (0.5 + 0.5 * np.eye(5)).ravel()))}), dim = c(5L, 5L))"
    with (tmp_path / "out" / "cn.dat").open("a") as file:
        file.write(f"#'@cor\n##' list({', '.join([one] * len(small.catch.years))})\n")
    found = otolith.read(tmp_path / "out").observation_matrices["catch"]
    assert (found.kind, found.years, found.values[3, 0, 4]) == ("cor", small.catch.years, 0.5)


def test_fleets_are_summed_unless_asked_and_other_models_leave_components_out(rich):
    assert "catch" in StateSpace(tags=False).run(rich, Run(errors=False)).observations
    prepared = otolith.Adapt().prepared(rich)
    assert not [survey for survey in prepared.surveys if survey.name.startswith("bay")]
    assert any("spawning components" in warning for warning in prepared.warnings)


def test_fleets_add_up_in_the_results_and_the_advice(rich_fit):
    assert rich_fit.converged
    by_fleet = rich_fit.tables["fleets"].groupby(["panel", "year"]).estimate.sum()
    np.testing.assert_allclose(by_fleet["Mean F"], rich_fit.trajectories["fbar"].estimate)
    np.testing.assert_allclose(by_fleet["Catch"], rich_fit.trajectories["catch"].frame().estimate)
    options = otolith.advise(rich_fit, draws=0).options
    np.testing.assert_allclose(options.catch_A + options.catch_B, options.catch)
    np.testing.assert_allclose(options.fbar_A + options.fbar_B, options.fbar)
    assert (options.catch_A[options.catch > 0] > 0).all()


def test_components_start_at_the_shares_and_periods_that_their_surveys_show(small, plain):
    logits = np.cumsum(np.random.default_rng(1).normal(0, 0.5, (len(small.years), 3)), axis=0)
    periods = np.array([[1, 0.01, 4], [1, 50, 2], [1, 1, 0.1]])
    spawners = plain.trajectories["ssb"].estimate[:, None] * softmax(logits, axis=1)
    surveys = []
    for i, weights in enumerate(periods):
        values = spawners[:, [i]] * weights / weights.sum()
        values[i::3, i] = np.nan
        surveys.append(Survey(f"bay {i}", AgeTable(small.years[0], 0, values), measures="spawning-component"))
    stock, model = replace(small, surveys=(*small.surveys, *surveys)), StateSpace()
    structure = build_structure(model, stock, strict=True)
    inputs = yearly_inputs(structure, model, stock)
    states = rough_states(structure, inputs)
    np.testing.assert_allclose(states[:, structure.places["components"]], logits[:, 1:] - logits[:, :1], atol=1e-8)
    starts = {p.name: p.start for p in data_scaled(density_for(structure), inputs, stock, states).items}
    found = [[starts[f"period_weight[bay {i}, period {j}]"] for j in (1, 2)] for i in range(3)]
    np.testing.assert_allclose(found, periods[:, 1:])


def test_a_search_among_many_flat_parameters_gives_up(monkeypatch):
    """Any of the parameters could go to its bound, and in any order."""
    engine = import_module("otolith.numerics.laplace.estimate")
    searches, searched = [], engine._searched

    def counted(*arguments):
        searches.append(1)
        assert len(searches) <= 1 + engine.TRIES_ON_BOUNDS
        return searched(*arguments)

    monkeypatch.setattr(engine, "_searched", counted)
    parameters = [Parameter(f"idle {i}", 1.0, "log", 0.1, 10.0) for i in range(30)]
    model = LaplaceModel(lambda before, now, p, data: normal_nll(now, data["seen"], 1.0), parameters, states=1)
    found = model.fit({"seen": np.arange(5.0)})
    assert len(searches) > 1
    assert found.status.startswith("not identified") and "Fix one" in found.remedy


@pytest.mark.parametrize("diagnostic", ["self_test", "bootstrap"])
def test_refits_lost_to_wandering_stocks_point_to_the_setting_that_keeps_them(small, plain, diagnostic, monkeypatch):
    """The steps in F are made so wide that a new history is absurd. Searching it would be slow, so it fails at once."""
    run = StateSpace.run

    def refit(model, data, how):
        is_in_range = (np.abs(np.log(data.catch.values / small.catch.values)) < 5).all()
        return run(model, data, how) if is_in_range else Fit(model=model, data=data, status="not identified")

    monkeypatch.setattr(StateSpace, "run", refit)
    density = density_for(build_structure(plain.model, small, strict=True))
    theta, estimates = plain.optimum["theta"].copy(), dict(plain.estimates)
    for name in set(density.structure.f_sd):
        theta[density.engine.parameters.position[name]] = np.log(5.0)
        estimates[name] = estimates[name]._replace(estimate=5.0)
    wild = replace(plain, optimum={**plain.optimum, "theta": theta}, estimates=estimates)

    def examined(fit):
        if diagnostic == "bootstrap":
            return resampling.bootstrap(fit, 2, "parametric", 0, Workers(1))
        return resampling.self_test(fit, 2, 0, Workers(1))

    (check,) = examined(wild).checks
    assert "2 of 2 refits failed (not identified)" in check.text
    assert not check.passed and "state-space.simulation=observations" in check.remedy
    kept = examined(replace(wild, model=wild.model.replace(simulation="observations")))
    assert kept.values[diagnostic]["failed"] == 0


def test_tags_recover_their_survival(rich_fit):
    survival, se = rich_fit.estimates["tag_survival[type 1]"]
    assert abs(survival - 0.5) < 3 * se < 0.1


def test_the_forecast_starts_from_the_estimated_biology(rich_fit):
    terminal = rich_fit.terminal
    forecast = otolith.advise(rich_fit, draws=0).forecast.query("quantity == 'ssb' and scenario == 'status_quo'")
    weight = terminal.biology["stock_weight"].on([terminal.year])[0]
    maturity = rich_fit.data.at("maturity", rich_fit.data.caught_years[-3:]).mean(axis=0)
    assert forecast.year.iloc[0] == terminal.year
    assert forecast.estimate.iloc[0] == pytest.approx(terminal.numbers @ (weight * maturity))


def test_a_projected_field_is_its_conditional_distribution(small):
    structure = build_structure(StateSpace(processes={"stock_weight": "cohort-and-plus-group"}), small, strict=True)
    (process,) = structure.processes
    p = dict(zip((*process.links, process.sd), (4.0, 2.0, 3.0, 0.5), strict=True))
    step = 4 * np.eye(5) + 2 * np.eye(5, k=-1) + np.diag([0, 0, 0, 0, 3.0])
    links = np.kron(np.eye(21, k=-1), step) + np.kron(np.eye(21, k=1), step.T)
    precision = (np.diag(1 + links.sum(axis=1)) - links) / 0.25
    last, means = np.arange(5.0), np.ones(5)
    mean, covariance = processes.projected(process, np.append(last, means), np.zeros((10, 10)), p)
    later = np.linalg.inv(precision[5:, 5:])
    np.testing.assert_allclose(mean[1:].ravel(), 1 - (later @ precision[5:, :5] @ (last - means))[:50])
    np.testing.assert_allclose(covariance[5:, 5:], later[:50, :50], atol=1e-12)


def test_a_rich_fit_is_saved_peeled_and_simulated(rich, rich_fit, tmp_path):
    loaded = decode(encode(rich_fit))
    assert loaded.data == rich_fit.data
    assert otolith.advise(loaded, draws=50).options.equals(otolith.advise(rich_fit, draws=50).options)
    peel = loaded.model.run(loaded.data.peel(2), Run(start=loaded, errors=False))
    assert peel.converged
    assert peel.data.tags.column("RecaptureY").max() == rich.tags.column("RecaptureY").max() - 2
    truth = loaded.model.replace(simulation="observations").simulate(loaded, np.random.default_rng(0))
    refit = loaded.model.run(truth.data, Run(start=loaded, errors=False))
    np.testing.assert_allclose(refit.trajectories["ssb"].estimate, truth.trajectories["ssb"].estimate, rtol=0.3)
    write(rich, tmp_path / "out")
    assert load_setup(tmp_path / "out").data.tags == rich.tags


def assert_simulation_and_residuals_agree(fit):
    """Simulated data give standard normal one-step residuals only if both follow the density."""
    model = fit.model
    data = model.simulate(fit, np.random.default_rng(3)).data
    truth = {name: pair.estimate for name, pair in fit.estimates.items()}
    residuals = model.replace(fixed=truth).run(data, Run(errors=False)).residuals
    assert kstest(residuals.residual[residuals.year > data.years[1]], "norm").pvalue > 0.005


def test_residuals_of_a_rich_fit(rich_fit):
    assert_simulation_and_residuals_agree(rich_fit)


@pytest.mark.parametrize(
    "settings",
    [
        {"logistic_normal": SURVEY, "observation_correlation": {SURVEY: "ar1"}, "f_correlation": "separable"},
        {"variance_link": SURVEY, "extra_sd": "catch:2000-2005:1-2", "recruitment": "hockey-stick"},
        {"heavy_tails": {SURVEY: 0.1}, "heavy_tails_f": 0.1, "heavy_tails_n": 0.1, "recruitment": "ar1"},
        {"first_year_density": True, "survivors_predicted": "mean", "f_correlation": "parallel"},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_simulation_and_residuals(small, settings):
    index = small.survey(SURVEY).index
    gaps = np.random.default_rng(2).random(index.values.shape) < 0.1
    fit = StateSpace(**settings).fit(
        small.with_series({SURVEY: index.with_values(np.where(gaps, np.nan, index.values))})
    )
    assert fit.converged
    assert_simulation_and_residuals_agree(fit)


def test_every_table_may_have_gaps_as_a_process(small):
    tables, kinds = dict(small.tables), ("stock_weight", "catch_weight", "maturity", "natural_mortality")
    for kind in kinds:
        tables[kind] = tables[kind].with_values(
            np.where(np.eye(*tables[kind].values.shape), np.nan, tables[kind].values)
        )
    model = StateSpace(processes=dict.fromkeys(kinds, "cohort"))
    stock = model.prepared(replace(small, tables=tables))
    structure = build_structure(model, stock, strict=True)
    density, inputs = density_for(structure), yearly_inputs(structure, model, stock)
    states = rough_states(structure, inputs)
    marginal = density.engine.marginal(inputs, density.further_terms(stock, inputs))
    assert np.isfinite(marginal.mode(data_scaled(density, inputs, stock, states).start, states.ravel()).nll)


def test_fits_with_further_densities_share_no_aic(small, plain):
    other = StateSpace(first_year_density=True).fit(small)
    assert compare({"a": plain, "b": other}).delta_aic.isna().all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"catch_fleets": "apart"}, "no separate catch fleets"),
        ({"sum_of": "catch 1"}, "no catch fleet 'catch 1'"),
        ({"weights_from_cv": "catch"}, "no CVs"),
        ({"extra_sd": "cath:2000"}, "Did you mean 'catch'"),
        ({"extra_sd": ["catch:2000", "catch:2000:1"]}, "two groups"),
        ({"logistic_normal": "Young fish"}, "does not apply"),
        ({"heavy_tails_n": [0.1, 0.2]}, "one for each of the ages"),
        ({"recruitment_depensation": True}, "needs a stock-recruit curve"),
        ({"process_means": {"maturity": [1]}}, "not among the processes"),
        ({"start": {"f_corelation": 0.1}}, "Did you mean 'f_correlation'"),
    ],
)
def test_wrong_settings_are_named(small, settings, message):
    with pytest.raises(otolith.InputError, match=message):
        StateSpace(**settings).fit(small)


def test_each_fleets_catch_weight_is_a_process_of_its_own(rich):
    rng, surveys = np.random.default_rng(4), rich.surveys[:3]
    fleets = [
        f if f.is_sum else replace(f, tables={**f.tables, "catch_weight": noisy(f.tables["catch_weight"], rng, 0.05)})
        for f in rich.fleets
    ]
    model = StateSpace(catch_fleets="apart", processes={"catch_weight": "cohort"})
    fit = model.fit(replace(rich, fleets=tuple(fleets), surveys=surveys, tags=None))
    small, large = (fit.estimates[f"catch_weight of catch {name}_mean[age 3]"].estimate for name in "AB")
    assert large / small == pytest.approx(1.5, rel=0.05)
    options = otolith.advise(fit, draws=0).options
    assert (options.catch_B / options.fbar_B > options.catch_A / options.fbar_A)[options.catch > 0].all()
    drawn = model.simulate(fit, rng).data.fleets[1].tables["catch_weight"]
    assert np.nanmean(drawn.values / fleets[1].tables["catch_weight"].values) == pytest.approx(1, abs=0.15)


def test_a_sum_of_one_fleet_is_that_fleets_catch(rich):
    first, second, early = rich.fleets
    whole = replace(early.catch, values=np.vstack([early.catch.values, first.catch.values]))
    joined = replace(rich, fleets=(replace(first, tables={**first.tables, "catch": whole}), second))
    model = StateSpace(catch_fleets="apart", observation_correlation={"catch A": "ar1"})
    found = []
    for own, stock in ((model.replace(sum_of="catch A"), rich), (model, joined)):
        structure = build_structure(own, stock, strict=True)
        density, inputs = density_for(structure), yearly_inputs(structure, own, stock)
        states, marginal = (
            np.zeros(structure.size * len(stock.years)),
            density.engine.marginal(inputs, density.further_terms(stock, inputs)),
        )
        found.append(marginal.joint(states, density.engine.parameters.start)[0])
    assert found[0] == pytest.approx(found[1], rel=1e-12)


def test_tags_outside_the_years_are_refused_until_trimmed(rich, tmp_path):
    early = Tags(np.vstack([[1900, 1901, 1898, 10, 10, 0, 1], rich.tags.values]))
    write(replace(rich, tags=early), tmp_path / "out")
    with pytest.raises(otolith.InputError, match=f"releases in 1900.*data.first_year={rich.years[0]}"):
        StateSpace().fit(otolith.read(tmp_path / "out"))
    trimmed = otolith.read(tmp_path / "out", first_year=rich.years[0], last_year=rich.years[-1])
    assert trimmed.tags == rich.tags
    assert [survey.measure for survey in trimmed.surveys] == [survey.measure for survey in rich.surveys]


def test_a_sum_beside_one_fleets_own_catch_must_be_explained(rich):
    first, second, early = rich.fleets
    whole = replace(early.catch, values=np.vstack([early.catch.values / 2, first.catch.values]))
    stock = replace(rich, fleets=(replace(first, tables={**first.tables, "catch": whole}), second, early))
    with pytest.raises(otolith.InputError, match=r"sum_of.*'catch A' has a catch beside the sum"):
        StateSpace(catch_fleets="apart").fit(stock)
    assert StateSpace(catch_fleets="apart", sum_of="catch B").run(stock, Run(errors=False)).converged
