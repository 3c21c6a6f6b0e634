"""Results of formats 1 to 3 show the labels and tables that the last release of format 3 showed for them.

`shown_by_format_3.json` was written by that release, with the units below. Never rewrite it.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import otolith
from otolith.report.labels import axis_label, with_units
from otolith.results.patterns import pattern_exhibits

SAVED = Path(__file__).parents[1] / "product"
SHOWN = json.loads((Path(__file__).parent / "shown_by_format_3.json").read_text())
# Most of the saved results state no units, and their labels would then show nothing.
UNITS = dict.fromkeys(("ssb", "biomass", "catch"), "t") | dict.fromkeys(("abundance", "recruitment"), "thousands")


def all_exhibits(record):
    found = dict(record.exhibits)
    for model, outcome in record.outcomes.items():
        parts = [outcome.fit, *(outcome.diagnostics or {}).values(), *filter(None, [outcome.advice])]
        found |= {f"{model}/{name}": exhibit for part in parts for name, exhibit in part.exhibits.items()}
    return found


def labels_with_a_unit(exhibit):
    table = with_units(exhibit, UNITS)
    labels = [*table.columns, *table.iloc[:, 0], *table.get("panel", ())]
    if exhibit.show == "lines":
        labels.append(axis_label(exhibit, UNITS))
    return sorted({label for label in map(str, labels) if label.endswith(("(t)", "thousands)"))})


@pytest.mark.parametrize("folder", SHOWN)
def test_old_results_have_the_labels_that_they_had(folder):
    exhibits = all_exhibits(otolith.load(SAVED / folder / "results"))
    labels = {name: labels_with_a_unit(exhibit) for name, exhibit in exhibits.items()}
    assert {name: own for name, own in labels.items() if own} == SHOWN[folder]["labels"]


@pytest.mark.parametrize("folder", SHOWN)
def test_old_results_have_the_tables_by_age_that_they_had(folder):
    for model, fit in otolith.load(SAVED / folder / "results").fits.items():
        exhibits = pattern_exhibits(fit)
        assert list(exhibits) == SHOWN[folder]["patterns"][model]
        for name in {"catchability", "observation_sd"} & set(exhibits):
            table, then = exhibits[name].table, SHOWN[folder]["tables"][f"{model}/{name}"]
            assert table.age.tolist() == then["age"]
            for column in ("estimate", "high"):
                np.testing.assert_allclose(table[column], np.array(then[column], dtype=float), rtol=1e-5)


@pytest.mark.parametrize("folder", SHOWN)
def test_old_results_have_the_facts_of_a_fresh_fit_and_keep_them_when_saved_again(folder, tmp_path):
    loaded = otolith.load(SAVED / folder / "results")
    loaded.save(tmp_path, report=False)
    again = otolith.load(tmp_path)
    for model, fit in loaded.fits.items():
        fresh = fit.model.fit(fit.data)
        assert fit.parameter_facts == fresh.parameter_facts == again[model].parameter_facts
        assert fit.cause is fresh.cause is again[model].cause
    for name, exhibit in all_exhibits(loaded).items():
        assert labels_with_a_unit(all_exhibits(again)[name]) == labels_with_a_unit(exhibit)


def test_results_of_the_present_format_are_not_read_from_their_wording(tmp_path):
    otolith.load(SAVED / "format_3" / "stock" / "results").save(tmp_path, report=False)
    state = tmp_path / "adapt" / "state.json"
    state.write_text(state.read_text().replace("Spawning biomass", "Spawners"))
    forecast = otolith.load(tmp_path).advice["adapt"].exhibits["forecast_fans"]
    assert "Spawners (t)" in labels_with_a_unit(forecast)
