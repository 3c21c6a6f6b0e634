"""The time and memory of `otolith evaluate` on North Sea cod, with state-space refitted every year for 20 years.

python benchmarks/closed_loop.py [--replicates N]

The default is 40 replicates. The usual 1,000 take some minutes.
"""

import argparse
import tempfile

import pandas as pd
from harness import REFERENCE, python_process, show

COD = REFERENCE / "stocks" / "nscod"
POINTS = ("advice.fmsy=0.33", "advice.blim=118000", "advice.btrigger=165000")


def evaluated(*settings: str) -> tuple[float, float, pd.DataFrame]:
    """Wall seconds on all cores, the peak MB of all processes together, and the detailed results."""
    words = [word for setting in (*POINTS, *settings) for word in ("--set", setting)]
    with tempfile.TemporaryDirectory() as out:
        command = ["-m", "otolith", "evaluate", COD, "--config", COD / "model.cfg", "--out", out, "--jobs", -1]
        seconds, memory, _ = python_process(*command, *words)
        return seconds, memory, pd.read_csv(f"{out}/performance_details.csv")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=40)
    count = parser.parse_args().replicates
    seconds, memory, _ = evaluated()
    show(f"shortcut: 20 rules of 1,000 replicates ({memory:.0f} MB)", seconds, "s")
    few = evaluated("evaluation.assessment=full", "evaluation.replicates=10")[1]
    seconds, memory, details = evaluated("evaluation.assessment=full", f"evaluation.replicates={count}")
    show(f"full: {count:,} replicates, with {details.failed_fits.sum()} failed fits", seconds, "s")
    show(f"  memory, {memory:.0f} MB, over that of 10 replicates", memory / few, "times", at_most=1.1)
    show("  the assessment's bias in log SSB in the long term", details.assessment_bias.iloc[-1], "")
    show("  its standard deviation", details.assessment_sd.iloc[-1], "")
