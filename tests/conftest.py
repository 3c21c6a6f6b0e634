import gc
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from reference import reference

import otolith
from otolith.cli import main
from otolith.config.loading import load_setup
from otolith.examples import copy_example

gc.set_threshold(50_000)  # as the command line does
settings.register_profile("otolith", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("otolith")


@pytest.fixture
def whiting_folder(tmp_path):
    return copy_example("whiting", tmp_path / "whiting")


@pytest.fixture(scope="session")
def whiting(tmp_path_factory):
    return otolith.read(copy_example("whiting", tmp_path_factory.mktemp("whiting")))


@pytest.fixture(scope="session")
def cod_fit():
    """North Sea cod under its working group's SAM configuration."""
    setup = load_setup(reference("stocks", "nscod"), reference("stocks", "nscod", "model.cfg"))
    return setup.model("state-space").fit(setup.data)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["otolith", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return command
