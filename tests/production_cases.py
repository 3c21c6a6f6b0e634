"""SPiCT's reference cases as Otolith's settings, and how far a fit is from SPiCT's answers."""

import json

import numpy as np
import pandas as pd

import otolith

CASES = [
    *("albacore", "blonde-ray-9a", "cuckoo-ray-9a", "hake", "lobster", "nephrops-fu25", "nephrops-fu2627-effort"),
    *("nephrops-fu30", "northern-hake", "northern-hake-quarterly", "shortfin-mako", "squid-8abd"),
    "white-anglerfish-78",
]


def stated(folder):
    return json.loads((folder / "settings.json").read_text())


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def model_of(folder):
    settings = stated(folder)
    return otolith.SurplusProduction(
        priors=dict.fromkeys(("n", "alpha", "beta"), "none") | settings["priors"],
        fixed=settings["fixed"],
        robust=settings.get("robust", ()),
        steps_per_year=round(1 / settings["dteuler"]),
    )


def data_of(folder):
    return otolith.read(folder / "data.csv")


def largest(differences):
    """NaN if any is, so that it fails every comparison."""
    return float(np.max(np.abs(np.asarray(differences, dtype=float))))


def gaps(fit, folder):
    """The objective's difference, and the largest relative difference in each other kind of result."""
    theirs = expected(folder)
    points, errors = [], []
    for row in fit.tables["msy_points"].itertuples():
        their = theirs["reference_points"][row.kind][row.point]
        points.append(row.estimate / their["estimate"] - 1)
        errors.append(np.log(row.high / row.estimate) / 1.959964 / their["se_of_log"] - 1)
    for name, their in theirs["parameters"].items():
        estimate, se = fit.estimates[name.removeprefix("log_").removesuffix("_minus_1").replace("logit_", "")]
        slope = {"log_robust_widening_minus_1": estimate - 1, "logit_robust_share": estimate * (1 - estimate)}
        errors.append(se / slope.get(name, estimate if name.startswith("log_") else 1) / their["se"] - 1)
    states = fit.tables["states"]
    their_states = pd.read_csv(folder / "expected_states.csv")[: len(states)]
    is_seasonal = "seasons" in stated(folder)
    status = []
    for name in ("log_B", "log_F", "log_B_over_Bmsy", "log_F_over_Fmsy"):
        if name in states and not (is_seasonal and name == "log_F"):  # SPiCT's column lacks the season's mean
            status.append(largest(states[name].to_numpy() - their_states[name].to_numpy()))
            errors.append(largest(states[f"{name}_se"].to_numpy() / their_states[f"{name}_se"].to_numpy() - 1))
    for name in ("B_over_Bmsy", "F_over_Fmsy") if "log_B_over_Bmsy" in states else ():
        status.append(fit.statistics[f"final_{name.lower()}"] / theirs["final"][name]["estimate"] - 1)
    found = {"points": largest(points), "status": largest(status), "errors": largest(errors)}
    return {"objective": abs(fit.objective - theirs["objective"]), **found}


def advice_of(fit, folder, **settings):
    """SPiCT sets the F of 1 January."""
    as_spict = {"year": stated(folder)["management_interval"][0], "seasonal_f": "january"}
    return otolith.advise(fit, **settings | {"production": as_spict | settings.get("production", {})})


def advice_gap(fit, folder):
    """The largest relative difference in the advice, the catches behind it and the status that it leaves."""
    theirs, options = expected(folder)["advice"], advice_of(fit, folder).options.set_index("scenario")
    pairs = [(options.catch["status_quo"], theirs["catch_at_unchanged_F"]["estimate"])]
    if theirs["B_over_Bmsy_at_start"] > 0.3:
        pairs.append((options.catch["msy_rule"], theirs["advised_catch"]))
        pairs.append((options.catch["percentile_50"], theirs["catch_at_rule_F"]["estimate"]))
        after = theirs.get("scenario_after_search")
        if (
            after and abs(after["catch"] / theirs["advised_catch"] - 1) < 1e-4
        ):  # SPiCT's search is confined, and can miss
            pairs.append((options.next_b_over_bmsy["msy_rule"], after["B_over_Bmsy_at_end"]["estimate"]))
    return largest([ours / their - 1 for ours, their in pairs])
