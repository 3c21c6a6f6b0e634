"""Units in every sentence, the workbook, and CSV files for Excel."""

import csv
import io
import re
from codecs import BOM_UTF8
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otolith
from otolith.results.formatting import amount
from otolith.storage.workbook import _sheet_names, workbook_bytes

QUICK = {
    "robustness": {"enabled": False},
    "diagnostics": {"peels": 0, "leave_out": False, "assumptions": False},
    "advice": {"draws": 50, "msy_replicates": 100},
}


def without_units(text):
    """Figures of 10,000 or more, which here are all weights or numbers of fish, that no unit follows."""
    return re.findall(r"\d{2,3}(?:,\d{3})+(?![\d,]| t\b| thousands| to \d|\)$)", text, re.MULTILINE)


@pytest.mark.parametrize("model", ["state-space", "delay-difference"])
def test_every_amount_in_a_sentence_has_its_unit(whiting, model):
    fit = otolith.assess(whiting, model, settings=QUICK | {"advice": {"enabled": False}}, jobs=1)[model]
    advice = otolith.advise(fit, previous_tac=50_000, intermediate={"catch": 45_000}, **QUICK["advice"])
    texts = [repr(advice), *advice.assumptions, *advice.options.basis, *advice.reference_points.basis]
    assert not without_units("\n".join([repr(fit), *(f"{text}." for text in texts)]))
    assert without_units(repr(advice).replace(" t ", " "))
    assert fit.units["recruitment"] == {"state-space": "thousands", "delay-difference": "t"}[model]


def test_an_evaluation_has_units_too(whiting, tmp_path):
    settings = {"advice": QUICK["advice"], "evaluation": {"replicates": 20, "years": 6, "f": [0.2, 0.3]}}
    done = otolith.evaluate(whiting, "adapt", settings=settings, out=tmp_path, jobs=1)
    assert not without_units(" ".join([done.headline, *done.warnings, *done.assumptions]))
    assert "Catch (t)" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(pd.read_excel(tmp_path / "tables.xlsx", "performance", engine="openpyxl")) == len(done.performance)


def test_units_are_labels_that_travel_with_the_data(whiting, whiting_folder, tmp_path):
    other = otolith.read(whiting_folder, units={"biomass": "1000 t"})
    assert other == whiting and (other.units.biomass, other.units.numbers) == ("1000 t", "thousands")
    assert otolith.read(otolith.write(other, tmp_path / "copy")).units == other.units
    assert (amount(5.0, "1000 t"), amount(5.0, ""), amount(np.nan, "t")) == ("5.00 x 1000 t", "5.00", "–")
    assert not any(otolith.IndicatorModel().fit(whiting).units.values())
    with pytest.raises(otolith.InputError, match=r"data\.units\.weight"):
        otolith.read(whiting_folder, units={"weight": "t"})


def test_the_workbook_has_every_table(assessed):
    out = assessed[1]
    sheets = pd.read_excel(out / "tables.xlsx", sheet_name=None, engine="openpyxl")
    contents = sheets.pop("Contents")
    assert set(contents.file) == {path.relative_to(out).as_posix() for path in out.rglob("*.csv")}
    for sheet, file in zip(contents.sheet, contents.file, strict=True):
        pd.testing.assert_frame_equal(sheets[sheet], pd.read_csv(out / file), check_dtype=False, rtol=1e-12)


def test_text_in_the_workbook_is_never_a_formula_or_a_link():
    texts = ["=1+1", "{=A1}", "http://example.org", "+SUM(A1)", "Tromsø 漁", "007"]
    table = pd.DataFrame({"=name": texts, "value": [1.5, np.nan, np.inf, 0, -2, 3]})
    sheet = openpyxl.load_workbook(io.BytesIO(workbook_bytes({"table": table})))["table"]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in sheet["A"]] == [
        (text, "s", None) for text in ["=name", *texts]
    ]
    assert [cell.value for cell in sheet["B"]] == ["value", 1.5, None, None, 0, -2, 3]


@given(st.lists(st.from_regex(r"(variants/[aAb ]{1,40}/)?([a-]{1,20}/)?[a_]{1,40}", fullmatch=True), max_size=30))
def test_sheet_names_are_ones_that_excel_takes(paths):
    names = _sheet_names(paths * 2)
    assert len({name.lower() for name in names}) == len(names)
    assert all(0 < len(name) <= 31 and "/" not in name for name in names)


def test_only_a_file_with_accents_gets_excels_mark(assessed, whiting, tmp_path):
    assert all(path.read_bytes().isascii() for path in assessed[1].rglob("*.csv"))
    stock = replace(whiting, surveys=(replace(whiting.surveys[0], name="Tromsø été"), *whiting.surveys[1:]))
    otolith.assess(stock, "adapt", out=tmp_path / "out", settings=QUICK, report=False, jobs=1)
    residuals = tmp_path / "out" / "adapt" / "residuals.csv"
    assert residuals.read_bytes().startswith(BOM_UTF8)
    assert next(csv.DictReader(io.StringIO(residuals.read_text(encoding="utf-8-sig"))))["fleet"] == "Tromsø été"
    assert pd.read_csv(residuals).columns[0] == "year"
    assert otolith.read(otolith.write(stock, tmp_path / "data")) == stock
