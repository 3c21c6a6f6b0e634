"""What to change in the data or settings if a fit fails."""

import numpy as np

from otolith.data import ALL_AGES, CATCH, Stock
from otolith.errors import spans
from otolith.models.state_space.layout import SMALLEST_SD, Structure
from otolith.models.state_space.structure import linked_sd
from otolith.numerics.laplace import YearlyFit
from otolith.results.plausibility import pooling_settings

FEWEST_YEARS = 4


def remedy(stock: Stock, structure: Structure, found: YearlyFit) -> str:
    """The likely cause in these data. Failing that, the engine's remedy, which speaks of parameters."""
    cause = repeated_surveys(stock, structure, found) or _sparse_old_ages(stock) or _uncaught_at_the_start(stock)
    if cause:
        return cause
    if found.slope is None:
        return "Some ages or years have too few data to fix them."
    if found.adrift.size:
        years = np.unique(stock.years[0] + found.adrift // structure.size)
        return f"Some ages have too few data to fix them in {spans(years)}."
    return found.remedy


def repeated_surveys(stock: Stock, structure: Structure, found: YearlyFit) -> str:
    """Two copies of a survey can both be fitted without error, and the likelihood then has no maximum."""
    exact = {name for name, (value, _) in found.estimates.items() if value < 10 * SMALLEST_SD}
    seen = {
        fleet.name: stock.survey(fleet.name).index.on(stock.years, range(ALL_AGES, stock.ages.stop)) > 0
        for fleet in structure.fleets
        if not fleet.fisheries and exact.intersection(fleet.sd) - linked_sd(structure)
    }
    seen_twice = sum(seen.values()) > 1
    surveys = [f"'{name}'" for name, cells in seen.items() if (cells & seen_twice).any()]
    if not surveys:
        return ""
    return (
        f"The surveys {', '.join(surveys)} are fitted exactly, as happens when one repeats another. "
        "Leave out the repeats with data.drop_surveys."
    )


def _sparse_old_ages(stock: Stock) -> str:
    ages, years_caught = np.array(stock.ages), (stock.at(CATCH, gaps=True) > 0).sum(axis=0)
    sparse = ages[(ages > ages[years_caught.argmax()]) & (years_caught < 0.9 * years_caught.max())]
    if not sparse.size or sparse[0] - 1 <= ages[0]:
        return ""
    return f"The catch is sparse at age {spans(sparse)}. Set {pooling_settings(stock, sparse[0] - 1)}."


def _uncaught_at_the_start(stock: Stock) -> str:
    """The first year's state has no prior, so only a catch can tell its oldest two ages apart."""
    oldest_caught = (stock.at(CATCH, gaps=True)[:, -2:] > 0).all(axis=1)
    first = int(oldest_caught.argmax())
    if first == 0 or len(stock.years) - first < FEWEST_YEARS:
        return ""
    return (
        f"Nothing fixes the oldest ages in {stock.years[0]}, which have no catch. "
        f"Set data.first_year={stock.years[first]}."
    )
