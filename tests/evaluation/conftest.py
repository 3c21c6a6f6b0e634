import pytest

import otolith


@pytest.fixture(scope="session")
def fit(whiting):
    return otolith.StateSpace().fit(whiting)
