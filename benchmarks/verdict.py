"""How far the grade, the wider interval and the risk over all rivals can be trusted.

    python benchmarks/verdict.py [MODEL ...] [--replicates N] [--official] [--save FILE.csv]

Each run assesses one simulated stock of `tests/flawed_stocks.py`, which shares no code with Otolith's simulators.
The first six cases draw the size of their flaw afresh in every second replicate. The last two were added after the
rivals were fixed, and no rival supposes them.

A fit is good if its last SSB is within 10% of the truth and inside its interval, and F is within 25%. It is bad if SSB
is over 25% off and outside its interval. A model without ages is set against the biomass that it would have if its
history were right: the true SSB times the ratio of the two in the first half of the years.

With --official, it also grades the working groups' own SAM runs in the reference folder.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import otolith
from otolith.workers.parallel import Failure, Workers

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from agreement import SCRIPTS_CHOICES, real_stocks
from flawed import CASES, data_of
from flawed_stocks import YEARS, FlawedStock, Flaws

UNFORESEEN = ("rising M", "hyperstability")
# A Blim far below the stock keeps the rule at its target F, and the points are agreed, so few futures are needed.
ADVICE = {"fmsy": 0.3, "blim": 1.0, "btrigger": 2.0, "msy_replicates": 100}


def flaws_of(case, replicate, rng):
    if case in CASES and replicate % 2 == 0:
        return CASES[case]
    too_high = rng.random() < 0.5
    varied = {
        "clean": Flaws(),
        "noisy": Flaws(catch_sd=rng.uniform(0.2, 0.4), year_effect_sd=rng.uniform(0.15, 0.35)),
        "wrong M": Flaws(assumed_m=rng.uniform(1.3, 1.8) if too_high else rng.uniform(0.5, 0.75)),
        "unreported": Flaws(reported=rng.uniform(0.5, 0.8), reported_years=int(rng.integers(5, 16))),
        "creep": Flaws(creep=rng.uniform(0.015, 0.05), creep_years=int(rng.integers(12, 31))),
        "dome": Flaws(dome=rng.uniform(0.3, 0.7)),
        "rising M": Flaws(rising_m=rng.uniform(1.5, 2.5)),
        "hyperstability": Flaws(hyperstability=rng.uniform(0.2, 0.5)),
    }
    return varied[case]


def one_run(model, case, replicate, seed):
    """One assessment beside its truth."""
    number = [*CASES, *UNFORESEEN].index(case)
    rng = np.random.default_rng([seed, number, replicate])
    truth = FlawedStock(flaws_of(case, replicate, rng), int(rng.integers(2**31)))
    advice = {} if model == "surplus-production" else ADVICE
    outcome = otolith.assess(data_of(truth), model, settings={"advice": advice}, jobs=1).outcomes[model]
    row = {"model": model, "case": case, "replicate": replicate, "grade": str(outcome.grade)}
    row["cautions"] = " ".join(check.name for check in outcome.checks if check.counts)
    if outcome.robustness is None:
        return row

    fit = outcome.fit
    in_its_terms = {"size": 1.0, "fbar": 1.0}
    estimates = {"size": fit.trajectories[fit.size_quantity], "fbar": fit.trajectories["fbar"]}
    true = {"size": truth.ssb, "fbar": truth.fbar}
    early = range(YEARS[0], YEARS[len(YEARS) // 2])
    for name, trajectory in estimates.items():
        if fit.numbers_at_age is None:
            in_its_terms[name] = np.nanmedian(trajectory.on(early) / true[name][: len(early)])
        last = true[name][-1] * in_its_terms[name]
        wider = outcome.robustness.intervals[name]
        low, high = (trajectory.on(range(wider.year, wider.year + 1), end)[0] for end in ("low", "high"))
        row[f"{name}_error"] = wider.estimate / last - 1
        row[f"{name}_in_own"] = float(low <= last <= high)
        row[f"{name}_in_wider"] = float(wider.low <= last <= wider.high)
        row[f"{name}_widening"] = np.log(wider.high / wider.low) / np.log(high / low) if low > 0 else np.nan
    forecast = outcome.robustness.forecast
    if forecast is not None and forecast.year == YEARS[-1] + 3:
        row["below_fifth"] = float(truth.ssb_after(forecast.catch) * in_its_terms["size"] < forecast.fifth_percentile)
    return row


def by_case(runs):
    columns = {
        "rejected": runs.grade == "rejected",
        "flagged": runs.grade != "sound",
        "SSB bias": runs.size_error,
        "SSB, own": runs.size_in_own,
        "SSB, wider": runs.size_in_wider,
        "F, own": runs.fbar_in_own,
        "F, wider": runs.fbar_in_wider,
        "below 5%": runs.below_fifth,
    }
    table = 100 * pd.DataFrame(columns).groupby(runs.case, sort=False).mean()
    table["widening"] = runs.groupby("case", sort=False).size_widening.median()
    return table


def summary(runs):
    """The targets, over the six cases; and then the same over all eight."""
    rows = {}
    for label, own in (("six cases", runs[runs.case.isin(CASES)]), ("all eight", runs)):
        is_flagged = own.grade != "sound"
        is_good = (own.size_error.abs() <= 0.1) & (own.size_in_own == 1) & (own.fbar_error.abs() <= 0.25)
        is_bad = (own.size_error.abs() > 0.25) & (own.size_in_own == 0)
        has_drift = own.case.isin(["creep", "unreported"])
        rows[label] = {
            "good fits not sound": f"{is_flagged[is_good].sum()} of {is_good.sum()}",
            "bad fits sound": f"{(~is_flagged[is_bad]).sum()} of {is_bad.sum()}",
            "drift flagged": f"{is_flagged[has_drift].sum()} of {has_drift.sum()}",
            "SSB covered": f"{own.size_in_wider.mean():.0%}",
            "worst case": f"{own.groupby('case').size_in_wider.mean().min():.0%}",
            "F covered": f"{own.fbar_in_wider.mean():.0%}",
            "widening, clean": f"{own.size_widening[own.case == 'clean'].median():.2f}",
            "below 5%": f"{own.below_fifth.mean():.0%}",
        }
    return pd.DataFrame(rows).T


def official_run(name):
    folder = real_stocks()[name]
    settings = {"data": SCRIPTS_CHOICES.get(name, {})}
    try:
        done = otolith.assess(folder, "state-space", config=folder / "model.cfg", settings=settings, jobs=1)
    except otolith.InputError as error:
        return [name, "refused", str(error)[:60], "", ""]
    outcome = done.outcomes["state-space"]
    cautions = []
    for check in outcome.checks:
        if check.counts:
            cautions.append(check.name if check.size_bias is None else f"{check.name} {check.size_bias:+.0%}")
    if outcome.robustness is None:
        return [name, outcome.grade, ", ".join(cautions), "", ""]
    size = outcome.robustness.intervals["size"]
    own = outcome.robustness.table.iloc[0]
    intervals = [(own.size_low, own.size_high), (size.low, size.high)]
    shares = [f"{low / size.estimate:.2f}-{high / size.estimate:.2f}" for low, high in intervals]
    return [name, outcome.grade, ", ".join(cautions), *shares]


def finished(outcomes):
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            raise SystemExit(outcome.reason)
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=["state-space"])
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", nargs="+", default=[*CASES, *UNFORESEEN])
    parser.add_argument("--official", action="store_true")
    parser.add_argument("--save", type=Path, help="a CSV file for every run's row")
    options = parser.parse_args()
    everything = []
    with Workers() as workers:
        for model in options.models if options.replicates else ():
            cells = [(case, number) for case in options.cases for number in range(options.replicates)]
            jobs = [partial(one_run, model, case, number, options.seed) for case, number in cells]
            runs = pd.DataFrame(finished(workers.map(jobs, model)))
            everything.append(runs)
            print(f"\n{model}: {options.replicates} replicates of each case; shares are in %\n")
            print(by_case(runs).to_string(float_format="{:.1f}".format), end="\n\n")
            print(summary(runs).to_string(), flush=True)
        if options.official:
            rows = finished(workers.map([partial(official_run, name) for name in real_stocks()], "official runs"))
            columns = ["stock", "grade", "cautions, with the bias in SSB", "own interval over SSB", "wider"]
            print(pd.DataFrame(rows, columns=columns).to_string(index=False))
    if options.save:
        pd.concat(everything).to_csv(options.save, index=False)


if __name__ == "__main__":
    main()
