"""The simulated stocks of `flawed_stocks`, as Otolith takes them, and the cases that tests and benchmarks share."""

from functools import cache

from flawed_stocks import FBAR_AGES, FlawedStock, Flaws

import otolith

CASES = {
    "clean": Flaws(),
    "noisy": Flaws(catch_sd=0.3, year_effect_sd=0.25),
    "wrong M": Flaws(assumed_m=1.5),
    "unreported": Flaws(reported=0.6),
    "creep": Flaws(creep=0.03),
    "dome": Flaws(dome=0.5),
}


def data_of(truth):
    tables = dict(truth.tables)
    surveys = [otolith.Survey.from_frame(name, index, timing=(at, at)) for name, (index, at) in truth.surveys.items()]
    return otolith.Stock.from_frames(
        tables.pop("catch"), surveys=surveys, name="Simulated stock", fbar_ages=FBAR_AGES, **tables
    )


@cache
def flawed(case, seed=0):
    """The truth of one of `CASES`, and its data."""
    truth = FlawedStock(CASES[case], seed)
    return truth, data_of(truth)
