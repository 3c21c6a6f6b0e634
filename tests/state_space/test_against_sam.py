import json

import numpy as np
import pandas as pd
import pytest
from reference import STOCKS, reference

import otolith
from otolith.config.loading import load_setup

CASES = [(name, "") for name in STOCKS] + [("nscod", "_default"), ("nsher", "_ricker"), ("nsher", "_bh")]


@pytest.mark.parametrize(("name", "variant"), CASES)
def test_likelihood_estimates_and_errors(name, variant):
    folder = reference("stocks", name)
    sam = json.loads((folder / "expected" / f"expected{variant}.json").read_text())
    config = None if variant == "_default" else folder / ("expected" if variant else "") / sam["config"]
    setup = load_setup(folder, config)
    fit = setup.model("state-space").fit(setup.data)
    assert fit.converged
    assert fit.objective == pytest.approx(sam["nll"], abs=1e-5)
    assert (fit.statistics["parameters"], fit.statistics["observations"]) == (
        sam["n_fixed"],
        sam["n_obs"] - sam["n_missing"],
    )
    summary = pd.read_csv(folder / "expected" / f"summary{variant}.csv")
    for quantity, column in (("ssb", "ssb"), ("fbar", "fbar"), ("recruitment", "rec")):
        ours = fit.trajectories[quantity]
        np.testing.assert_allclose(ours.estimate, summary[column], rtol=2e-4)
        np.testing.assert_allclose(
            ours.se / ours.estimate, np.log(summary[f"{column}_high"] / summary[column]) / 2, rtol=1e-3
        )
    for table, file in ((fit.numbers, "n"), (fit.fishing_mortality, "f")):
        np.testing.assert_allclose(
            table, pd.read_csv(folder / "expected" / f"{file}{variant}.csv", index_col=0).fillna(0), rtol=5e-4
        )
    q = fit.parameters.filter(like="catchability", axis=0)
    np.testing.assert_allclose(np.log(q.estimate), sam["parameters"]["logFpar"]["estimate"], atol=2e-4)
    np.testing.assert_allclose(q.cv, sam["parameters"]["logFpar"]["se"], rtol=1e-3)


def test_retrospective_and_leave_out(cod_fit):
    found = otolith.diagnose(cod_fit, residuals=False, jobs=1)
    retro, left = (
        json.loads(reference("stocks", "nscod", "expected", f"{n}.json").read_text()) for n in ("retro", "leaveout")
    )
    rho = found["retrospective"].values["mohn_rho"]
    assert [rho["recruitment"], rho["ssb"], rho["fbar"]] == pytest.approx(list(retro["mohn_rho"].values()), abs=1e-4)
    assert [peel["objective"] for peel in found["retrospective"].values["peels"]] == pytest.approx(
        [p["nll"] for p in retro["peels"]], abs=1e-5
    )
    assert {r["without"]: r["objective"] for r in found["leave_out"].values["leave_out"]} == pytest.approx(
        {r["without"]: r["nll"] for r in left["runs"]}, abs=1e-5
    )


def test_one_step_residuals(cod_fit):
    """SAM's likelihood for the data up to age 5 in 1965 is 0.15 above that at the one mode which exists.

    That shifts its residuals for ages 5 and 6 of that year, so those two are held to 0.1.
    """
    sam = pd.read_csv(reference("stocks", "nscod", "expected", "osa.csv")).query("year > 1964")
    sam["fleet"] = [list(cod_fit.observations)[number - 1] for number in sam.fleet]
    both = sam.merge(cod_fit.residuals, on=["year", "fleet", "age"])
    gap, disputed = (both.residual_x - both.residual_y).abs(), (both.year == 1965) & (both.age >= 5)
    assert len(both) == 557
    assert gap[~disputed].max() < 0.05
    assert gap[disputed].max() < 0.1
