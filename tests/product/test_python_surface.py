"""What a Python user sees: the names, their help, their types and their reprs."""

import inspect
import os
import pydoc
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import otolith
from otolith.advice import AdviceSettings
from otolith.data import Fleet
from otolith.data.settings import DataSettings
from otolith.data.supplements import Matrices, Tags
from otolith.data.timed import Timed
from otolith.models import MODELS, model_class
from otolith.settings import described, takes_settings

TYPED = """
import otolith

stock = otolith.read("cod")
reveal_type(stock.catch)
print(stock.ages, otolith.read("tuna").effort, otolith.read("salmon").matrix())
kept: otolith.Stock = stock
if isinstance(stock, otolith.Stock):
    pass
elif isinstance(stock, otolith.BiomassSeries):
    reveal_type(stock)
fit = otolith.StateSpace(recruitment="ricker").fit(stock)
advice: otolith.Advice = otolith.advise(fit)
stock.cach
otolith.StateSpace(recruits="ricker")
stock = fit.data
"""


def helped(thing):
    """What `help` prints, on one line."""
    return " ".join(pydoc.plaintext.document(thing).replace(" | ", " ").split())


def test_the_types_of_results_are_exported_and_load_only_when_used():
    for name in ("Advice", "Comparison", "Evaluation", "Finding", "Model"):
        assert name in otolith.__all__ and getattr(otolith, name).__name__ == name
    code = "import sys, otolith; sys.exit(bool({'numpy', 'pydantic'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_type_checker_takes_the_attributes_of_any_kind_of_data_and_finds_misspellings(tmp_path):
    (tmp_path / "script.py").write_text(TYPED)
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nfollow_imports = silent\nignore_missing_imports = true\n"
        "[mypy-casadi.*,scipy.*,pandas.*,matplotlib.*,distributed.*,joblib.*]\n"
        "follow_imports = skip\nfollow_imports_for_stubs = true\n"
    )
    paths = {"MYPYPATH": str(Path(otolith.__file__).parents[1]), "PYTHONPATH": ""}
    ran = subprocess.run(
        [sys.executable, "-m", "mypy", "script.py"],
        cwd=tmp_path,
        env=os.environ | paths,
        capture_output=True,
        text=True,
    )
    catch, narrowed, attribute, keyword, summary = ran.stdout.splitlines()
    assert "AgeTable" in catch and "BiomassSeries" in narrowed
    assert '"cach"' in attribute and '"recruits"' in keyword and summary.startswith("Found 2 errors")


@pytest.mark.parametrize("name", MODELS)
def test_help_on_a_model_lists_its_settings_and_little_else(name):
    kind = model_class(name)
    text = helped(kind)
    for setting, field in kind.model_fields.items():
        assert f"{setting} = " in text and " ".join(field.description.split()) in text
    assert "fixed = {} Parameters held" in text and "fit(self, data" in text and text.count(" Settings:") == 1
    assert not any(noise in text for noise in ("model_dump", "Annotated", "Validator", "__pydantic"))
    assert set(inspect.signature(kind).parameters) == set(kind.model_fields)


def test_help_on_read_lists_the_data_settings():
    text = helped(otolith.read)
    assert "index_scale = 1.0 Multiply every index by this." in text and 'Choices: "point", "comma".' in text
    assert [name for name, *_ in described(DataSettings) if f" {name} = " not in text] == ["path"]


def test_a_setting_is_listed_as_python_takes_it():
    def advise(**settings):
        """Advice."""

    assert takes_settings(AdviceSettings)(advise) is advise
    assert advise.__doc__.startswith("Advice.\n\nSettings:") and "yield_ = 'landings'" in advise.__doc__


def test_data_show_themselves_in_a_line(whiting):
    survey = whiting.survey("Winter trawl")
    assert repr(survey) == "<Survey 'Winter trawl': 1988-2025, ages 1-6; numbers, at 0.05-0.2 of the year>"
    things = [whiting.catch, whiting.catch.cut(range(0)), Fleet("trawl", {"catch": whiting.catch})]
    things += [Tags(np.ones((50, 7))), Matrices("cov", 2000, 1, np.array([np.eye(9)] * 9))]
    things.append(Timed(2000 + np.arange(80) / 4, 0.25, 1.0, 1.0))
    for thing in things:
        assert repr(thing).startswith(f"<{type(thing).__name__}") and len(repr(thing)) < 90
