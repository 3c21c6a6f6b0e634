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
    last_year = last_observed_year(data)
    catch = data.series().get(CATCH)
    if catch is None or last_year is None or not catch.first_year <= last_year < data.years[-1]:
        return data
    empty = range(last_year + 1, data.years.stop)
    note = f"There is no catch or survey in {spans(empty)}, so the assessment ends in {last_year}."
    kept = {name: table.cut(range(last_year + 1)) for name, table in data.series().items()}
    return replace(data.with_series(kept), warnings=(*data.warnings, note))


def last_observed_year(data: Dataset) -> int | None:
    """The last of the data's years in which anything was observed, be it only the total landings or a tag."""
    years = []
    for table in data.series().values():
        years += np.compress(np.isfinite(table.values).any(axis=1), table.years).tolist()
    if isinstance(data, Stock) and "landings" in data.tables:
        landings = data.tables["landings"]
        years += np.compress((landings.values > 0).any(axis=1), landings.years).tolist()
    if isinstance(data, Stock) and data.tags is not None:
        years += data.tags.column("RecaptureY").astype(int).tolist()
    if isinstance(data, BiomassSeries):  # a year with only part of its catch has no yearly total
        for series in data.within_year.values():
            years += series.year[np.isfinite(series.value)].tolist()
    return max((year for year in years if year in data.years), default=None)
