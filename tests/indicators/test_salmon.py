"""The paper's example, against lavaan and against its own Table 3."""

import json

import numpy as np
import pytest
from pytest import approx
from reference import reference

from otolith import Indicators

NAMES = ["lower_fishway", "upper_fishway", "terra_nova_catch", "gambo_catch"]
FISHWAYS, CATCHES = f"error_covariance[{NAMES[0]},{NAMES[1]}]", f"error_covariance[{NAMES[2]},{NAMES[3]}]"
_ = np.nan  # not in the model, or misprinted
TABLE_3 = {  # λ2-λ4; signed square roots of σ1-σ4, σ12, σ34 and σ*; β; χ², degrees of freedom and p
    1: ([1.08, 0.53, _], [_, 16, _, _, _, _, _], _, 0, 0, _),
    2: ([0.97, 0.55, 0.46], [100, _, 103, 144, _, _, 167], _, 12.3, 2, 0.002),
    3: ([1.13, 0.53, 0.39], [116, -30, 110, 152, _, 111, 158], _, 0.32, 1, 0.57),
    4: ([1.09, 1.18, 1.18], [_, 128, 47, 100, _, _, 60], _, 19.1, 5, 0.002),
    5: ([1.13, 1.31, 1.31], [_, 133, 44, 98, 127, _, 55], _, 6.87, 4, 0.143),
    6: ([1.46, 1.39, 1.41], [180, 132, 85, 122, 138, 75, 10], 11.4, 4.46, 3, 0.216),
    7: ([2.46, 2.23, 2.38], [0.167, 0.272, 0.10, 0.33, _, _, _], 0.016, 14.87, 5, 0.011),
    8: ([2.6, 2.48, 2.67], [0.179, 0.29, 0.1, 0.32, 0.19, _, 0.063], 0.015, 5.18, 4, 0.27),
    9: ([2.57, 2.51, 2.74], [_, 0.29, 0.09, 0.32, 0.19, _, 0.066], 0.015, 5.15, 3, 0.161),
}


def fitted(example, counts, number, gambo_1983):
    counts.loc[1983, "gambo_catch"] = gambo_1983
    return example.alternative(f"Model {number}").fit(Indicators.from_frame(counts))


@pytest.mark.parametrize(("gambo_1983", "key"), [(447, "models"), (427, "models_gambo1983_427")])
@pytest.mark.parametrize("number", TABLE_3)
def test_matches_lavaan(example, counts, number, gambo_1983, key):
    answers = json.loads(reference("series", "salmon_lavaan.json").read_text(encoding="utf-8"))
    peer, fit = answers[key][str(number)], fitted(example, counts, number, gambo_1983)
    assert fit.converged
    assert fit.statistics["admissible"] == peer["admissible"]
    assert fit.statistics["chi_square"] == approx(peer["chisq"], abs=1e-3)
    assert fit.statistics["degrees_of_freedom"] == peer["df"]
    assert fit.statistics["p_value"] == approx(peer["pvalue"] or np.nan, abs=1e-4, nan_ok=True)
    table, names = fit.parameters.fillna(0), list(fit.data.series())
    expected = {
        "loadings": [f"loading[{name}]" for name in names],
        "error_variances": [f"error_variance[{name}]" for name in names],
        "latent_variance": "abundance_variance",
        "beta": "trend",
        "cov12": FISHWAYS,
        "cov34": CATCHES,
    }
    for theirs, ours in expected.items():
        if peer[theirs] is not None:
            loose = 1 if (number, theirs) == (6, "latent_variance") else 0
            assert np.array(table.estimate[ours]) == approx(peer[theirs], rel=1e-3, abs=loose)
            if theirs in peer.get("se", {}):
                assert np.array(table.se[ours]) == approx(peer["se"][theirs], rel=1e-3)
    if "scores" in peer:
        scores = fit.tables["scores"].pivot(index="year", columns="series", values="estimate")
        scores = (np.log(scores) if peer["log"] else scores) - table.estimate["mean[lower_fishway]"]
        for estimator in ("regression", "bartlett"):
            theirs = np.array(peer["scores"][estimator])
            assert scores[estimator][answers["about"]["years"]].to_numpy() == approx(theirs, abs=1e-3 * theirs.std())


@pytest.mark.parametrize(
    ("gambo_1983", "limits"), [(447, (0.05, 3.5, 0.01, 0.4, 0.015)), (427, (0.012, 2.5, 0.006, 0.03, 0.005))]
)
@pytest.mark.parametrize("number", TABLE_3)
def test_matches_table_3(example, counts, number, gambo_1983, limits):
    fit = fitted(example, counts, number, gambo_1983)
    loadings, roots, trend, chi_square, degrees, p_value = TABLE_3[number]
    estimate = fit.parameters.estimate
    variances = estimate.reindex([*(f"error_variance[{n}]" for n in NAMES), FISHWAYS, CATCHES, "abundance_variance"])
    for ours, printed, limit in [
        (estimate.reindex([f"loading[{name}]" for name in NAMES[1:]]), loadings, limits[0]),
        (np.sign(variances) * np.sqrt(variances.abs()), roots, limits[1 + (number > 6)]),
        ([estimate.get("trend", np.nan)], [trend], 0.07 if number == 6 else 0.0005),
        ([fit.statistics["chi_square"]], [chi_square], limits[3]),
        ([fit.statistics["p_value"]], [p_value], limits[4]),
    ]:
        known = np.isfinite(printed)
        assert np.array(ours)[known] == approx(np.array(printed)[known], abs=limit)
    assert fit.statistics["degrees_of_freedom"] == degrees


def test_years_without_the_lower_fishway_get_estimates_from_the_rest(example, salmon, counts):
    fit = example.alternative("Model 2").fit(salmon)
    estimate, rest = fit.parameters.estimate, NAMES[1:]
    loadings, errors, means = (
        estimate[[f"{k}[{n}]" for n in rest]].to_numpy() for k in ("loading", "error_variance", "mean")
    )
    variance = estimate["abundance_variance"]
    weights = variance * np.linalg.solve(variance * np.outer(loadings, loadings) + np.diag(errors), loadings)
    expected = estimate["mean[lower_fishway]"] + (counts.loc[1974:1977, rest] - means) @ weights
    summary = fit.summary.set_index("year")
    assert summary.estimate.loc[1974:1977].to_numpy() == approx(expected.to_numpy())
    assert (summary.se.loc[1974:1977] > np.sqrt(variance * (1 - weights @ loadings))).all()
    assert any("1974-1977" in warning for warning in fit.warnings)


def test_the_comparison_follows_the_papers_argument(example, salmon):
    fit = example.fit(salmon)
    table = fit.tables["comparison"].set_index("model")
    assert list(table.tested_against) == ["", "", "Model 2", "Model 2", "Model 4", "Model 5", "", "Model 7", "Model 8"]
    assert table.ratio_chi_square["Model 6"] == approx(table.chi_square["Model 5"] - table.chi_square["Model 6"])
    assert (
        table.ratio_p_value["Model 5"] < 0.001 < 0.1 < table.ratio_p_value["Model 6"] < table.ratio_p_value["Model 9"]
    )
    assert table.status["Model 3"] == "improper"
    assert any('["terra_nova_catch", "gambo_catch"]' in warning for warning in fit.warnings)
    assert any(
        'adding ["lower_fishway", "upper_fishway"] to' in w for w in example.alternative("Model 4").fit(salmon).warnings
    )


def test_a_negative_variance_is_reported_and_can_be_bounded(example, salmon):
    model, name = example.alternative("Model 3"), "error_variance[upper_fishway]"
    free = model.fit(salmon)
    assert any(f"{name} is negative" in warning and "bound_variances" in warning for warning in free.warnings)
    bounded, held = model.replace(bound_variances=True).fit(salmon), model.replace(fixed={name: 0}).fit(salmon)
    assert bounded.at_bound == (name,)
    assert bounded.objective == approx(held.objective)
    assert bounded.objective > free.objective
    assert (bounded.summary.se >= held.summary.se).all()
    assert bounded.summary.se.mean() > 1.2 * held.summary.se.mean()  # a variance on its bound is still uncertain
    assert np.corrcoef(bounded.trajectories["abundance"].estimate, salmon.matrix()[:, 1])[0, 1] == approx(1)
