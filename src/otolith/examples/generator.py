"""The generator of the simulated whiting stock. It follows none of the models exactly, as no real stock does.

`python -m otolith.examples.generator FOLDER` writes the example's data files again.
"""

import sys

import numpy as np

from otolith.biology.catch import baranov_catch
from otolith.biology.cohort import next_year
from otolith.biology.recruitment import beverton_holt
from otolith.data import AgeTable, Stock, Survey
from otolith.results import Simulation, Trajectory
from otolith.storage.writer import write


def simulated_stock(years: int = 40, ages: int = 8, seed: int = 3) -> Simulation:
    """A gadoid fished hard and then rebuilt, in thousands of fish, kilograms and so tonnes.

    It has a winter survey that runs a year past the catch, an autumn survey and a recruitment survey.
    """
    rng = np.random.default_rng(seed)
    first, age = 1985, np.arange(1, ages + 1)
    total = years + 1
    growth = np.exp(np.convolve(rng.normal(0, 0.03, total + 4), np.ones(5) / 2, "valid"))
    weight = np.round(growth[:, None] * 1.1 * (1 - np.exp(-0.3 * (age + 0.6))) ** 3, 3)
    maturity = np.round(1 / (1 + np.exp(-2.2 * (age - 2.3))), 2)
    m = np.round(0.2 + 0.55 * np.exp(-0.9 * (age - 1)), 2)
    effort = np.interp(np.arange(total) % 41, [0, 12, 18, 30, 40], [0.45, 0.8, 0.75, 0.36, 0.3])
    wander = rng.normal(0, 0.06, (total, 1)) + rng.normal(0, 0.04, (total, ages))
    f = effort[:, None] * np.exp(wander) / (1 + np.exp(-1.7 * (age - 2.2)))

    numbers = np.empty((total, ages))
    current = np.full(ages, 50_000.0)
    for step in range(-25, total):  # the first 25 years settle the age structure
        t = max(step, 0)
        numbers[t] = current
        recruits = np.exp(beverton_holt(current @ (maturity * weight[t]), np.log(12.0), 2e-5) + rng.normal(0, 0.45))
        current = next_year(current * np.exp(-f[t] - m + rng.normal(0, 0.05, ages)), recruits, plus_group=True)

    def noisy(values: np.ndarray, sd: float) -> np.ndarray:
        drawn = values * np.exp(rng.normal(0, sd, values.shape))
        return np.reshape([float(f"{value:.4g}") for value in drawn.flat], values.shape)

    def survey(name: str, rows: slice, count: int, timing: tuple[float, float], q: float, sd: float) -> Survey:
        seen = (q / (1 + np.exp(-1.5 * (age - 1.3))) * numbers * np.exp(-np.mean(timing) * (f + m)))[rows, :count]
        return Survey(name, AgeTable(first + rows.start, 1, noisy(seen, sd)), timing)

    catch = noisy(baranov_catch(numbers, f, m)[:years], 0.12)
    biology = {"natural_mortality": m, "maturity": maturity, "stock_weight": weight}
    tables = {kind: AgeTable(first, 1, np.broadcast_to(row, (total, ages))) for kind, row in biology.items()}
    catch_weight = np.round(weight[:years] * (1 + 0.5 / age), 3)
    tables |= {"catch": AgeTable(first, 1, catch), "catch_weight": AgeTable(first, 1, catch_weight)}
    tables["landings"] = AgeTable.yearly(first, np.round((catch * catch_weight).sum(axis=1)))
    surveys = (
        survey("Winter trawl", slice(3, total), ages - 2, (0.05, 0.2), 0.01, 0.25),
        survey("Autumn trawl", slice(years // 4, years), ages - 3, (0.7, 0.8), 0.006, 0.3),
        survey("Young fish", slice(years // 3, years), 1, (0.4, 0.5), 0.002, 0.35),
    )
    stock = Stock(name="Simulated whiting", tables=tables, surveys=surveys, fbar_ages=(3, min(6, ages)))
    truth = {
        "ssb": (numbers * maturity * weight).sum(axis=1),
        "recruitment": numbers[:, 0],
        "fbar": f @ stock.fbar_mask / stock.fbar_mask.sum(),
    }
    return Simulation(stock, {}, {name: Trajectory.normal(first, values) for name, values in truth.items()})


if __name__ == "__main__":
    write(simulated_stock().data, sys.argv[1], "lowestoft")
