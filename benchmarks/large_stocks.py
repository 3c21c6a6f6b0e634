"""Time and memory of each model on simulated stocks of the usual size, and of ten times the years or the cells.

python benchmarks/large_stocks.py [MODEL ...] [--release PYTHON]
"""

import argparse
import os
import subprocess

from harness import python_process, show

from otolith.models import MODELS

JOB = """
import time, otolith
from otolith.examples.generator import simulated_stock
from otolith.models import model_class
stock, model = simulated_stock({years}, {ages}).data, model_class("{name}")()
start = time.process_time()
status = model.fit(stock).status
print(f"{{time.process_time() - start:7.2f}} CPU s  {{status[:40]}}")
"""
SPEED_UPS = {("kalman-em", 160, 20): 4}
"""The targets, as times faster than release 4cae624."""


def seconds_under(python: str, job: str) -> float:
    """The job's CPU time with the Otolith that another Python has installed."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    output = subprocess.run([python, "-c", job], env=environment, capture_output=True, text=True, check=True).stdout
    return float(output.split()[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=list(MODELS), metavar="MODEL")
    parser.add_argument("--release", metavar="PYTHON", help="a Python with release 4cae624 installed, to compare with")
    chosen = parser.parse_args()
    for years, ages in ((40, 8), (400, 8), (160, 20)):
        for name in chosen.models:
            job = JOB.format(years=years, ages=ages, name=name)
            _, memory, output = python_process("-c", job)
            print(f"{years:4} years, {ages:2} ages  {name:<20} {memory:6.0f} MB {output.rstrip()}", flush=True)
            if chosen.release and (target := SPEED_UPS.get((name, years, ages))):
                ratio = seconds_under(chosen.release, job) / float(output.split()[0])
                show("  faster than the release", ratio, "times", at_least=target)
