import tomllib
from importlib.resources import files

import pandas as pd
import pytest

from otolith import IndicatorModel, Indicators

EXAMPLE = files("otolith") / "examples" / "salmon"


@pytest.fixture
def counts():
    return pd.read_csv(str(EXAMPLE / "salmon.csv"), index_col="year").astype(float)


@pytest.fixture
def salmon(counts):
    return Indicators.from_frame(counts)


@pytest.fixture(scope="session")
def example():
    """The bundled settings, whose alternatives are the paper's nine models."""
    return IndicatorModel(**tomllib.loads((EXAMPLE / "assessment.toml").read_text(encoding="utf-8"))["indicators"])
