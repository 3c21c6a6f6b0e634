"""Every model, with default and other options, crossed with every diagnostic."""

import numpy as np
import pytest

import otolith
from otolith import Adapt, DelayDifference, IndicatorModel, KalmanEM, StateSpace, SurplusProduction, VariableMortality
from otolith.examples import copy_example

YELLOWFIN = {"natural_mortality": 0.6, "rho": 1.0, "omega": 0.0}
SCALED = ("ssb", "biomass", "abundance", "recruitment", "catch")
CASES = {
    "state-space": (StateSpace(), "whiting", "f_correlation"),
    "state-space options": (
        StateSpace(
            recruitment="constant",
            recruitment_breaks=[2022],
            observation_correlation={"Autumn trawl": "ar1"},
            catch_scaling=[2024],
            power=["Young fish"],
        ),
        "whiting",
        "observation_sd[catch]",
    ),
    "adapt": (Adapt(), "whiting", "survivors[age 3]"),
    "adapt options": (
        Adapt(oldest_ratio=0.9, weights="estimated", relation={"Young fish": "power"}),
        "whiting",
        "power[Young fish, age 1]",
    ),
    "adapt scenario A": (Adapt(catch="with-error"), "whiting", "catchability[Young fish, age 1]"),
    "kalman-em": (KalmanEM(), "whiting", None),
    "variable-mortality": (VariableMortality(fixed={"natural_mortality": 0.3}, profile=False), "whiting", "sigma"),
    "delay-difference": (DelayDifference(**YELLOWFIN), "yellowfin", "recruitment"),
    "delay-difference options": (DelayDifference(**YELLOWFIN, method="least-squares"), "yellowfin", "catchability"),
    "surplus-production": (SurplusProduction(fixed={"n": 2}, other_starts=2), "yellowfin", "r"),
    "indicators": (IndicatorModel(), "salmon", None),
    "indicators options": (IndicatorModel(log=True, abundance="trend"), "salmon", None),
}


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    data = {name: otolith.read(copy_example(name, folder / name)) for name in ("yellowfin", "salmon")}
    return data | {"whiting": otolith.read(copy_example("whiting", folder / "w"), first_year=2005, plus_group=7)}


@pytest.mark.parametrize("case", CASES)
def test_each_diagnostic_works_or_says_why_not(case, examples):
    model, example, parameter = CASES[case]
    fit = model.fit(examples[example])
    assert fit.converged
    parameter = parameter or next(name for name, estimate in fit.estimates.items() if estimate.se > 0)
    found = otolith.diagnose(fit, jobs=1, peels=2, hindcast=2, jitter=2, profile=parameter, bootstrap=3, self_test=3)
    skipped = {name: finding.skipped for name, finding in found.items() if finding.skipped}
    assert set(skipped) == {"whiting": set(), "yellowfin": {"leave_out"}, "salmon": {"assumptions"}}[example], skipped
    assert np.isfinite(found["retrospective"].values["mohn_rho"][fit.size_quantity])
    assert found["jitter"].values["jitter"]["better"] == 0
    assert not any("unexpected" in check.text for finding in found.values() for check in finding.checks)

    resampled = otolith.diagnose(
        fit,
        jobs=1,
        residuals=False,
        peels=0,
        leave_out=False,
        assumptions=False,
        bootstrap=3,
        bootstrap_kind="residual",
    )["bootstrap"]
    assert (
        ("states absorb" in resampled.skipped)
        if fit.model.has_latent_states()
        else resampled.values["bootstrap"]["failed"] == 0
    )


@pytest.mark.parametrize("case", [name for name in CASES if "options" not in name])
@pytest.mark.parametrize("scaled", ["catch", "indices"])
def test_units_only_rescale_the_answers(case, scaled, examples):
    model, example, _ = CASES[case]
    data = examples[example]
    changed = {
        name: t.with_values(1000 * t.values)
        for name, t in data.series().items()
        if (name == "catch") == (scaled == "catch")
    }
    before, after = model.fit(data), model.fit(data.with_series(changed))
    assert after.converged
    for name, series in before.trajectories.items():
        factor = 1000 if name in SCALED and (scaled == "catch") != (example == "salmon") else 1
        np.testing.assert_allclose(after.trajectories[name].estimate, factor * series.estimate, rtol=1e-3)
        np.testing.assert_allclose(after.trajectories[name].se, factor * series.se, rtol=1e-2, atol=1e-9)
