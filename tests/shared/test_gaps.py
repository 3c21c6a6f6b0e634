from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import otolith
from otolith import InputError, Stock
from otolith.models.shared.gaps import fill_catch

YEARS = range(1991, 2021)


def true_catch(seed=0):
    """Strong and weak cohorts, under a fishery that grows smoothly."""
    rng, (year, age) = np.random.default_rng(seed), np.indices((30, 6))
    return np.exp(6 + rng.normal(0, 0.8, 35)[year - age + 5] + 0.03 * year - 0.5 * age + rng.normal(0, 0.05, (30, 6)))


def stock_of(catch, **tables):
    return Stock.from_frames(pd.DataFrame(catch, YEARS, range(1, 7)), plus_group=False, **tables)


def test_a_complete_table_is_left_alone():
    catch = true_catch()
    catch[4] = 0
    found = fill_catch(stock_of(catch))
    assert np.array_equal(found.values, catch)
    assert (found.filled.any(), found.warning, found.years) == (False, None, YEARS)


@pytest.mark.parametrize("seed", range(5))
def test_gaps_follow_their_cohorts(seed):
    truth = true_catch(seed)
    catch = truth.copy()
    catch[10:12], catch[20, 2] = np.nan, np.nan
    found = fill_catch(stock_of(catch))
    assert np.array_equal(found.filled, np.isnan(catch))
    assert np.array_equal(found.values[~found.filled], truth[~found.filled])
    assert np.abs(np.log(found.values / truth)[found.filled]).mean() < 0.15  # between years alone it is about 0.7
    assert "2001-2002; 2011 (age 3)" in found.warning
    np.testing.assert_allclose(fill_catch(stock_of(1000 * catch)).values, 1000 * found.values)


def test_a_missing_year_is_scaled_to_its_landings_in_any_unit():
    truth, weight = true_catch(), np.linspace(0.2, 3, 6)
    truth[10] *= 0.1
    catch = truth.copy()
    catch[10] = np.nan
    found = fill_catch(stock_of(catch, catch_weight=weight, landings=pd.Series(truth @ weight / 1000, YEARS)))
    assert found.values[10] @ weight == pytest.approx(truth[10] @ weight)
    assert "total landings in 2001" in found.warning


def test_a_gap_within_a_closure_is_zero():
    catch = true_catch()
    catch[9:12] = 0
    catch[10] = np.nan
    assert not fill_catch(stock_of(catch)).values[9:12].any()


def test_too_much_missing_is_refused():
    for cells, cause in ((np.s_[:, 2], "age 3 is missing in every year"), (np.s_[1:25, :3], "40% of the catch")):
        catch = true_catch()
        catch[cells] = np.nan
        with pytest.raises(InputError, match=cause):
            fill_catch(stock_of(catch))


def test_a_long_gap_is_refused_with_a_remedy_that_works(whiting, tmp_path):
    values = whiting.catch.values.copy()
    values[3:9] = np.nan
    gappy = replace(whiting, tables={**whiting.tables, "catch": whiting.catch.with_values(values)})
    with pytest.raises(InputError, match=r"1988-1993.*data\.first_year=1994"):
        fill_catch(gappy)
    otolith.write(gappy, tmp_path / "stock")
    assert not fill_catch(otolith.read(tmp_path / "stock", first_year=1994)).filled.any()
