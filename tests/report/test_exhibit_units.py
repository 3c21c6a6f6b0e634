"""The report takes the units of an exhibit from the quantities that it states, and from nothing else."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import otolith
from otolith.report.labels import axis_label, with_units
from otolith.report.plots import exhibit_plots
from otolith.results import Exhibit
from otolith.results.exhibit import PER_RECRUIT, lines_of
from otolith.results.patterns import pattern_exhibits
from otolith.storage.migrations.fit_facts import with_quantities

UNITS = {"ssb": "t", "biomass": "t", "catch": "t", "recruitment": "thousands", "abundance": "thousands", "fbar": ""}
LINES = pd.DataFrame({"ssb": [1.0, 2.0], "estimate": [3.0, 4.0], "panel": ["Catch", "Young fish"]})


def test_a_label_has_a_unit_only_if_the_exhibit_states_its_quantity():
    unstated = Exhibit("Curves", LINES, "lines")
    assert with_units(unstated, UNITS).panel.tolist() == ["Catch", "Young fish"]
    assert axis_label(unstated, UNITS) == "Spawning biomass"
    stated = replace(unstated, panel_quantities={"Young fish": "recruitment"}, column_quantities={"ssb": "ssb"})
    assert with_units(stated, UNITS).panel.tolist() == ["Catch", "Young fish (thousands)"]
    assert axis_label(stated, UNITS) == "Spawning biomass (t)"
    assert stated.table.panel.tolist() == ["Catch", "Young fish"]


def test_a_table_has_units_in_its_rows_and_columns():
    table = pd.DataFrame({"what": ["Kept", "Rate"], "limit": [1.0, 2.0]})
    exhibit = Exhibit(
        "Any", table, row_quantities={"Kept": "catch", "Rate": "fbar"}, column_quantities={"limit": "ssb"}
    )
    assert with_units(exhibit, UNITS).to_dict("list") == {"what": ["Kept (t)", "Rate"], "limit (t)": [1.0, 2.0]}


def test_a_chart_without_panels_is_titled_by_its_quantity():
    exhibit = lines_of("biomass", "Any", LINES.drop(columns="panel"))
    assert set(with_units(exhibit, UNITS).panel) == {"Total biomass (t)"}
    assert "panel" not in exhibit.table


@pytest.mark.parametrize(("recruits", "label"), [("thousands", "Catch (t / thousands)"), ("t", "Catch"), ("", "Catch")])
def test_a_weight_per_recruit_has_a_unit_unless_it_cancels(recruits, label):
    exhibit = Exhibit("Any", LINES, "lines", panel_quantities={"Catch": PER_RECRUIT})
    assert with_units(exhibit, UNITS | {"recruitment": recruits}).panel[0] == label


def test_the_figures_by_year_and_age_name_their_axes(assessed):
    fit = assessed[0]["state-space"]
    plots = exhibit_plots(pattern_exhibits(fit), fit.units)
    assert plots["selectivity"].draw.args[1] == "Selectivity"
    assert plots["process_errors"].draw.args[1] == "Biomass gained or lost (t)"


@pytest.mark.parametrize("name", ["advice", "series"])
def test_a_fresh_assessment_has_the_units_that_its_wording_used_to_give(name):
    settings = {"diagnostics": {"peels": 1, "bootstrap": 2}}
    file = Path(__file__).parents[1] / "product" / "format_2" / name / "assessment.toml"
    (outcome,) = otolith.assess(file, settings=settings, jobs=1).outcomes.values()
    for part in (outcome.fit, outcome.advice, *outcome.diagnostics.values()):
        for key, by_wording in with_quantities(part.exhibits).items():
            stated = part.exhibits[key]
            pd.testing.assert_frame_equal(with_units(stated, UNITS), with_units(by_wording, UNITS), obj=key)
            assert axis_label(stated, UNITS) == axis_label(by_wording, UNITS)
