"""Access to the real stocks and peers' answers, which are kept beside the project and never in it."""

import os
from pathlib import Path

import pytest

ROOT = Path(os.environ.get("OTOLITH_REFERENCE", Path(__file__).parents[2] / "shared" / "reference"))
STOCKS = ["bft", "grlcod", "nscod", "nsher", "nssaithe", "nssher"]


def reference(*parts):
    """A path in the reference folder. Without the folder the test skips, or fails under CI=true."""
    if not ROOT.is_dir():
        reason = f"no reference data at {ROOT}; set OTOLITH_REFERENCE to their folder"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return ROOT.joinpath(*parts)
