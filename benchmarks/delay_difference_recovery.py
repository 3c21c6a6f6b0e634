"""Bias and coverage of `delay-difference` on simulated age-structured stocks, which obey none of its assumptions.

    python benchmarks/delay_difference_recovery.py [REPLICATES]

Each stock has 40 years, 10 ages with a plus group, logistic selection, M that falls with age, and recruitment with an
SD of 0.6 in logs. Catches at age have an SD of 0.15. Two surveys start in years 9 and 17, with an SD of 0.3 at each age
and a year effect of 0.15. The truth is the biomass from the fit's age of recruitment on; where the scale is borrowed it
is raised by the younger fish's share of the catch, as the estimate is.
"""

import sys

import numpy as np
import pandas as pd

import otolith
from otolith.biology.catch import baranov_catch
from otolith.biology.cohort import next_year

YEARS, AGES = np.arange(1981, 2021), np.arange(1, 11)
HISTORIES = {
    "fished hard, then rebuilt": [0.4, 0.8, 0.7, 0.3],
    "ever harder": [0.1, 0.25, 0.4, 0.6],
    "lightly fished": [0.1, 0.15, 0.12, 0.1],
}


def simulate(history: list[float], rng: np.random.Generator) -> tuple[otolith.Stock, pd.DataFrame]:
    """The data, and the true biomass by year and age."""
    weight, m = 3 * (1 - np.exp(-0.3 * (AGES + 0.3))) ** 3, 0.2 + 0.4 * np.exp(1.0 - AGES)
    effort = np.interp(YEARS, np.linspace(YEARS[0], YEARS[-1], 4), history) * rng.lognormal(0, 0.1, len(YEARS))
    f = np.outer(effort, 1 / (1 + np.exp(-2 * (AGES - 2.5))))
    numbers, current = np.empty(f.shape), np.zeros(len(AGES))
    for step in range(-30, len(YEARS)):
        t = max(step, 0)
        numbers[t] = current
        current = next_year(current * np.exp(-f[t] - m), 1e5 * rng.lognormal(0, 0.6), plus_group=True)

    def survey(name: str, first: int, time: float) -> otolith.Survey:
        errors = rng.lognormal(0, 0.3, f.shape) * rng.lognormal(0, 0.15, (len(YEARS), 1))
        seen = numbers * np.exp(-time * (f + m)) / (1 + np.exp(-2 * (AGES - 1.5))) * errors / 100
        return otolith.Survey(name, pd.DataFrame(seen, YEARS, AGES).iloc[first:, :8], (time, time))

    stock = otolith.Stock.from_frames(
        pd.DataFrame(baranov_catch(numbers, f, m) * rng.lognormal(0, 0.15, f.shape), YEARS, AGES),
        surveys=[survey("spring", 8, 0.2), survey("autumn", 16, 0.75)],
        natural_mortality=m,
        stock_weight=weight,
        maturity=1 / (1 + np.exp(-2 * (AGES - 2.8))),
    )
    return stock, pd.DataFrame(numbers * weight, YEARS, AGES)


def errors(model: otolith.DelayDifference, stock: otolith.Stock, biomass: pd.DataFrame) -> dict[str, float] | None:
    fit = model.fit(stock)
    if not fit.converged:
        return None
    found, age = fit.trajectories["biomass"], fit.model.recruitment_age
    truth = biomass.loc[found.first_year :, age:].sum(axis=1).to_numpy()
    if fit.scale_from:
        caught = (stock.catch.frame() * stock.at("catch_weight")).loc[found.first_year :].sum()
        truth = truth * caught.sum() / caught.loc[age:].sum()
    logs, covered = np.log(found.estimate / truth), (found.low <= truth) & (truth <= found.high)
    return {"all": logs.mean(), "last": logs[-1], "covered": covered.mean(), "last covered": covered[-1]}


def main(replicates: int) -> None:
    print(f"{'':<35}{'failed':>7}{'bias':>7}{'last':>7}{'SD last':>9}{'covered':>9}{'last':>7}")
    for number, (label, history) in enumerate(HISTORIES.items()):
        stocks = [simulate(history, np.random.default_rng([number, i])) for i in range(replicates)]
        for collapse in ("tuned", "plain"):
            found = [errors(otolith.DelayDifference(collapse=collapse), *each) for each in stocks]
            table = pd.DataFrame([row for row in found if row], columns=["all", "last", "covered", "last covered"])
            mean = table.astype(float).mean()
            print(
                f"{label:<28}{collapse:<7}{1 - len(table) / replicates:>7.0%}{np.expm1(mean['all']):>+7.0%}"
                f"{np.expm1(mean['last']):>+7.0%}{table['last'].std():>9.2f}{mean['covered']:>9.0%}"
                f"{mean['last covered']:>7.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
