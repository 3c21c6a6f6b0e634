"""Years at the end of the data in which nothing was observed."""

from dataclasses import replace

import numpy as np

from otolith.data.dataset import CATCH, Dataset
from otolith.data.series import BiomassSeries
from otolith.data.stock import Stock
from otolith.errors import spans


def without_empty_last_years(data: Dataset) -> Dataset:
    """Files are often extended with blank years for a forecast. A model would estimate those, and advise years late.

    Their biology stays, since the forecast can use it.
    """
    empty = empty_last_years(data)
    if not empty:
        return data
    last_year = empty.start - 1
    note = f"There is no catch or survey in {spans(empty)}, so the assessment ends in {last_year}."
    kept = {name: table.cut(range(last_year + 1)) for name, table in data.series().items()}
    return replace(data.with_series(kept), warnings=(*data.warnings, note))


def empty_last_years(data: Dataset) -> range:
    """The years after the last observation, if they would move the status or the advice."""
    last_year = _last_observed_year(data)
    catch = data.series().get(CATCH)
    if catch is None or last_year is None or last_year < catch.first_year:
        return range(0)
    if catch.years[-1] == last_year == data.years[-1] - 1:  # a survey of the intermediate year is still to come
        return range(0)
    return range(last_year + 1, data.years.stop)


def _last_observed_year(data: Dataset) -> int | None:
    """The last of the data's years in which anything was observed, be it only the total landings or a tag."""
    years = []
    for table in data.series().values():
        years += table.years_with_values
    if isinstance(data, Stock) and "landings" in data.tables:
        landings = data.tables["landings"]
        years += np.compress((landings.values > 0).any(axis=1), landings.years).tolist()
    if isinstance(data, Stock) and data.tags is not None:
        years += data.tags.column("RecaptureY").astype(int).tolist()
    if isinstance(data, BiomassSeries):  # a year with only part of its catch has no yearly total
        for series in data.within_year.values():
            years += series.year[np.isfinite(series.value)].tolist()
    return max((year for year in years if year in data.years), default=None)
