"""ADAPT's speed, the command line's overhead, and bias and coverage on simulated stocks."""

import json
import tempfile

import numpy as np
from harness import REFERENCE, cpu_seconds, python_process, show

import otolith
from otolith.diagnostics.recovery import record, summarise
from otolith.examples.generator import simulated_stock

REPLICATES = 200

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

large = simulated_stock(160, 20).data
full, narrow = (
    cpu_seconds(lambda intervals=intervals: otolith.Adapt(intervals=intervals).fit(large))
    for intervals in ("catch-and-indices", "indices")
)
show("adapt: 160 years by 20 ages, with the catch's error", full / narrow, "x without", at_most=2)

whiting = otolith.StateSpace().fit(simulated_stock().data)
truths = {
    "the example's generator": lambda seed: simulated_stock(seed=seed),
    "state-space": lambda seed: whiting.model.simulate(whiting, np.random.default_rng(seed)),
}
for source, simulate in truths.items():
    print(f"adapt on {REPLICATES} stocks simulated by {source}")
    simulations = map(simulate, range(REPLICATES))
    table = summarise(record(otolith.Adapt().fit(truth.data), truth) for truth in simulations).set_index("target")
    for quantity in ("ssb", "fbar", "recruitment"):
        for target in (f"{quantity}, last year", f"{quantity}, all years"):
            row = table.loc[target]
            show(f"  {target}: bias {row.bias:+.1%}, coverage", 100 * row.coverage, "%", at_least=85)
    show("  failed", 100 * table.failed.iloc[0], "%")
