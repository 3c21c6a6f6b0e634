"""Reference points by simulation: speed beside EqSim, agreement with it, and the proposed Blim beside ICES's."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import REFERENCE, cpu_seconds, show

from otolith.config.loading import load_setup
from otolith.reference_points.long_term.readings import YieldCurve
from otolith.reference_points.long_term.simulation import Future, Simulation
from otolith.reference_points.procedure import reference_points
from otolith.reference_points.settings import PointSettings

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from eqsim_cases import CASES, Case, SearchedLocally

EQSIM_SECONDS = 53
ICES_BLIM = {"nscod": 118_000, "nsher": 800_000, "nssaithe": 107_000, "nssher": 2_500}


def speed():
    cod = Case(REFERENCE / "eqsim" / "nscod")

    def scan():
        rng = np.random.default_rng(0)
        stock = Simulation(
            cod.conditions, cod.pairs, cod.fresh_curves(rng, 1000), Future.draw(cod.conditions, 1000, rng)
        )
        return YieldCurve.of(stock.run(cod.grid("msy"), cod.error("msy")))

    seconds = cpu_seconds(scan)
    show("Cod: 1,000 replicates × 200 years × 41 Fs, with fitting", seconds, "CPU s", at_most=2)
    show("  EqSim's time over ours, on different machines", EQSIM_SECONDS / seconds, "times")


def agreement():
    for name in CASES:
        case = Case(REFERENCE / "eqsim" / name)
        expected = case.expected("points").mean()
        for fresh, label, rate_limit, size_limit in ((False, "EqSim's", 0.005, 1.5), (True, "fresh", 0.01, 3)):
            found = case.mean_points(fresh)
            rates = (found - expected)[["fmsy", "flower", "fupper", "fp05", "flim"]].abs().max()
            sizes = 100 * (found / expected - 1)[["msy", "bmsy"]].abs().max()
            if fresh and "saithe" in name:  # EqSim's breakpoints are often local minima
                rate_limit = 0.03
            show(f"{name}, {label} curves: largest gap in an F", rates, "", at_most=rate_limit)
            show(f"{name}, {label} curves: largest gap in MSY or Bmsy", sizes, "%", at_most=size_limit)
    local = SearchedLocally(REFERENCE / "eqsim" / "nssaithe")
    found, expected = local.mean_points(fresh=True), local.expected("points").mean()
    rates = (found - expected)[["fmsy", "flower", "fupper", "fp05", "flim"]].abs().max()
    sizes = 100 * (found / expected - 1)[["msy", "bmsy"]].abs().max()
    show("nssaithe, searched locally: largest gap in an F", rates, "", at_most=0.01)
    show("nssaithe, searched locally: largest gap in MSY or Bmsy", sizes, "%", at_most=3)


def whole_procedure():
    for name, blim in ICES_BLIM.items():
        setup = load_setup(REFERENCE / "stocks" / name, REFERENCE / "stocks" / name / "model.cfg")
        fit = setup.model("state-space").fit(setup.data)
        seconds = cpu_seconds(lambda fit=fit: reference_points(replace(fit), PointSettings()), 3)
        show(f"{name}: all the default points, with their plots' numbers", seconds, "CPU s", at_most=1)
        ratio = reference_points(fit, PointSettings()).points["blim"].estimate / blim
        show(f"{name}: factor between the proposed Blim and ICES's", max(ratio, 1 / ratio), "", at_most=2)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        speed()
        agreement()
        whole_procedure()
