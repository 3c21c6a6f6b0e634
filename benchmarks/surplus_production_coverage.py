"""Why the 95% interval of the last biomass misses low in `surplus-production`, and what that does to the advice.

    python benchmarks/surplus_production_coverage.py [REPLICATES]

The stocks are simulated here, with none of Otolith's code. They follow Schaefer's curve and have yearly catches and one
index at mid-year. Each trial tells the fit something more about the same stocks, or follows them for longer.

A last line for each history compares the usual interval with a likelihood-ratio test, which assumes no symmetry.
The figures are among the fits that converged. The 200 replicates take about 25 CPU minutes.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

import otolith
from otolith.errors import NotApplicableError

R = 0.4
K = 1000.0
FMSY = R / 2
BMSY = K / 2
BKFRAC = 0.8
SDB = 0.1
SDC = 0.1
SDI = 0.2
STEPS = 64
"""In a year. The model takes 16, so any error from its time step shows too."""
YEARS = 30
Z95 = 1.96


class History(NamedTuple):
    """The trend of F over Fmsy at evenly spaced times, and the sd of a random walk in log F about it."""

    trend: tuple[float, ...]
    sdf: float


class Trial(NamedTuple):
    """The parameters that are fixed at their true values, those that have a prior, and the years of data."""

    known: tuple[str, ...] = ()
    priors: tuple[str, ...] = ()
    years: int = YEARS


TRUTH = {"n": 2.0, "r": R, "m": FMSY * BMSY, "bkfrac": BKFRAC, "sdb": SDB}
PRIOR_SDS = {"r": 0.5, "bkfrac": 0.3, "sdb": 0.5}
HISTORIES = {
    "F up and down again": History((0.4, 1.8, 0.7), 0.1),
    "F only up": History((0.3, 1.5), 0.1),
    "F a random walk, as the model assumes": History((1.0, 1.0), 0.15),
}
TRIALS = {
    "defaults": Trial(),
    "n known": Trial(known=("n",)),
    "n, bkfrac known": Trial(known=("n", "bkfrac")),
    "n, bkfrac, sdb known": Trial(known=("n", "bkfrac", "sdb")),
    "n, bkfrac, sdb, m known": Trial(known=("n", "bkfrac", "sdb", "m")),
    "n, bkfrac, sdb, r known": Trial(known=("n", "bkfrac", "sdb", "r")),
    "120 years": Trial(years=120),
    "prior on r": Trial(priors=("r",)),
    "priors on r, bkfrac, sdb": Trial(priors=("r", "bkfrac", "sdb")),
}


def grown(biomass: float, f: float) -> float:
    """Biomass a step later, without noise."""
    return biomass * (1 + (R * (1 - biomass / K) - f) / STEPS)


def simulate(history: History, years: int, rng: np.random.Generator) -> tuple[otolith.BiomassSeries, float]:
    """The data, and the true biomass at the end of their last year."""
    count = years * STEPS
    trend = np.interp(np.arange(count), np.linspace(0, count, len(history.trend)), history.trend)
    # A longer history is the same one stretched, so F strays no further from its trend.
    walk = np.cumsum(rng.normal(0, history.sdf * np.sqrt(YEARS / count), count))
    f = FMSY * trend * np.exp(walk)
    shocks = rng.lognormal(-(SDB**2) / STEPS / 2, SDB / np.sqrt(STEPS), count)
    biomass = np.full(count + 1, BKFRAC * K)
    for step in range(count):
        biomass[step + 1] = grown(biomass[step], f[step]) * shocks[step]

    catch = (f * biomass[:-1]).reshape(years, STEPS).mean(axis=1)
    index = biomass[STEPS // 2 :: STEPS]
    times = 1901 + np.arange(years)
    frames = [
        pd.DataFrame({"series": "catch", "time": times, "value": catch * rng.lognormal(0, SDC, years)}),
        pd.DataFrame({"series": "index", "time": times + 0.5, "value": index * rng.lognormal(0, SDI, years)}),
    ]
    return otolith.BiomassSeries.from_frame(pd.concat(frames)), biomass[-1]


def model_for(trial: Trial, rng: np.random.Generator) -> otolith.SurplusProduction:
    """A prior's median is as far from the truth as its sd says. One centred on the truth would flatter the fit."""
    priors = {}
    for name in trial.priors:
        median = TRUTH[name] * rng.lognormal(0, PRIOR_SDS[name])
        priors[name] = [median, PRIOR_SDS[name]]
    return otolith.SurplusProduction(fixed={name: TRUTH[name] for name in trial.known}, priors=priors)


def catch_at_fmsy(biomass: float) -> float:
    """The true stock's catch in a year at its true Fmsy, without noise."""
    catch = 0.0
    for _ in range(STEPS):
        catch += FMSY * biomass / STEPS
        biomass = grown(biomass, FMSY)
    return catch


def advised_catch(fit: otolith.Fit) -> float:
    """NaN if the fit gives no advice."""
    try:
        return otolith.advise(fit).options.set_index("scenario").catch["msy_rule"]
    except NotApplicableError:
        return np.nan


def score(fit: otolith.Fit, true_biomass: float) -> dict[str, float]:
    biomass = fit.trajectories["biomass"]
    ratio = biomass.estimate[-1] / true_biomass
    return {
        "ratio": ratio,
        "r": fit.estimates["r"].estimate,
        "sdb": fit.estimates["sdb"].estimate,
        "low": biomass.high[-1] < true_biomass,
        "high": biomass.low[-1] > true_biomass,
        "advice": advised_catch(fit) / catch_at_fmsy(true_biomass),
        "above_btrigger": true_biomass > BMSY / 2,
    }


def scores_of(history: History, trial: Trial, replicates: int) -> pd.DataFrame:
    """A row for each fit that converged."""
    rows = []
    for replicate in range(replicates):
        rng = np.random.default_rng([2, replicate])
        data, true_biomass = simulate(history, trial.years, rng)
        fit = model_for(trial, rng).fit(data)
        if fit.converged:
            rows.append(score(fit, true_biomass))
    return pd.DataFrame(rows)


def summary(scores: pd.DataFrame, replicates: int) -> dict[str, str]:
    share = scores.mean()
    # Above Btrigger the rule aims at Fmsy, so the catch at Fmsy is what perfect knowledge would advise.
    advice = scores.advice[scores.above_btrigger].dropna()
    return {
        "failed": f"{1 - len(scores) / replicates:.0%}",
        "r": f"{scores.r.median():.2f}",
        "sdb under half": f"{(scores.sdb < SDB / 2).mean():.0%}",
        "B/true": f"{scores.ratio.median():.2f}",
        "covered": f"{1 - share.low - share.high:.0%}",
        "low": f"{share.low:.0%}",
        "high": f"{share.high:.0%}",
        "advice/true": f"{advice.median():.2f}",
        "10%-90%": f"{advice.quantile(0.1):.2f}-{advice.quantile(0.9):.2f}",
        "too much": f"{(advice > 1).mean():.0%}",
        "closed": f"{(advice < 0.001).mean():.0%}",
    }


def scale_too_low(history: History, replicates: int) -> pd.Series:
    """How often the usual interval, and the likelihood ratio, reject the true q of 1 for a higher one. n is known."""
    rows = []
    for replicate in range(replicates):
        data, _ = simulate(history, YEARS, np.random.default_rng([2, replicate]))
        fit = otolith.SurplusProduction(fixed={"n": 2}).fit(data)
        at_true_scale = otolith.SurplusProduction(fixed={"n": 2, "q": 1}).fit(data)
        if fit.converged and at_true_scale.converged:
            q, se = fit.estimates["q[index]"]
            deviance = 2 * (at_true_scale.objective - fit.objective)
            rows.append({"usual": np.log(q) > Z95 * se / q, "ratio": q > 1 and deviance > Z95**2})
    return pd.DataFrame(rows).mean()


def main(replicates: int) -> None:
    for label, history in HISTORIES.items():
        rows = {name: summary(scores_of(history, trial, replicates), replicates) for name, trial in TRIALS.items()}
        print(f"\n{label}: {replicates} simulated stocks, whose true r is {R}")
        print(pd.DataFrame(rows).T.to_string())
        low = scale_too_low(history, replicates)
        print(f"Scale too low: {low.usual:.0%} by the usual interval, {low.ratio:.0%} by likelihood ratio", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
