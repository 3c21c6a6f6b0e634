"""The hindcast: how well the model predicts surveys that it has not seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from otolith.data import Dataset
from otolith.diagnostics.finding import Finding
from otolith.diagnostics.refitting import refit_check, refits, succeeded
from otolith.diagnostics.verdict import Check, Level
from otolith.errors import NotApplicableError
from otolith.results import Exhibit, Fit, Observations
from otolith.workers.parallel import Workers

_FEWEST_YEARS_LEFT = 3
_MEANING = "Above 1, the model predicts that survey worse than its own last value does."


def hindcast(fit: Fit, count: int, workers: Workers) -> Finding:
    """Predict each of the last years' surveys from the earlier surveys and all the catch.

    MASE is the mean absolute error over that of repeating the survey's last value, in logs if the model fits logs.
    """
    surveys = {s.name: fit.observations[s.name] for s in fit.data.surveys if s.name in fit.observations}
    surveyed = {year for series in surveys.values() for year in series.observed.years_with_values}
    if len(surveyed) < count + _FEWEST_YEARS_LEFT:
        raise NotApplicableError(f"{len(surveyed)} survey years are too few for a hindcast of {count}.")
    years = sorted(surveyed)[-count:]
    outcomes = refits(fit, [_hidden_from(fit.data, year) for year in years], workers, "hindcast")

    rows = []
    for position, refit in succeeded(outcomes).items():
        for name, series in surveys.items():
            if name in refit.observations:
                rows += [{"fleet": name, **row} for row in _errors(series, refit.observations[name], years[position])]
    if not rows:
        raise NotApplicableError("The model gives no prediction of a survey that it has not seen.")
    table = pd.DataFrame(rows)
    sums = table.groupby("fleet", sort=False)[["error", "naive_error"]].sum()
    mase = (sums.error / sums.naive_error).to_dict()

    listed = ", ".join(f"{value:.2f} for {name}" for name, value in mase.items())
    is_skilful = all(value < 1 for value in mase.values())
    check = Check(is_skilful, f"Hindcast: MASE is {listed}.", _MEANING, name="hindcast", level=Level.NOTE)
    scores = pd.DataFrame({"survey": list(mase), "MASE": list(mase.values())})
    exhibits = {
        "hindcast_skill": Exhibit("Hindcast skill", scores, "bars", _MEANING),
        "hindcast": Exhibit("Hindcasts", table, "file"),
    }
    return Finding({"mase": mase}, (check, *refit_check("hindcast", outcomes)), exhibits)


def _hidden_from(data: Dataset, year: int) -> Dataset:
    """The data with every survey blank from this year on."""
    masked = {}
    for survey in data.surveys:
        is_earlier = np.less(survey.years, year)[:, None]
        masked[survey.name] = survey.index.with_values(np.where(is_earlier, survey.index.values, np.nan))
    return data.with_series(masked)


def _errors(series: Observations, hidden: Observations, year: int) -> Iterator[dict[str, float]]:
    """For each age of a survey in one year, the error of the refit that had it `hidden` and that of its last value."""
    table = series.observed
    scale = np.log if series.log else np.asarray
    seen_by_age = table.on([year])[0]
    predicted_by_age = hidden.observed.with_values(hidden.predicted).on([year], table.ages)[0]
    history = table.cut(range(year)).values
    for age, seen, predicted, past in zip(table.ages, seen_by_age, predicted_by_age, history.T, strict=True):
        earlier = past[np.isfinite(past)]
        has_no_logarithm = series.log and predicted <= 0
        if not earlier.size or not np.isfinite(seen + predicted) or has_no_logarithm:
            continue
        yield {
            "year": year,
            "age": age if table.by_age else np.nan,
            "observed": seen,
            "predicted": predicted,
            "error": float(abs(scale(predicted) - scale(seen))),
            "naive_error": float(abs(scale(earlier[-1]) - scale(seen))),
        }
