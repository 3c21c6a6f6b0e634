"""Catch by fleet: kept apart in the stock, and summed for the models."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from reference import reference
from simulated import CATCH, WEIGHT, csv, lowestoft, same, warned

import otolith
from otolith.data import AgeTable, Fleet
from otolith.data.fleets import combined

OTHER = CATCH[::-1] / 3


@pytest.mark.parametrize(
    "labels", [("1", "2"), ("00001", "00002"), ("A", "B"), ("trawl", "seine"), ("fleet_n", "fleet_s")]
)
def test_fleets_are_kept_apart_and_their_total_keeps_numbers_and_weight(read, labels, tmp_path):
    one, other = labels
    files = {f"cn_{one}_dat": CATCH, f"cn_{other}_dat": OTHER, f"cw_{one}_dat": WEIGHT, f"cw_{other}_dat": 2 * WEIGHT}
    stock = read(**{name: lowestoft(values) for name, values in files.items()})
    assert sorted(fleet.catch.values.sum() for fleet in stock.fleets) == pytest.approx([OTHER.sum(), CATCH.sum()])
    same(stock.catch, CATCH + OTHER)
    np.testing.assert_allclose(stock.catch_biomass(), ((CATCH + 2 * OTHER) * WEIGHT).sum(axis=1))
    for format in ("csv", "lowestoft"):
        assert otolith.read(otolith.write(stock, tmp_path / format, format)) == stock


def test_trimming_and_peeling_keep_the_fleets_in_step(read):
    stock = read({"first_year": 2013, "plus_group": 4}, cn_1_csv=csv(CATCH), cn_2_csv=csv(OTHER)).peel(2)
    assert (stock.catch.years, stock.ages) == (range(2013, 2019), range(1, 5))
    same(stock.catch, sum(fleet.catch.values for fleet in stock.fleets))
    assert stock.with_series({"catch": stock.catch.with_values(2 * stock.catch.values)}).fleets == ()


def test_a_long_table_by_fleet(read):
    rows = [
        f"{name},{2011 + y},{a + 1},{v}\n"
        for name, t in (("North", CATCH), ("South", OTHER))
        for (y, a), v in np.ndenumerate(t)
    ]
    stock = read(catch_csv="fleet,year,age,value\n" + "".join(rows), sw_csv=csv(WEIGHT))
    assert [fleet.name for fleet in stock.fleets] == ["North", "South"]
    same(stock.catch, CATCH + OTHER)


@pytest.mark.parametrize("labels", [("2023", "2024"), ("old", "new"), ("north", "south"), ("1", "2")])
def test_what_may_be_two_versions_is_not_summed_unless_a_setting_says(read, labels):
    names = [f"catch_{label}.csv" for label in labels]
    with pytest.raises(otolith.InputError, match=r"data\.files\.catch"):
        read(**{name.replace(".", "_"): csv(CATCH) for name in names})
    same(read({"files": {"catch": names}}).catch, 2 * CATCH)


def test_a_fleets_gaps(read):
    gaps = OTHER.copy()
    gaps[:2], gaps[4], gaps[6, 0], gaps[-1] = np.nan, np.nan, np.nan, np.nan
    stock = read(cn_1_csv=csv(CATCH), cn_2_csv=csv(gaps))
    expected = CATCH + np.nan_to_num(gaps)
    expected[[4, -1]] = np.nan
    same(stock.catch, expected)
    assert warned(stock, "is missing in 2015, 2020, so the total is too")


def test_a_sum_fleet_stands_for_the_others_in_its_years():
    stock = otolith.read(reference("extensions", "WBSS_sum"))
    *single, total = stock.fleets
    assert (total.is_sum, len(single)) == (True, 4)
    same(total.catch, stock.catch.on(total.catch.years))
    years = single[1].catch.years
    np.testing.assert_allclose(
        stock.catch.on(years), np.nansum([f.catch.on(years, stock.ages) for f in single], axis=0)
    )


@given(arrays(float, (4, 3, 2, 2), elements=st.floats(0.01, 1)))
def test_the_totals_keep_the_weight_landed_and_discarded(values):
    kinds = ("catch", "landed_fraction", "landing_weight", "discard_weight")
    fleets = [Fleet(str(i), {k: AgeTable(2000, 1, v[i]) for k, v in zip(kinds, values, strict=True)}) for i in range(3)]
    total = combined(fleets, {}, [])
    catch, landed, kept_weight, thrown_weight = values
    together = [total[kind].values for kind in kinds]
    np.testing.assert_allclose(together[0] * together[1] * together[2], (catch * landed * kept_weight).sum(axis=0))
    np.testing.assert_allclose(
        together[0] * (1 - together[1]) * together[3], (catch * (1 - landed) * thrown_weight).sum(axis=0), atol=1e-12
    )


def test_changing_one_fleets_cells_changes_the_total(read):
    stock = read({"cells": {"table": "catch", "fleet": "2", "times": 0.5}}, cn_1_csv=csv(CATCH), cn_2_csv=csv(OTHER))
    same(stock.catch, CATCH + OTHER / 2)
