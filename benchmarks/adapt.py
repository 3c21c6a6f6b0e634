"""ADAPT on North Sea cod, and the command line's overhead."""

import json
import tempfile

from harness import REFERENCE, cpu_seconds, python_process, show

import otolith

cod = REFERENCE / "stocks" / "nscod"
stock = otolith.read(cod, last_year=2014)
peer = json.loads((REFERENCE / "adapt" / "nscod_adapt" / "pope_ls_timed" / "result.json").read_text())
show("adapt: cod fit with errors", cpu_seconds(lambda: otolith.Adapt().fit(stock)), "CPU s", at_most=0.2)
show("  frasyr, as recorded with the reference data", peer["seconds"], "s")
show("otolith --help", min(python_process("-m", "otolith", "--help")[0] for _ in range(5)), "s", at_most=0.3)
with tempfile.TemporaryDirectory() as out:
    runs = [python_process("-m", "otolith", "fit", cod, "--model", "adapt", "--out", out) for _ in range(3)]
seconds, memory, _ = sorted(runs)[1]
show("otolith fit --model adapt, with its report", seconds, "s", at_most=6)
show("  memory", memory, "MB", at_most=400)
