import numpy as np
import pandas as pd
import pytest
from agreement import real_stocks, sam_history

import otolith
from otolith import InputError, Stock, Survey
from otolith.models.shared.cohort_analysis import cohort_analysis

YEARS = range(1991, 2021)


def exact_stock(seed, *, plus_group=True, closed=(), missing=(), yearly=False):
    """Pope's equation forward without error, with F flat from the third age and steady in the last years."""
    rng = np.random.default_rng(seed)
    f = np.outer(np.interp(range(30), [0, 12, 22], [0.3, 0.8, 0.4]), [0.2, 0.6, 1, 1, 1, 1, 1])
    f[list(closed)] = 0
    numbers = 1000 * np.exp(rng.normal(0, 0.5, (30, 7)) - 0.5 * np.arange(7))
    for t in range(29):
        left = numbers[t] * np.exp(-f[t] - 0.2)
        numbers[t + 1, 1:] = left[:-1]
        numbers[t + 1, -1] += left[-1] if plus_group else 0
    catch, weight = numbers * np.exp(-0.1) * -np.expm1(-f), np.linspace(0.2, 3, 7)
    catch[list(missing)] = np.nan
    seen = 0.01 * numbers * np.exp(-0.5 * (f + 0.2))
    if yearly:
        survey = Survey.from_frame("s", pd.Series(seen @ weight, YEARS), timing=(0.5, 0.5), measures="biomass")
    else:
        survey = Survey.from_frame("s", pd.DataFrame(seen, YEARS), timing=(0.5, 0.5))
    biology = {"natural_mortality": 0.2, "stock_weight": weight, "maturity": 1.0}
    return Stock.from_frames(pd.DataFrame(catch, YEARS), surveys=[survey], plus_group=plus_group, **biology), numbers, f


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", [{}, {"plus_group": False}, {"closed": [10, 11]}, {"closed": [29]}, {"yearly": True}])
def test_exact_data_are_recovered(seed, case):
    stock, numbers, f = exact_stock(seed, **case)
    found = cohort_analysis(stock)
    np.testing.assert_allclose(found.numbers, numbers, rtol=0.15)
    np.testing.assert_allclose(found.f, f, rtol=0.15, atol=1e-12)


@pytest.mark.parametrize("missing", [[10], [0], [29]])
def test_a_year_without_a_catch_is_bridged(missing):
    stock, numbers, _ = exact_stock(0, missing=missing)
    np.testing.assert_allclose(cohort_analysis(stock).numbers.sum(axis=1), numbers.sum(axis=1), rtol=0.15)


def test_no_catch_is_refused():
    with pytest.raises(InputError, match="needs catches in 3 years"):
        cohort_analysis(exact_stock(0, closed=range(30))[0])


@pytest.mark.parametrize("name", ["nscod", "nsher", "nssaithe", "grlcod", "whb-2025"])
def test_real_stocks_follow_sam(name):
    stock = otolith.read(real_stocks()[name])
    ours = pd.Series(cohort_analysis(stock).ssb(stock), stock.years)
    logs = np.log(pd.DataFrame({"ours": ours, "sam": sam_history(name).ssb}).dropna())
    assert logs.ours.corr(logs.sam) > 0.8
    assert abs((logs.ours - logs.sam).mean()) < np.log(1.5)
