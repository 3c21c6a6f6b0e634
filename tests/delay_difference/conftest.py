from importlib.resources import files

import pandas as pd
import pytest

from otolith import BiomassSeries, DelayDifference


@pytest.fixture
def table():
    """Yellowfin, with the index on the paper's scale."""
    frame = pd.read_csv(str(files("otolith") / "examples" / "yellowfin" / "yellowfin.csv"), index_col="year")
    return frame.assign(index=frame["index"] / 10)


@pytest.fixture
def yellowfin(table):
    return BiomassSeries.from_frame(table)


@pytest.fixture
def model():
    return DelayDifference(natural_mortality=0.6, rho=1)
