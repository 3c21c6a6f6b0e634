"""A user's own model is assessed, saved and loaded, with its class at hand or without."""

import json
import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pytest
from closed_loop import POINTS

import otolith
from otolith.examples import copy_example
from otolith.models import Trajectory
from otolith.models.base import OWN_CLASSES
from otolith.models.own import AbsentModel
from otolith.storage.codec import decode, encode
from otolith.storage.journal import fingerprint

QUICK = {"diagnostics": {"peels": 0, "leave_out": False}, "advice": POINTS | {"draws": 50}}
NOTEBOOK = """
import otolith
from otolith.models import Trajectory

class Level(otolith.Model):
    name = "level"
    title = "A level stock"
    {setting}

    def prepare(self, data):
        return data

    def _fit(self, data, how):
        import numpy as np
        biomass = Trajectory.lognormal(data.years[0], np.full(len(data.years), {size}), 0.1)
        return otolith.Fit(model=self, data=data, trajectories={{"biomass": biomass}})
"""


class Flat(otolith.Model):
    name = "flat"

    def prepare(self, data):
        return data

    def _fit(self, data, how):
        biomass = Trajectory.lognormal(data.years[0], np.full(len(data.years), 1e5), 0.1)
        return otolith.Fit(model=self, data=data, trajectories={"biomass": biomass})


class Scaled(otolith.Adapt):
    """It keeps the name and title of ADAPT."""

    factor: float = 1.0

    def _fit(self, data, how):
        fit = super()._fit(data, how)
        return replace(fit, statistics={**fit.statistics, "factor": self.factor})


@pytest.fixture(autouse=True)
def forgetting_new_classes():
    before = dict(OWN_CLASSES)
    yield
    OWN_CLASSES.clear()
    OWN_CLASSES.update(before)


def defined(setting="size: float = 1e5", size="self.size", module="__main__"):
    names = {"__name__": module}
    exec(NOTEBOOK.format(setting=setting, size=size), names)
    return names["Level"]


def stored(model):
    return json.loads(json.dumps(encode(model), allow_nan=False))


def assessed(data, model, out=None, **more):
    return otolith.assess(data, model, out=out, settings=QUICK | more, report=False, jobs=1)


@pytest.fixture(scope="module")
def scaled(whiting, tmp_path_factory):
    out = tmp_path_factory.mktemp("scaled")
    assessed(whiting, Scaled(factor=2, f_shrinkage=0.5), out, variants={"high": {"data": {"natural_mortality": 0.3}}})
    return out


def test_a_subclass_that_keeps_its_parents_name_loads_as_itself_and_runs_its_variants(scaled):
    done = otolith.load(scaled)
    for fit in (done["adapt"], done.variants["high"]["adapt"], otolith.load(scaled / "adapt")["adapt"]):
        assert fit.model == Scaled(factor=2, f_shrinkage=0.5) and fit.statistics["factor"] == 2
    fit = done["adapt"]
    assert fit.model.fit(fit.data).objective == pytest.approx(fit.objective)
    assert json.loads((scaled / "adapt" / "result.json").read_text())["model_class"] == "Scaled"


def test_without_the_class_results_open_whole_and_are_saved_unchanged(scaled, tmp_path):
    advice = otolith.advise(otolith.load(scaled)["adapt"], **QUICK["advice"])
    OWN_CLASSES.clear()
    done = otolith.load(scaled)
    fit = pickle.loads(pickle.dumps(done["adapt"]))
    assert not isinstance(fit.model, otolith.Adapt) and "Scaled(" in repr(fit.model)
    assert (fit.model.name, fit.model.factor, fit.model.is_penalised()) == ("adapt", 2, True)
    assert fit.model.title == f"Scaled, a variation on {otolith.Adapt.title}"
    assert otolith.advise(fit, **QUICK["advice"]).options.equals(advice.options)
    done.save(tmp_path, report=False)
    for path in [*scaled.rglob("*.csv"), *scaled.rglob("*.json")]:
        assert (tmp_path / path.relative_to(scaled)).read_bytes() == path.read_bytes(), path


def test_whatever_needs_the_class_says_so(scaled):
    OWN_CLASSES.clear()
    fit = otolith.load(scaled)["adapt"]
    for job in (
        lambda: fit.model.fit(fit.data),
        lambda: fit.model.replace(factor=3),
        lambda: fit.model.simulate(fit, np.random.default_rng(0)),
        lambda: fit.model.joint_errors(fit),
        lambda: fit.model.state_after_catch(fit, 100.0, 2026),
        lambda: fit.plot("retrospective"),
        lambda: assessed(fit.data, fit.model),
        lambda: assessed(fit.data, ["state-space", fit.model], variants={"high": {"data": {"natural_mortality": 0.3}}}),
        lambda: otolith.evaluate(fit, settings={"advice": POINTS, "evaluation": {"replicates": 2}}, jobs=1),
    ):
        with pytest.raises(otolith.InputError, match=r"needs the class Scaled.*Define or import it"):
            job()
    found = otolith.diagnose(fit, bootstrap=2, jitter=2, jobs=1)
    assert found.pop("residuals").checks
    assert all("needs the class Scaled" in finding.skipped for finding in found.values()) and len(found) == 5


def test_a_comparison_tells_a_subclass_from_its_parent(scaled, whiting):
    plain = otolith.Adapt(f_shrinkage=0.5).fit(whiting)
    for _ in ("with the class", "without"):
        rows = otolith.compare(plain, scaled / "adapt").setting_differences
        assert rows.setting.tolist() == ["model's class", "adapt.factor"]
        OWN_CLASSES.clear()


def test_another_model_is_set_against_its_own_defaults(whiting, tmp_path):
    assessed(whiting, defined("size: float; shape: int = 1; kept: int = 1")(size=9e4, shape=2), tmp_path)
    for _ in ("with the class", "without"):
        rows = otolith.compare(Flat().fit(whiting), tmp_path).setting_differences
        assert set(rows.setting) == {"model", "level.size", "level.shape"}
        OWN_CLASSES.clear()


def test_a_script_that_uses_workers_and_then_a_fresh_process(tmp_path):
    copy_example("yellowfin", tmp_path / "tuna")
    (tmp_path / "script.py").write_text(
        NOTEBOOK.format(setting="size: float = 1e5", size="self.size")
        + "open('ran', 'a').write('once')\n"
        + "done = otolith.assess('tuna', Level(size=2e5), out='out', jobs=2, report=False)\n"
        + "assert done.diagnostics['level']['retrospective'].exhibits\n"
        + "assert type(otolith.load('out')['level'].model) is Level\n"
    )
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    state = tmp_path / "out" / "level" / "state.json"
    state.write_text(state.read_text().replace('"__main__"', '"script"'))  # a module that could be imported
    for words in (["report", "out", "--jobs", "2"], ["compare", "out", "out/level", "--no-report"]):
        subprocess.run([sys.executable, "-m", "otolith", *words], cwd=tmp_path, check=True)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "A level stock" in page and "200000.0" in page and "could not be drawn" not in page
    assert (tmp_path / "ran").read_text() == "once"


def test_the_latest_definition_is_taken_if_it_takes_the_settings():
    saved = stored(defined()(size=5))
    again = defined("size: float = 7; new: int = 3")
    assert decode(saved) == again(size=5)
    doubling = "size: __import__('typing').Annotated[float, __import__('pydantic').AfterValidator(lambda x: 2 * x)] = 1"
    for setting in ("level: float = 1e5", "size: str = 'large'", "size: float = 1; needed: int", doubling):
        defined(setting)
        model = decode(saved)
        assert (type(model), model.size) == (AbsentModel, 5)
        assert "does not take the saved settings" in model.absence and stored(model) == saved


def test_a_class_that_has_been_to_a_worker_and_back_is_still_found():
    names = {"__name__": "__main__", "Adapt": otolith.Adapt}
    exec("class Travelled(Adapt):\n    def is_penalised(self): return True", names)
    model = pickle.loads(cloudpickle.dumps(names["Travelled"]()))
    assert type(decode(stored(model))) is names["Travelled"]


def test_a_default_that_has_changed_does_not_change_a_saved_model():
    saved = stored(defined()())
    defined("size: float = 7")
    assert decode(saved).size == 1e5


def test_a_class_may_move_from_a_script_to_a_module_but_a_namesake_is_not_taken():
    from_script, from_module = stored(defined()()), stored(defined(module="mine")())
    OWN_CLASSES.clear()
    other = defined(module="other")
    assert (type(decode(from_script)), type(decode(from_module))) == (other, AbsentModel)


@pytest.mark.filterwarnings("ignore:Field name")
def test_the_name_may_be_written_as_a_setting():
    class Named(Flat):
        name: str = "named"

    assert decode(stored(Named(name="other"))) == Named(name="other")


class Colour(Enum):
    RED = "red"


class Varied(Flat):
    place: Path = Path("a")
    colour: Colour = Colour.RED
    ages: frozenset[int] = frozenset()
    by_age: dict[int, tuple[float, float]] = {}  # noqa: RUF012
    unchecked: float = None
    curve: Callable = np.exp
    anything: Any = None


def test_settings_of_any_type_are_saved(whiting, tmp_path):
    model = Varied(place=Path("b"), colour="red", ages={3, 1}, by_age={1: (0, 2)})
    otolith.assess(whiting, model, out=tmp_path, settings=QUICK, report=False, jobs=1)
    assert otolith.load(tmp_path)["flat"].model == model
    assert decode(stored(Varied(anything=np.arange(3.0)))).anything.tolist() == [0, 1, 2]
    for name in ("curve", "anything"):
        loaded = decode(stored(Varied(**{name: np.log})))
        assert getattr(loaded, name) == "<log>" and f"{name} was not data" in loaded.absence


@pytest.mark.parametrize(
    "name", ["", "../up", "a/b", "a:b", "con", "x" * 41, "Figures", "variants", "report.html", "data"]
)
def test_a_name_that_is_not_safe_for_a_folder_is_refused_before_the_fit(whiting, tmp_path, name):
    named = type("Named", (Flat,), {"name": name, "__module__": __name__, "_fit": None})
    with pytest.raises(otolith.InputError, match=r"The class Named has the name.*`name`"):
        assessed(whiting, named(), tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("parent", ["adapt", otolith.Adapt()], ids=["by name", "as an object"])
def test_a_subclass_needs_a_name_of_its_own_beside_its_parent(whiting, parent):
    with pytest.raises(otolith.InputError, match="to assess both together"):
        assessed(whiting, [parent, Scaled()])


def test_files_are_neither_written_nor_read_outside_the_folder(whiting, tmp_path):
    class Straying(Flat):
        def _fit(self, data, how):
            table = otolith.models.Exhibit("Table", data.catch.frame().reset_index(drop=True))
            return replace(super()._fit(data, how), exhibits={"../../table": table})

    with pytest.raises(otolith.InputError, match="cannot be the name of a file"):
        assessed(whiting, Straying(), tmp_path / "out")
    assert not list(tmp_path.iterdir())
    assessed(whiting, Flat(), tmp_path / "out")
    index = tmp_path / "out" / "assessment.json"
    index.write_text(index.read_text().replace('["flat"]', '["../out/flat"]'))
    with pytest.raises(otolith.InputError, match="is not a model"):
        otolith.load(tmp_path / "out")


def test_a_fault_in_the_users_code_is_not_put_down_to_otolith(whiting):
    fit = assessed(whiting, defined(size="1 / 0")())["level"]
    assert "ZeroDivisionError" in fit.status and "Level's fit" in fit.remedy


def test_a_model_that_passes_the_work_on_is_still_the_one_that_is_saved(whiting, tmp_path):
    class Wrapper(Flat):
        name = "wrapper"

        def _fit(self, data, how):
            vpa = otolith.Adapt().fit(data)
            parts = {name: getattr(vpa, name) for name in ("trajectories", "numbers_at_age", "f_at_age", "terminal")}
            return otolith.Fit(model=vpa.model, data=data, **parts)

    assessed(whiting, Wrapper(), tmp_path)
    done = otolith.load(tmp_path)
    assert done["wrapper"].model == Wrapper() and done.advice["wrapper"].options.catch.max() > 0


def test_a_long_run_never_resumes_with_code_that_may_have_changed():
    assert fingerprint(defined(size="1")()) != fingerprint(defined(size="2")())
