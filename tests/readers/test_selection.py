"""Data settings, and the warnings about odd data."""

from dataclasses import replace

import numpy as np
import pytest
from simulated import warned

import otolith
from otolith.config.sections import parse_assignments
from otolith.data.checking import checked
from otolith.data.oddities import examined
from otolith.examples.generator import simulated_stock


def test_the_bundled_stock_is_what_its_generator_makes(whiting):
    made = simulated_stock().data
    for name, table in {**made.tables, **made.series()}.items():
        np.testing.assert_allclose({**whiting.tables, **whiting.series()}[name].values, table.values, rtol=2e-3)
    assert whiting.warnings == ()


def test_years_are_trimmed_in_every_series(whiting_folder):
    stock = otolith.read(whiting_folder, first_year=2000, last_year=2020)
    assert {table.years for table in stock.series().values()} == {range(2000, 2021)}
    assert warned(stock, "1985-1999, 2021-2025 are left out")


def test_a_plus_group_keeps_the_catch_in_numbers_and_weight(whiting, whiting_folder):
    stock = otolith.read(whiting_folder, plus_group=5, fbar_ages="2-4")
    assert stock.ages == range(1, 6)
    np.testing.assert_allclose(stock.catch.values.sum(axis=1), whiting.catch.values.sum(axis=1))
    np.testing.assert_allclose(stock.catch_biomass(), whiting.catch_biomass())
    winter = whiting.survey("Winter trawl").index.values
    np.testing.assert_allclose(stock.survey("Winter trawl").index.values[:, -1], winter[:, 4:].sum(axis=1))
    assert stock.survey("Autumn trawl").ages == range(1, 5)
    assert warned(stock, "age 5 is only part of the 5+ group")


def test_ages_and_surveys_are_trimmed(whiting_folder):
    stock = otolith.read(
        whiting_folder, first_age=2, last_age=7, survey={"Winter trawl": {"ages": "2-4", "timing": 0.3}}
    )
    assert (stock.ages, stock.plus_group) == (range(2, 8), False)
    assert [(s.name, s.ages, s.time) for s in stock.surveys] == [
        ("Winter trawl", range(2, 5), 0.3),
        ("Autumn trawl", range(2, 6), 0.75),
    ]
    assert warned(stock, "'Young fish' has no ages left")


def test_biology_is_carried_only_into_the_year_after_the_catch_and_says_so(whiting, tmp_path):
    short = replace(whiting, tables={kind: table.cut(range(2025)) for kind, table in whiting.tables.items()})
    stock = otolith.read(otolith.write(short, tmp_path / "short"))
    np.testing.assert_array_equal(*stock.at("stock_weight", [2024, 2025]))
    assert warned(stock, "in 2025 as in 2024")


@pytest.mark.parametrize(
    ("kind", "factor", "warning"),
    [
        ("catch_weight", 1000, "differ by a factor of 1e+03"),
        ("stock_weight", 1000, "times the catch weights"),
        ("maturity", 100, "maturity is outside 0-1"),
        ("natural_mortality", -1, "natural mortality is outside 0-5"),
    ],
)
def test_wrong_units_are_flagged(whiting, kind, factor, warning):
    table = whiting.tables[kind]
    assert warned(
        checked(replace(whiting, tables={**whiting.tables, kind: table.with_values(table.values * factor)})), warning
    )


def test_repeated_rows_zeros_and_short_tables_are_flagged(whiting):
    catch = whiting.catch.values.copy()
    catch[5], catch[9, 0] = catch[4], 0
    tables = {
        **whiting.tables,
        "catch": whiting.catch.with_values(catch),
        "maturity": whiting.tables["maturity"].cut(range(1990, 2030)),
    }
    stock = examined(replace(whiting, tables=tables))
    assert warned(stock, "repeats the year before exactly in 1990")
    assert warned(stock, "is zero in 1994 (age 1)")
    assert warned(stock, "years 1985-1989 have none")
    with pytest.raises(otolith.InputError, match=r"mo\.dat.*no maturity for 1985-1989"):
        otolith.StateSpace().fit(stock)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"last_yaer": 2000}, "'data.last_yaer'.*Did you mean 'last_year'"),
        ({"drop_surveys": "winter trawl"}, "Did you mean 'Winter trawl'"),
        ({"survey": {"Young fish": {"timming": 0.5}}}, "'data.survey.Young fish.timming'.*Did you mean 'timing'"),
        ({"fbar_ages": [2, 12]}, "not within the stock's ages"),
        ({"fbar_ages": [4, 2]}, "not a range"),
        ({"last_year": 1900}, "leave nothing"),
        ({"maturity": [0, 1]}, "one for each of the ages 1-8"),
    ],
)
def test_wrong_settings_say_what_is_right(settings, message, whiting_folder):
    with pytest.raises(otolith.InputError, match=message):
        otolith.read(whiting_folder, **settings)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("baranov", "baranov"),
        ("2014", 2014),
        ("True", True),
        ("2-4", "2-4"),
        ("[2, 4]", [2, 4]),
        ("[[a b, c],[d:1-2, 'e,f']]", [["a b", "c"], ["d:1-2", "e,f"]]),
        ("{f = 0.3, name = x}", {"f": 0.3, "name": "x"}),
    ],
)
def test_assignments_are_toml_with_bare_words_as_strings(text, value):
    assert parse_assignments([f'state_space.fixed."q[a.b]"={text}']) == {"state-space": {"fixed": {"q[a.b]": value}}}


def test_data_cannot_be_changed_in_place(whiting):
    with pytest.raises(ValueError, match="read-only"):
        whiting.catch.values[0, 0] = 1
