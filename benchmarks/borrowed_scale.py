"""Coverage and width of the intervals of the models that borrow their scale, with and without `f_ratio_sd`.

    python benchmarks/borrowed_scale.py [REPLICATES]

The stocks are those of `flawed_stocks.py`. Size is SSB or, for `delay-difference`, the biomass from its age of
recruitment on, raised by the younger fish's share of the catch as the estimate is. Width is the log of the upper limit
of a 95% interval over the lower. Fits that fail are left out.
"""

import sys

import numpy as np
import pandas as pd
from flawed_stocks import FBAR_AGES, WEIGHT, YEARS, FlawedStock, Flaws

import otolith

MODELS = [otolith.KalmanEM(), otolith.VariableMortality(profile=False), otolith.DelayDifference()]
CASES = {
    "clean": Flaws(),
    "noisy": Flaws(catch_sd=0.3, year_effect_sd=0.3),
    "dome 0.6": Flaws(dome=0.6),
    "dome 0.3": Flaws(dome=0.3),
}


def data_of(truth: FlawedStock) -> otolith.Stock:
    tables = dict(truth.tables)
    catch = tables.pop("catch")
    surveys = [
        otolith.Survey.from_frame(name, index, timing=(time, time)) for name, (index, time) in truth.surveys.items()
    ]
    return otolith.Stock.from_frames(catch, surveys=surveys, fbar_ages=FBAR_AGES, **tables)


def true_size(truth: FlawedStock, fit: otolith.Fit) -> np.ndarray:
    if fit.size_quantity == "ssb":
        return truth.ssb
    recruited = slice(fit.model.recruitment_age - 1, None)
    caught = truth.tables["catch"].to_numpy().sum(axis=0) * WEIGHT
    return (truth.numbers * WEIGHT)[:, recruited].sum(axis=1) * caught.sum() / caught[recruited].sum()


def scores(truth: FlawedStock, fit: otolith.Fit) -> dict[tuple[str, str], float]:
    found = {}
    for label, name, true in ("size", fit.size_quantity, true_size(truth, fit)), ("mean F", "fbar", truth.fbar):
        interval = fit.trajectories[name].frame().set_index("year").loc[YEARS]
        covered = (interval.low <= true) & (true <= interval.high)
        found[label, "last"] = float(covered.iloc[-1])
        found[label, "all years"] = covered.mean()
        found[label, "last width"] = np.log(interval.high / interval.low).iloc[-1]
    return found


def main(replicates: int) -> None:
    rows = {}
    for usual in MODELS:
        for case, flaws in CASES.items():
            truths = [FlawedStock(flaws, seed) for seed in range(replicates)]
            for model in usual.replace(f_ratio_sd=0), usual:
                fits = [(truth, model.fit(data_of(truth))) for truth in truths]
                table = pd.DataFrame([scores(truth, fit) for truth, fit in fits if fit.converged])
                rows[model.name, case, model.f_ratio_sd] = {("fits", ""): len(table), **table.mean()}
    print(pd.DataFrame(rows).T.rename_axis(["model", "case", "f_ratio_sd"]).round(2).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
