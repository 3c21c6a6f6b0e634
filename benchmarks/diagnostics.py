"""Diagnostics of North Sea cod, the gain from a second worker, advice, and the whole assessment.

SAM's CPU seconds in the labels were recorded on another machine, and are a rough guide.
"""

import tempfile
import time
from dataclasses import replace

from harness import REFERENCE, cpu_seconds, python_process, show

import otolith
from otolith.config.loading import load_setup

QUIET = {"residuals": False, "leave_out": False, "assumptions": False}
ONE_ASSESSMENT = """
import sys, time, otolith
settings = {"robustness": {"enabled": sys.argv[2]}, "diagnostics": {"assumptions": sys.argv[2]}}
otolith.assess(sys.argv[1], "state-space", config=sys.argv[1] + "/model.cfg", settings=settings, jobs=1)
print(time.process_time())
"""

if __name__ == "__main__":
    cod = REFERENCE / "stocks" / "nscod"
    setup = load_setup(cod, cod / "model.cfg")
    fit = setup.model("state-space").fit(setup.data)
    show(
        "cod retrospective (SAM 12.3)",
        cpu_seconds(lambda: otolith.diagnose(fit, jobs=1, **QUIET)),
        "CPU s",
        at_most=1.2,
    )
    show(
        "cod one-step residuals (SAM 6.2)", cpu_seconds(lambda: fit.model.one_step_residuals(fit)), "CPU s", at_most=0.6
    )
    two_more = {"half": {"f_multiplier": 0.5}, "quota": {"catch": 30_000}}
    scenarios = len(otolith.advise(fit, scenarios=two_more).options)
    seconds = cpu_seconds(lambda: otolith.advise(replace(fit), scenarios=two_more))  # a copy has no remembered points
    show(f"advice: reference points and 1,000 draws of {scenarios} scenarios", seconds, "CPU s", at_most=1)

    # Each is a fresh process, since a rival's equations are traced only once.
    with_rivals, without = (
        min(float(python_process("-c", ONE_ASSESSMENT, cod, switch)[2]) for _ in range(3))
        for switch in ("true", "false")
    )
    show("the rivals and the tests of the assumptions add", with_rivals - without, "CPU s", at_most=2)
    show("  which multiplies the whole process's time by", with_rivals / without, "times")

    walls = {}
    for jobs in (1, 2):
        start = time.perf_counter()
        otolith.diagnose(fit, jobs=jobs, peels=0, bootstrap=400, **QUIET)
        walls[jobs] = time.perf_counter() - start
    show(
        f"two workers over one, on 400 bootstrap refits ({walls[1]:.0f} s)", walls[1] / walls[2], "times", at_least=1.7
    )

    with tempfile.TemporaryDirectory() as out:
        seconds, memory, _ = python_process("-m", "otolith", "assess", cod, "--out", out)
    show("otolith assess of cod: six models and the report", seconds, "s", at_most=30)
    show("  memory, workers included", memory, "MB", at_most=1000)
