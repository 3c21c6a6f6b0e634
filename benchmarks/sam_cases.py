"""Fit SAM's cases of extensions, the working groups' assessments and the saved fits, each in a fresh process.

Give names to run only those. SAM's CPU times were recorded on another machine, so the ratios are a rough guide.
"""

import json
import math
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import REFERENCE, python_process

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from extension_cases import CASES, load_case

from otolith.config.loading import load_setup
from otolith.readers.formats.r_data.serialised import load

PLAICE = ["BTS-Isis-early", "BTS_IBTSQ3_combined_WKNSCS", "IBTSQ1_WKNSCS", "SNS1", "SNS2"]
SCRIPTS = {
    "cod-nea-2022": {"data": {"cells": {"table": "catch", "equal_to": 1}}},
    "ple-nsea-2022": {"data": {"surveys": PLAICE}},
}
"""What the groups do in their scripts, as settings."""
NEAR = "-near"
"""Ends the name of a run that starts from SAM's estimates, to two digits, where those are a local optimum."""
FILES = {"cod-2015": 145.516678, "herring-2025": 767.536538, "lowestoft-weights": 839.968}
QUANTITIES = {"ssb": "ssb", "fbar": "fbar", "recruitment": "rec"}
LIMITS = {"nll": 1e-3, "ssb": 0.1, "fbar": 0.1, "recruitment": 0.1, "errors": 1.0, "time": 0.2, "MB": 500}


def in_logs(table):
    return pd.DataFrame({"estimate": table.estimate, "log_se": np.log(table.high / table.estimate) / 2})


def of_extension(name, scratch):
    case = load_case(REFERENCE, name.removesuffix(NEAR), scratch)
    if name.endswith(NEAR):
        case.model = case.model.replace(start={key: float(f"{value:.2g}") for key, value in case.estimates.items()})
    summary = pd.read_csv(case.expected / "summary.csv", index_col="year")
    tables = {q: in_logs(summary[summary.quantity.isin((q, short))]) for q, short in QUANTITIES.items()}
    seconds = case.answers["seconds"]
    return case.model, case.stock, case.answers["nll"], tables, seconds["cpu_user"] + seconds["cpu_sys"]


def of_working_group(name):
    folder = REFERENCE / "working-groups" / name
    setup, answers = (
        load_setup(folder, folder / "model.cfg", SCRIPTS.get(name)),
        json.loads((folder / "expected.json").read_text()),
    )
    model, summary = setup.model("state-space"), pd.read_csv(folder / "expected_summary.csv", index_col="year")
    tables = {q: in_logs(summary[summary.quantity.isin((q, short))]) for q, short in QUANTITIES.items()}
    if name == "her-irish-2023":  # SAM has no errors there, and the likelihood is flat
        (index,) = (survey.name for survey in setup.data.surveys if not survey.by_age)
        model, tables = model.replace(fixed={f"observation_sd[{index}]": math.sqrt(0.4)}), {}
    return model, setup.data, answers["nll"], tables, answers["cpu_seconds"]


def of_file(name):
    if name == "lowestoft-weights":
        setup = load_setup(REFERENCE / "formats" / name, REFERENCE / "working-groups" / "her-nss-2025" / "model.cfg")
        return setup.model("state-space"), setup.data, FILES[name], {}, np.nan
    path = REFERENCE / "formats" / "sam" / f"{name}.RData"
    setup, report = load_setup(path), load(path.read_bytes(), name)["fit"]["sdrep"]
    labels, tables = np.array(report["value"].attribute("names").strings), {}
    for quantity, label in (("ssb", "logssb"), ("fbar", "logfbar"), ("recruitment", "logR")):
        if label in labels:
            own = {
                "estimate": np.exp(report["value"].numbers[labels == label]),
                "log_se": report["sd"].numbers[labels == label],
            }
            tables[quantity] = pd.DataFrame(own, index=setup.data.years)
    return setup.model("state-space"), setup.data, FILES[name], tables, np.nan


def measure(name):
    """Ours minus SAM's nll, the largest differences in %, and CPU time for the fit with its errors."""
    with tempfile.TemporaryDirectory() as scratch:
        if name.removesuffix(NEAR) in CASES:
            model, stock, nll, tables, seconds = of_extension(name, Path(scratch))
        else:
            model, stock, nll, tables, seconds = of_file(name) if name in FILES else of_working_group(name)
    start = time.process_time()
    fit = model.fit(stock)
    found = {"nll": fit.objective - nll, "CPU s": time.process_time() - start, "status": fit.status}
    for quantity, sam in tables.items():
        ours = fit.trajectories[quantity].frame().set_index("year").reindex(sam.index)
        errors = 100 * np.max(np.abs((ours.se / ours.estimate / sam.log_se).to_numpy() - 1))
        found[quantity] = 100 * np.max(np.abs((ours.estimate / sam.estimate).to_numpy() - 1))
        found["errors"] = np.maximum(errors, found.get("errors", 0.0))
    if np.isfinite(seconds):
        found["time"] = found["CPU s"] / seconds
    return found | {
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    }


def main(names):
    columns = ("nll", "ssb", "fbar", "recruitment", "errors", "CPU s", "time", "MB")
    headings = ("nll − SAM", "SSB %", "F %", "recruit %", "errors %", "CPU s", "of SAM's", "MB")
    print(f"{'case':<22}" + "".join(f"{heading:>11}" for heading in headings))
    print(f"{'target':<22}" + "".join(f"{LIMITS.get(column, ''):>11}" for column in columns))
    for name in names:
        found = json.loads(python_process(__file__, "--one", name)[2])
        missed = [key for key, limit in LIMITS.items() if key in found and not abs(found[key]) <= limit]
        notes = f"  MISSED: {', '.join(missed)}" if missed else ""
        notes += f"  ({found['status']})" if found["status"] != "converged" else ""
        cells = [f"{found[column]:.3g}" if column in found else "-" for column in columns]
        print(f"{name:<22}" + "".join(f"{cell:>11}" for cell in cells) + notes, flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        groups = sorted(folder.name for folder in (REFERENCE / "working-groups").iterdir())
        main(sys.argv[1:] or [*CASES, f"WBSS_sum{NEAR}", *groups, *FILES])
